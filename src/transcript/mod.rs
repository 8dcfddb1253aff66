//! A conversation as people read it, from A2A tasks of any version and binding. Nothing here does I/O.

pub mod redact;
mod tasks;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use crate::json::{Json, Node};
pub use tasks::{draft_piece, state_of};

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

#[derive(Clone, Debug, PartialEq, Serialize)]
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
        data: Json,
    },
    ToolCall {
        name: String,
        arguments: Json,
    },
    ToolResult {
        name: String,
        result: Json,
    },
    /// The agent asks whether it may call a tool.
    Confirmation {
        name: String,
        arguments: Json,
    },
    /// The answer to that.
    Decision {
        decision: String,
    },
}

/// By hand, as serde reads a tagged enum through a tree.
impl<'de> Deserialize<'de> for Part {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let part = Node::new(<&RawValue>::deserialize(deserializer)?).object();
        let optional = |key| part.get(key).text().map(String::from);
        let (text, json) = (|key| optional(key).ok_or(D::Error::missing_field(key)), |key| part.get(key).into());
        Ok(match text("kind")?.as_str() {
            "text" => Self::Text { text: text("text")? },
            "file" => Self::File {
                name: optional("name"),
                media_type: optional("media_type"),
                base64: optional("base64"),
                url: optional("url"),
            },
            "data" => Self::Data { data: json("data") },
            "tool_call" => Self::ToolCall { name: text("name")?, arguments: json("arguments") },
            "tool_result" => Self::ToolResult { name: text("name")?, result: json("result") },
            "confirmation" => Self::Confirmation { name: text("name")?, arguments: json("arguments") },
            "decision" => Self::Decision { decision: text("decision")? },
            _ => return Err(D::Error::custom("an unknown kind of part")),
        })
    }
}

pub fn is_finished(state: &str) -> bool {
    matches!(state, "completed" | "failed" | "canceled" | "rejected")
}

pub fn is_running(state: &str) -> bool {
    matches!(state, "submitted" | "working")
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
}

const LINE_BREAKS: [char; 7] = ['\n', '\r', '\u{b}', '\u{c}', '\u{85}', '\u{2028}', '\u{2029}'];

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
            let said = match part {
                Part::Text { text } => text.clone(),
                Part::File { name, .. } => format!("[file {}]", name.as_deref().unwrap_or("with no name")),
                other => serde_json::to_string(other).unwrap_or_default(),
            };
            // Only we start a line, so nobody can write one under another's name.
            prompt.push_str(&said.replace(LINE_BREAKS, "\n  "));
        }
        prompt.push('\n');
    }
    prompt
}
