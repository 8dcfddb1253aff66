//! What an agent has said to one message, folded from its events as A2A defines them.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::item::{Item, Kind, RawPart, has_user_role, is_default, object_of};
use super::kagent_v1::put_in_order;
use super::pieces::{continues, has_grown, repeated_from};
use super::task::{Ours, messages_of, state_of};
use crate::model::is_running;
use crate::model::json::{Json, Node, Object, first_text};
use crate::model::notice::large_part;

/// The most that is recorded of one answer.
const MAX_ANSWER: usize = 2 << 20;
/// An answer that outgrows that first loses its files and data that are larger than this.
const SMALL_PART: usize = 4096;
const MAX_METADATA: usize = 64 * 1024;
/// How many items back an id is looked for.
const REACH: usize = 256;

/// It is stored as JSON, so it is a format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Answer {
    /// In the words of 0.3. Empty until the agent has given one.
    pub state: String,
    pub(super) items: Vec<Item>,
    /// The status's other members, such as its time.
    #[serde(skip_serializing_if = "Json::is_null")]
    pub(super) status: Json,
    /// The task's other members, such as `metadata`.
    #[serde(skip_serializing_if = "Json::is_null")]
    pub(super) rest: Json,
    /// Something was too large to keep, and no notice stands in its place.
    #[serde(skip_serializing_if = "is_default")]
    pub incomplete: bool,
    /// No less than what the items take.
    #[serde(skip)]
    size: usize,
}

/// What a document in an answer turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Task,
    Update,
    /// With its JSON-RPC code, if it has one.
    Error(Option<i64>),
    Other,
}

impl Answer {
    /// All of a task that `ours` picks.
    pub(super) fn of_task(task: Node<'_>, ours: Ours<'_>) -> Self {
        let (members, mut answer) = (task.object(), Self::default());
        let (state, status) = (state_of(task), members.get("status").object());
        let current = status.get("message").object();
        let current = Item::of(&current, if has_user_role(&current) { Kind::User } else { Kind::Agent });
        let is_wanted = |it: &Item| !it.draft && (it.kind == Kind::Agent || matches!(ours, Ours::AllBut(_)));
        let mut current = Some(current).filter(is_wanted);
        let (mut messages, is_placed) = messages_of(&members, ours);
        // Some servers put a status's message in the history at once, and others when the next comes.
        let is_current = |item: &Item| {
            current.as_ref().is_some_and(|it| (it.kind, &it.id, &it.parts) == (item.kind, &item.id, &item.parts))
        };
        if !is_running(&state) {
            messages.retain(|message| message.kind == Kind::User || !is_current(message));
        } else if messages.last().is_some_and(is_current) {
            current = None;
        }
        messages.into_iter().for_each(|message| answer.add_message(Item { maybe_earlier: !is_placed, ..message }));
        for artifact in members.get("artifacts").items() {
            answer.items.push(Item { maybe_earlier: true, ..Item::of(&artifact.object(), Kind::Artifact) });
        }
        put_in_order(&mut answer.items);
        if let Some(message) = current {
            answer.add_message(Item { closing: !is_running(&state) && message.kind == Kind::Agent, ..message });
        }
        const KNOWN: [&str; 7] = ["kind", "id", "contextId", "context_id", "status", "history", "artifacts"];
        answer.rest = object_of(members.members().filter(|(key, _)| !KNOWN.contains(key)));
        answer.set_status(state, &status);
        answer
    }

    /// When it ended or began to wait, if the agent says.
    pub(super) fn ended_at(&self) -> Option<DateTime<Utc>> {
        self.status.node().get("timestamp").text().filter(|_| !is_running(&self.state))?.parse().ok()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Takes in an event, or the whole answer of a call, on any binding.
    pub fn add(&mut self, document: Node<'_>, ours: Ours<'_>) -> Event {
        const WRAPPERS: [&str; 7] =
            ["task", "statusUpdate", "artifactUpdate", "message", "status_update", "artifact_update", "msg"];
        let root = document.object();
        if !root.get("error").is_null() {
            return Event::Error(root.get("error").get("code").json().parse().ok());
        }
        let mut event = root.get("result").or(document);
        let mut members = event.object();
        if members.any(&WRAPPERS).is_object() {
            event = members.any(&WRAPPERS);
            members = event.object();
        }
        if members.get("artifact").is_object() {
            self.add_artifact(
                Item::of(&members.get("artifact").object(), Kind::Artifact),
                members.get("append").is_true(),
            );
        } else if members.any(&["parts", "content"]).is_array() {
            self.add_agents(&members, false);
        } else if members.get("id").is_string() && !members.any(&["contextId", "context_id", "status"]).is_null() {
            self.add_task(event, ours);
            self.keep_small();
            return Event::Task;
        } else if members.get("status").is_object() {
            let (state, status) = (state_of(event), members.get("status").object());
            self.add_agents(&status.get("message").object(), !is_running(&state) && state != "unknown");
            self.set_status(state, &status);
            self.add_metadata(members.get("metadata"));
        } else {
            return Event::Other;
        }
        self.keep_small();
        Event::Update
    }

    /// The task's own account takes the place of all that it covers.
    pub fn add_task(&mut self, task: Node<'_>, ours: Ours<'_>) {
        let stored = Self::of_task(task, ours);
        let ids: HashSet<(bool, &str)> = stored.items.iter().map(|it| (it.kind == Kind::Artifact, &*it.id)).collect();
        let said: String = stored.items.iter().filter(|item| item.kind == Kind::Agent).map(Item::text).collect();
        let has_large = stored.items.iter().any(|item| item.size() > SMALL_PART);
        self.items.retain(|old| {
            let is_twin = |new: &Item| new.kind == old.kind && new.parts == old.parts;
            let is_covered = !old.id.is_empty() && ids.contains(&(old.kind == Kind::Artifact, &*old.id))
                || old.kind == Kind::Agent && old.is_only_text() && said.contains(old.text().trim())
                || has_large && old.lacks_large_part()
                || stored.items.iter().rev().take(REACH).any(is_twin);
            !is_covered
        });
        self.items.extend(stored.items);
        self.size = self.items.iter().map(Item::size).sum();
        (self.state, self.status) = (stored.state, stored.status);
        if !stored.rest.is_null() {
            self.rest = stored.rest;
        }
    }

    fn set_status(&mut self, state: String, status: &Object<'_>) {
        self.state = state;
        self.status = object_of(status.members().filter(|(key, _)| !matches!(*key, "state" | "message")));
    }

    /// An update's metadata becomes its task's.
    fn add_metadata(&mut self, more: Node<'_>) {
        if more.is_object() && self.rest.size() + more.json().len() <= MAX_METADATA {
            let (known, more) = (self.rest.node().get("metadata").object(), more.object());
            let kept = known.members().filter(|(key, _)| more.get(key).is_null());
            self.rest = self.rest.node().with("metadata", &object_of(kept.chain(more.members())));
        }
    }

    /// What comes back in a user's role is an echo.
    fn add_agents(&mut self, message: &Object<'_>, closing: bool) {
        let message = Some(Item::of(message, Kind::Agent)).filter(|_| !has_user_role(message));
        if let Some(message) = message.filter(|message| self.make_room(message)) {
            self.add_message(Item { closing, ..message });
        }
    }

    fn find(&self, like: &Item) -> Option<usize> {
        let mut recent = self.items.iter().enumerate().rev().take(REACH);
        recent.find(|(_, item)| item.kind == like.kind && item.id == like.id).map(|(at, _)| at)
    }

    fn add_artifact(&mut self, artifact: Item, appends: bool) {
        if !self.make_room(&artifact) {
            return;
        }
        match self.find(&artifact).filter(|_| appends || !artifact.id.is_empty()).map(|at| &mut self.items[at]) {
            Some(known) if appends => known.append(artifact.parts),
            Some(known) => *known = artifact,
            None => self.items.push(Item { appends, ..artifact }),
        }
    }

    fn add_message(&mut self, mut new: Item) {
        if new.parts.is_empty() {
            return;
        }
        let same_id = self.find(&new).filter(|_| !new.id.is_empty());
        if new.kind == Kind::User {
            // kagent stores it twice. A visitor chooses their message's id, so that alone does not make it a repeat.
            let is_repeat = |known: &Item| known.parts == new.parts && known.initiated_by() == new.initiated_by();
            if !same_id.is_some_and(|at| is_repeat(&self.items[at])) {
                self.items.push(new);
            }
            return;
        }
        match self.items.last_mut().filter(|last| last.draft) {
            Some(draft) if new.draft => return draft.append(new.parts),
            Some(_) if !new.text().is_empty() => return (self.items.pop(), self.add_message(new)).1,
            _ if new.draft => return self.items.push(Item { streamed: true, ..new }),
            _ => {}
        }
        let is_in_earlier_turn = |at: usize| self.items[at..].iter().any(|item| item.kind == Kind::User);
        if same_id.is_some_and(|at| is_in_earlier_turn(at) && self.items[at].parts == new.parts) && !new.closing {
            return;
        }
        let same_id = same_id.filter(|&at| !is_in_earlier_turn(at));
        let last = self.items.len().checked_sub(1).filter(|&at| self.items[at].kind == Kind::Agent);
        let Some(at) = same_id.or(last) else { return self.items.push(new) };
        let known = &mut self.items[at];
        match (same_id.is_some() && has_grown(known, &new)).then_some(0).or_else(|| repeated_from(known, &new)) {
            Some(from) => {
                new.streamed = known.streamed || known.run || new.text().trim() != known.text().trim();
                if from > 0 {
                    known.parts.truncate(from);
                    return self.items.insert(at + 1, new);
                }
            }
            None if continues(known, &new) && (same_id.is_some() || known.rest == new.rest) => {
                known.run = true;
                return known.parts.append(&mut new.parts);
            }
            None if same_id.is_none() => return self.items.push(new),
            None => {}
        }
        // A question may be said first, and later given again as what the task waits for.
        if new.closing {
            self.items.remove(at);
            self.items.push(new);
        } else {
            self.items[at] = new;
        }
    }

    /// False if the answer has outgrown what is recorded.
    fn make_room(&mut self, item: &Item) -> bool {
        self.size += item.size();
        !self.incomplete || self.size <= MAX_ANSWER
    }

    /// Gives up files and data before words.
    pub fn keep_small(&mut self) {
        if self.size <= MAX_ANSWER || self.incomplete && self.size < 2 * MAX_ANSWER {
            return;
        }
        self.size = self.items.iter().map(Item::size).sum();
        for part in self.items.iter_mut().flat_map(|item| &mut item.parts) {
            if let RawPart::Other(json) = part
                && json.size() > SMALL_PART
                && self.size > MAX_ANSWER / 2
            {
                let (members, size) = (json.node().object(), json.size());
                let name = first_text(&members.any(&["file", "data"]).or(json.node()).object(), &["name", "filename"]);
                *part = RawPart::of(large_part(name.as_deref(), size as u64).node());
                self.size = self.size - size + part.size();
            }
        }
        // With too little room left, every event would be weighed again.
        if self.size > MAX_ANSWER * 7 / 8 {
            (self.incomplete, self.size) = (true, MAX_ANSWER + 1);
        }
    }
}
