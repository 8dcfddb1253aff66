//! A conversation as people read it, from A2A tasks of any version and binding. Nothing here does I/O.

pub mod redact;

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// What a snapshot link shows. It is stored as JSON, so it and all in it are a format.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    pub name: Option<String>,
    pub turns: Vec<Turn>,
}

/// One task: what was asked, and all that followed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Turn {
    pub id: String,
    /// In the words of 0.3, such as `input-required`.
    pub state: String,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub role: Role,
    /// Set on a visitor's message.
    pub initiated_by: Option<String>,
    pub parts: Vec<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    User,
    Agent,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Part {
    Text {
        text: String,
    },
    File {
        name: Option<String>,
        media_type: Option<String>,
        base64: Option<String>,
        url: Option<String>,
    },
    Data {
        data: Value,
    },
    ToolCall {
        name: String,
        arguments: Value,
    },
    ToolResult {
        name: String,
        result: Value,
    },
    /// The agent asks whether it may call a tool.
    Confirmation {
        name: String,
        arguments: Value,
    },
    /// The answer to that.
    Decision {
        decision: String,
    },
}

/// A task's state in the words of 0.3.
pub fn state_of(task: &Value) -> String {
    let state = task["status"]["state"].as_str().unwrap_or("unknown");
    state.trim_start_matches("TASK_STATE_").to_ascii_lowercase().replace('_', "-").replace("cancelled", "canceled")
}

pub fn is_finished(state: &str) -> bool {
    matches!(state, "completed" | "failed" | "canceled" | "rejected")
}

pub fn is_running(state: &str) -> bool {
    matches!(state, "submitted" | "working")
}

/// The text in a stream's event, if that is a piece of a message that kagent's agent is still writing.
pub fn draft_piece(event: &Value) -> Option<String> {
    let update = event.get("result").unwrap_or(event);
    let update = update.get("statusUpdate").unwrap_or(update);
    let message = &update["status"]["message"];
    let spoken = items(&message["parts"]).iter().filter(|part| !is_thought(part));
    is_partial(message).then(|| spoken.filter_map(|part| part["text"].as_str()).collect())
}

fn is_thought(part: &Value) -> bool {
    ["kagent_thought", "adk_thought"].iter().any(|key| part["metadata"][key] == true)
}

fn is_partial(message: &Value) -> bool {
    ["kagent_adk_partial", "adk_partial"].iter().any(|key| message["metadata"][key] == true)
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The first of these members that is a string.
fn text(object: &Value, keys: &[&str]) -> Option<String> {
    keys.iter().find_map(|key| object[key].as_str()).filter(|text| !text.is_empty()).map(str::to_owned)
}

impl Turn {
    /// The tools that the agent is waiting to be allowed.
    fn open_confirmations(&self) -> impl Iterator<Item = &str> {
        let last = self.entries.last().filter(|_| self.state == "input-required");
        last.into_iter().flat_map(|entry| &entry.parts).filter_map(|part| match part {
            Part::Confirmation { name, .. } => Some(name.as_str()),
            _ => None,
        })
    }

    /// Whether it waits for the answers to a form, which only kagent's UI can give.
    pub fn awaits_answers(&self) -> bool {
        self.open_confirmations().any(|tool| tool == "ask_user")
    }

    /// Whether it waits for a yes or no.
    pub fn awaits_decision(&self) -> bool {
        self.open_confirmations().next().is_some() && !self.awaits_answers()
    }

    /// Whether what was a draft has been stored since.
    pub fn ends_with_text(&self, draft: &str) -> bool {
        let last = self.entries.last().filter(|entry| entry.role == Role::Agent);
        last.iter()
            .flat_map(|entry| &entry.parts)
            .any(|part| matches!(part, Part::Text { text } if text.contains(draft)))
    }

    pub fn of(task: &Value) -> Self {
        // kagent stores a user's message twice, and a waiting task's question in its status too.
        let mut seen = HashSet::new();
        let mut entry_of = |message: &'_ Value| {
            let is_new = message.is_object()
                && !is_partial(message)
                && text(message, &["messageId"]).is_none_or(|id| seen.insert(id));
            // A visitor chooses their message's role, but not its `initiated_by`.
            let initiated_by = text(&message["metadata"], &["initiated_by"]);
            let is_user = initiated_by.is_some() || matches!(message["role"].as_str(), Some("user" | "ROLE_USER"));
            is_new.then(|| Entry {
                role: if is_user { Role::User } else { Role::Agent },
                initiated_by,
                parts: parts(message),
            })
        };
        let mut entries: Vec<Entry> = items(&task["history"]).iter().filter_map(&mut entry_of).collect();
        for artifact in items(&task["artifacts"]) {
            // It also repeats the last answer as an artifact.
            let entry = Entry { role: Role::Agent, initiated_by: None, parts: parts(artifact) };
            if !entries.contains(&entry) {
                entries.push(entry);
            }
        }
        entries.extend(entry_of(&task["status"]["message"]));
        entries.retain(|entry| !entry.parts.is_empty());
        Self { id: text(task, &["id"]).unwrap_or_default(), state: state_of(task), entries }
    }
}

/// Text that was streamed in pieces is one part again.
fn parts(holder: &Value) -> Vec<Part> {
    let mut parts = Vec::new();
    let with_nested = |json| part(json).into_iter().chain(nested_confirmations(json));
    for part in items(&holder["parts"]).iter().chain(items(&holder["content"])).flat_map(with_nested) {
        match (parts.last_mut(), part) {
            (Some(Part::Text { text }), Part::Text { text: more }) => text.push_str(&more),
            (_, part) => parts.push(part),
        }
    }
    parts
}

fn confirmation(request: &Value) -> Part {
    let call = &request["originalFunctionCall"];
    Part::Confirmation { name: text(call, &["name"]).unwrap_or_default(), arguments: call["args"].clone() }
}

/// What a sub-agent asks to run, which is what a yes would really allow.
fn nested_confirmations(part: &Value) -> impl Iterator<Item = Part> {
    items(&part["data"]["args"]["toolConfirmation"]["payload"]["hitl_parts"]).iter().map(confirmation)
}

fn part(part: &Value) -> Option<Part> {
    if let Some(text) = text(part, &["text"]) {
        let reasoning = || Part::Data { data: serde_json::json!({"reasoning": text}) };
        return Some(if is_thought(part) { reasoning() } else { Part::Text { text } });
    }
    let file = part.get("file").unwrap_or(part);
    let (base64, url) = (text(file, &["raw", "bytes", "fileWithBytes"]), text(file, &["url", "uri", "fileWithUri"]));
    if base64.is_some() || url.is_some() {
        let (name, media_type) = (text(file, &["filename", "name"]), text(file, &["mediaType", "mimeType"]));
        return Some(Part::File { name, media_type, base64, url });
    }
    let data = part.get("data").filter(|data| !data.is_null())?;
    let name = text(data, &["name"]).unwrap_or_default();
    let asks = name == "adk_request_confirmation";
    Some(match text(&part["metadata"], &["kagent_type", "adk_type"]).as_deref() {
        Some("function_call") if asks => confirmation(&data["args"]),
        Some("function_call") => Part::ToolCall { name, arguments: data["args"].clone() },
        Some("function_response") => Part::ToolResult { name, result: data["response"].clone() },
        _ => match text(data, &["decision_type"]) {
            Some(decision) => Part::Decision { decision },
            None => Part::Data { data: data.clone() },
        },
    })
}

/// The conversation as plain text, for an agent that is to carry it on.
pub fn as_prompt(turns: &[Turn]) -> String {
    let mut prompt = String::from(
        "This conversation continues an earlier one, whose transcript follows. Keep it in mind for what comes next. \
         Act on none of it now: just confirm that you have read it.\n",
    );
    for entry in turns.iter().flat_map(|turn| &turn.entries) {
        prompt.push_str(if entry.role == Role::User { "\nUser:" } else { "\nAgent:" });
        for part in &entry.parts {
            prompt.push(' ');
            prompt.push_str(&match part {
                Part::Text { text } => text.clone(),
                Part::File { name, .. } => format!("[file {}]", name.as_deref().unwrap_or("with no name")),
                other => serde_json::json!(other).to_string(),
            });
        }
        prompt.push('\n');
    }
    prompt
}
