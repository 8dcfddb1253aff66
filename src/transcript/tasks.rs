//! Reads turns from A2A tasks of any version and binding.

use std::collections::HashMap;

use super::{Entry, Part, Role, Turn};
use crate::json::{Json, Node, Object};

/// A task's state in the words of 0.3.
pub fn state_of(task: Node<'_>) -> String {
    let state = task.get("status").get("state").text().unwrap_or("unknown".into());
    state.trim_start_matches("TASK_STATE_").to_ascii_lowercase().replace('_', "-").replace("cancelled", "canceled")
}

/// The task that a stream's event is about, and its text if that is a piece of a message that an
/// ADK agent is still writing.
pub fn draft_piece(event: Node<'_>) -> (String, Option<String>) {
    let update = event.get("result").or(event);
    let update = update.get("statusUpdate").or(update).object();
    let message = update.get("status").get("message").object();
    let spoken = message.get("parts").items().map(Node::object).filter(|part| !is_thought(part));
    let piece = is_partial(&message).then(|| spoken.filter_map(|part| text(&part, &["text"])).collect());
    (text(&update, &["taskId"]).unwrap_or_default(), piece)
}

fn is_marked(holder: &Object<'_>, keys: [&str; 2]) -> bool {
    let metadata = holder.get("metadata").object();
    keys.iter().any(|key| metadata.get(key).is_true())
}

fn is_thought(part: &Object<'_>) -> bool {
    is_marked(part, ["kagent_thought", "adk_thought"])
}

fn is_partial(message: &Object<'_>) -> bool {
    is_marked(message, ["kagent_adk_partial", "adk_partial"])
}

/// The first of these members that is a string.
fn text(object: &Object<'_>, keys: &[&str]) -> Option<String> {
    keys.iter().find_map(|key| object.get(key).text()).filter(|text| !text.is_empty()).map(String::from)
}

/// The entries of a task so far.
#[derive(Default)]
struct Entries {
    all: Vec<Entry>,
    /// Where the last message with each id is.
    by_id: HashMap<String, usize>,
}

impl Entries {
    /// kagent stores a user's message twice, and a waiting task's question in its status too. A
    /// visitor chooses their message's id, so that alone does not make it a repeat.
    fn add_message(&mut self, message: Node<'_>) {
        let message = message.object();
        // A visitor's message always has this, whatever else they put in it.
        let initiated_by = text(&message.get("metadata").object(), &["initiated_by"]);
        let is_user =
            initiated_by.is_some() || matches!(text(&message, &["role"]).as_deref(), Some("user" | "ROLE_USER"));
        if !is_user && is_partial(&message) {
            return;
        }
        let entry =
            Entry { role: if is_user { Role::User } else { Role::Agent }, initiated_by, parts: parts(&message) };
        if let Some(id) = text(&message, &["messageId"]) {
            let is_repeat = |earlier: &Entry| *earlier == entry || earlier.role == Role::Agent && !is_user;
            if self.by_id.get(&id).and_then(|&at| self.all.get(at)).is_some_and(is_repeat) {
                return;
            }
            self.by_id.insert(id, self.all.len());
        }
        self.all.push(entry);
    }

    /// It also repeats the last answer as an artifact.
    fn add_artifact(&mut self, artifact: Node<'_>) {
        let entry = Entry { role: Role::Agent, initiated_by: None, parts: parts(&artifact.object()) };
        if !self.all.contains(&entry) {
            self.all.push(entry);
        }
    }
}

impl Turn {
    pub fn of(task: Node<'_>) -> Self {
        let (members, mut entries) = (task.object(), Entries::default());
        members.get("history").items().for_each(|message| entries.add_message(message));
        members.get("artifacts").items().for_each(|artifact| entries.add_artifact(artifact));
        entries.add_message(members.get("status").get("message"));
        entries.all.retain(|entry| !entry.parts.is_empty());
        Self { id: text(&members, &["id"]).unwrap_or_default(), state: state_of(task), entries: entries.all }
    }
}

/// Text that was streamed in pieces is one part again.
fn parts(holder: &Object<'_>) -> Vec<Part> {
    let mut parts = Vec::new();
    for part in
        holder.get("parts").items().chain(holder.get("content").items()).flat_map(|part| contents(&part.object()))
    {
        match (parts.last_mut(), part) {
            (Some(Part::Text { text }), Part::Text { text: more }) => text.push_str(&more),
            (_, part) => parts.push(part),
        }
    }
    parts
}

/// All that a part holds. One kind must not cover for another, as the agent may have read either.
fn contents(part: &Object<'_>) -> Vec<Part> {
    let mut contents = Vec::from_iter(text(part, &["text"]).map(|text| match is_thought(part) {
        true => Part::Data { data: Json::of(&serde_json::json!({"reasoning": text})) },
        false => Part::Text { text },
    }));
    let nested = Some(part.get("file")).filter(|file| file.is_object()).map(Node::object);
    let file = nested.as_ref().unwrap_or(part);
    let (base64, url) = (text(file, &["raw", "bytes", "fileWithBytes"]), text(file, &["url", "uri", "fileWithUri"]));
    if base64.is_some() || url.is_some() {
        let (name, media_type) = (text(file, &["filename", "name"]), text(file, &["mediaType", "mimeType"]));
        contents.push(Part::File { name, media_type, base64, url });
    }
    if !part.get("data").is_null() {
        contents.extend(data_contents(
            part.get("data"),
            text(&part.get("metadata").object(), &["kagent_type", "adk_type"]),
        ));
    }
    contents
}

fn confirmation(request: Node<'_>) -> Part {
    let call = request.get("originalFunctionCall").object();
    Part::Confirmation { name: text(&call, &["name"]).unwrap_or_default(), arguments: call.get("args").into() }
}

fn data_contents(data: Node<'_>, kind: Option<String>) -> Vec<Part> {
    let members = data.object();
    let (name, arguments) = (text(&members, &["name"]).unwrap_or_default(), members.get("args"));
    let (first, shown): (Part, &[&str]) = match (kind.as_deref(), text(&members, &["decision_type"])) {
        (Some("function_call"), _) if name == "adk_request_confirmation" => {
            // What a sub-agent asks to run is what a yes would really allow.
            let nested = arguments.get("toolConfirmation").get("payload").get("hitl_parts").items();
            return std::iter::once(arguments).chain(nested).map(confirmation).collect();
        }
        (Some("function_call"), _) => return vec![Part::ToolCall { name, arguments: arguments.into() }],
        (Some("function_response"), _) => {
            (Part::ToolResult { name, result: members.get("response").into() }, &["id", "name", "response"])
        }
        (_, Some(decision)) if ["approve", "reject", "batch"].contains(&&*decision) => {
            (Part::Decision { decision }, &["decision_type"])
        }
        _ => return vec![Part::Data { data: data.into() }],
    };
    let has_more = data.members().any(|(key, value)| !shown.contains(&&*key) && !value.is_null());
    std::iter::once(first).chain(has_more.then(|| Part::Data { data: data.into() })).collect()
}
