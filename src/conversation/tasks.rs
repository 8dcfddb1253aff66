//! Reads turns from A2A tasks of any version and binding.

use std::collections::HashMap;

use super::adk::{data_contents, is_partial, is_thought};
use super::turn::{Author, Entry, Part, Turn};
use crate::model::json::{Json, Node, Object, first_text};

/// A task's state in the words of 0.3.
pub fn state_of(task: Node<'_>) -> String {
    let state = task.get("status").get("state").text().unwrap_or("unknown".into());
    state.trim_start_matches("TASK_STATE_").to_ascii_lowercase().replace('_', "-").replace("cancelled", "canceled")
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
        let initiated_by = first_text(&message.get("metadata").object(), &["initiated_by"]);
        let is_user =
            initiated_by.is_some() || matches!(first_text(&message, &["role"]).as_deref(), Some("user" | "ROLE_USER"));
        if !is_user && is_partial(&message) {
            return;
        }
        let entry =
            Entry { role: if is_user { Author::User } else { Author::Agent }, initiated_by, parts: parts(&message) };
        if let Some(id) = first_text(&message, &["messageId"]) {
            let is_repeat = |earlier: &Entry| *earlier == entry || earlier.role == Author::Agent && !is_user;
            if self.by_id.get(&id).and_then(|&at| self.all.get(at)).is_some_and(is_repeat) {
                return;
            }
            self.by_id.insert(id, self.all.len());
        }
        self.all.push(entry);
    }

    /// It also repeats the last answer as an artifact.
    fn add_artifact(&mut self, artifact: Node<'_>) {
        let entry = Entry { role: Author::Agent, initiated_by: None, parts: parts(&artifact.object()) };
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
        Self { id: first_text(&members, &["id"]).unwrap_or_default(), state: state_of(task), entries: entries.all }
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
    let mut contents = Vec::from_iter(first_text(part, &["text"]).map(|text| match is_thought(part) {
        true => Part::Data { data: Json::of(&serde_json::json!({"reasoning": text})) },
        false => Part::Text { text },
    }));
    let nested = Some(part.get("file")).filter(|file| file.is_object()).map(Node::object);
    let file = nested.as_ref().unwrap_or(part);
    let (base64, url) =
        (first_text(file, &["raw", "bytes", "fileWithBytes"]), first_text(file, &["url", "uri", "fileWithUri"]));
    if base64.is_some() || url.is_some() {
        let (name, media_type) =
            (first_text(file, &["filename", "name"]), first_text(file, &["mediaType", "mimeType"]));
        contents.push(Part::File { name, media_type, base64, url });
    }
    if !part.get("data").is_null() {
        contents.extend(data_contents(part));
    }
    contents
}
