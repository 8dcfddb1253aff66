//! Writes tasks, messages and parts in the shape of a wire, from that of any other.

use crate::model::json::{Json, Node};
use crate::model::{Binding, Endpoint, Version};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// JSON-RPC 0.3.
    V0_3,
    /// HTTP+JSON and gRPC 0.3, which follow that version's protobuf.
    Rest0_3,
    V1_0,
}

/// The names of a file's members, in the order of [`Shape`].
const FILE: [[&str; 3]; 4] = [
    ["bytes", "fileWithBytes", "raw"],
    ["uri", "fileWithUri", "url"],
    ["name", "name", "filename"],
    ["mimeType", "mimeType", "mediaType"],
];

/// An object with `changes` in place of its members of those names. Null removes one.
fn changed<const N: usize>(object: Node<'_>, changes: [(&str, Json); N]) -> Json {
    let (members, replaced) = (object.object(), changes.each_ref().map(|(key, _)| *key));
    let kept = members.members().filter(|(key, _)| !replaced.contains(key)).map(|(key, value)| (key, value.into()));
    Json::of_members(changes.into_iter().chain(kept))
}

fn each(list: Node<'_>, shaped: impl Fn(Node<'_>) -> Json) -> Json {
    if list.is_array() { Json::array(list.items().map(shaped)) } else { Json::default() }
}

impl Shape {
    pub fn of(endpoint: &Endpoint) -> Self {
        match (endpoint.version, endpoint.body_binding()) {
            (Version::V1_0, _) => Self::V1_0,
            (Version::V0_3, Binding::JsonRpc) => Self::V0_3,
            (Version::V0_3, Binding::Rest | Binding::Grpc) => Self::Rest0_3,
        }
    }

    fn kind(self, kind: &str) -> (&'static str, Json) {
        ("kind", if self == Self::V0_3 { Json::text(kind) } else { Json::default() })
    }

    /// `word` is a role or state as 0.3 writes it.
    fn word(self, prefix: &str, word: &str) -> Json {
        let word = match (self, word) {
            (Self::V0_3, _) => return Json::text(word),
            (_, "unknown") => "unspecified",
            (Self::Rest0_3, "canceled") => "cancelled",
            _ => word,
        };
        Json::text(&format!("{prefix}_{}", word.to_ascii_uppercase().replace('-', "_")))
    }

    /// Its roles and its state must be in the words of 0.3.
    pub fn task(self, task: Node<'_>) -> Json {
        let members = task.object();
        let (status, artifacts) = (members.get("status"), members.get("artifacts"));
        let state = self.word("TASK_STATE", &status.get("state").text().unwrap_or_default());
        let message = Some(status.get("message")).filter(|it| it.is_object()).map(|it| self.message(it));
        let artifact = |artifact: Node<'_>| changed(artifact, [("parts", self.parts(artifact))]);
        changed(
            task,
            [
                self.kind("task"),
                ("id", members.get("id").into()),
                ("contextId", members.get("contextId").into()),
                ("status", changed(status, [("state", state), ("message", message.unwrap_or_default())])),
                ("history", each(members.get("history"), |message| self.message(message))),
                ("artifacts", each(artifacts, artifact)),
            ],
        )
    }

    /// Its role must be in the words of 0.3.
    pub fn message(self, message: Node<'_>) -> Json {
        let role = ("role", self.word("ROLE", &message.get("role").text().unwrap_or_default()));
        let [used, unused] = if self == Self::Rest0_3 { ["content", "parts"] } else { ["parts", "content"] };
        changed(message, [self.kind("message"), role, (used, self.parts(message)), (unused, Json::default())])
    }

    fn parts(self, holder: Node<'_>) -> Json {
        each(holder.get("parts"), |part| self.part(part))
    }

    fn part(self, part: Node<'_>) -> Json {
        let members = part.object();
        let nested = Some(members.get("file")).filter(|file| file.is_object()).map(Node::object);
        let file = nested.as_ref().unwrap_or(&members);
        let (data, metadata) = (members.get("data"), ("metadata", members.get("metadata").into()));
        if FILE[..2].iter().any(|names| !file.any(names).is_null()) {
            let file = FILE.map(|names| (names[self as usize], Json::from(file.any(&names))));
            match self {
                Self::V1_0 => Json::of_members(file.into_iter().chain([metadata])),
                _ => Json::of_members([self.kind("file"), ("file", Json::of_members(file)), metadata]),
            }
        } else if data.is_null() {
            changed(part, [self.kind("text")])
        } else {
            // Before 1.0, data is always an object.
            let data = match data.is_object() || self == Self::V1_0 {
                true => data.into(),
                false => Json::of_members([("value", data.into())]),
            };
            let data = if self == Self::Rest0_3 { Json::of_members([("data", data)]) } else { data };
            changed(part, [self.kind("data"), ("data", data)])
        }
    }
}
