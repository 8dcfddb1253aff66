//! A message or an artifact, whatever wire it came on. It is stored as JSON, so it is a format.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::adk::{is_partial, is_thought};
use crate::model::json::{Json, Node, Object, first_text};
use crate::model::keys::resembles;
use crate::model::notice::{self, Notice};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    User,
    #[default]
    Agent,
    Artifact,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Item {
    pub(super) kind: Kind,
    pub id: String,
    pub(super) parts: Vec<RawPart>,
    /// Its other members, such as `metadata`.
    #[serde(skip_serializing_if = "Json::is_null")]
    pub(super) rest: Json,
    /// It grew as the agent wrote it.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) streamed: bool,
    /// Each of its parts came as a message of its own. They may be the pieces of one text.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) run: bool,
    /// The agent has said that it will give it again, whole.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) draft: bool,
    /// It is the message of the status with which the task ended or began to wait.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) closing: bool,
    /// The agent has closed other tasks with the same words.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) stock: bool,
    /// It adds to an artifact of an earlier turn.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) appends: bool,
    /// It is from a task that does not say which of its turns it belongs to.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) maybe_earlier: bool,
}

/// A part as it came. Text is kept decoded, so that it can grow.
#[derive(Clone, Debug, PartialEq)]
pub enum RawPart {
    Text { text: String, rest: Json },
    Other(Json),
}

/// An object of these members, or null if there are none.
pub(super) fn object_of<'a>(members: impl Iterator<Item = (&'a str, Node<'a>)>) -> Json {
    let members =
        Vec::from_iter(members.filter(|(_, value)| value.json() != "{}").map(|(key, value)| (key, value.into())));
    if members.is_empty() { Json::default() } else { Json::of_members(members) }
}

impl RawPart {
    pub fn of(part: Node<'_>) -> Self {
        let members = part.object();
        let rest = || members.members().filter(|(key, _)| !matches!(*key, "kind" | "text"));
        let is_plain = members.members().filter(|(key, _)| *key == "text").count() == 1
            && rest().all(|(key, _)| matches!(key, "metadata" | "mediaType" | "media_type"));
        match members.get("text").text().filter(|_| is_plain) {
            Some(text) => Self::Text { text: text.into_owned(), rest: object_of(rest()) },
            // A bare string is how text is stored.
            None => part.text().map_or_else(|| Self::Other(part.into()), |text| Self::plain(text.into_owned())),
        }
    }

    pub fn plain(text: String) -> Self {
        Self::Text { text, rest: Json::default() }
    }

    pub fn json(&self) -> Json {
        match self {
            Self::Text { text, rest } => rest.node().with("text", &Json::text(text)),
            Self::Other(json) => json.clone(),
        }
    }

    /// Its text, unless that is reasoning or a notice.
    pub fn spoken(&self) -> Option<&str> {
        let Self::Text { text, rest } = self else { return None };
        (rest.is_null() || !is_thought(&rest.node().object()) && !notice::is_notice(rest.node())).then_some(text)
    }

    fn stands_for_large(&self) -> bool {
        matches!(self, Self::Text { rest, .. } if !rest.is_null() && notice::is_for_large(rest.node()))
    }

    /// About what it takes in memory.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text { text, rest } => text.len() + rest.size(),
                Self::Other(json) => json.size(),
            }
    }
}

/// Text with nothing beside it is stored as a string.
impl Serialize for RawPart {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text { text, rest } if rest.is_null() => text.serialize(serializer),
            _ => self.json().serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for RawPart {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self::of(Node::new(Deserialize::deserialize(deserializer)?)))
    }
}

/// The start of a text, in whole words on one line.
pub fn title_of<'a>(text: impl Iterator<Item = &'a str>) -> Option<String> {
    const LENGTH: usize = 80;
    let mut title = String::new();
    for word in text.flat_map(|text| text.split(|c: char| c.is_whitespace() || c.is_control())) {
        if title.chars().count() + word.chars().count() >= LENGTH {
            if title.is_empty() {
                // Some scripts have no spaces. A share token that is cut short could not be masked.
                let start = String::from_iter(word.chars().take(LENGTH));
                title.push_str(start.trim_end_matches(|c: char| c.is_ascii_hexdigit()));
            }
            return Some(title.trim_end().to_owned() + "…");
        }
        title.extend(word.chars().chain((!word.is_empty()).then_some(' ')));
    }
    Some(title.trim_end().to_owned()).filter(|title| !title.is_empty())
}

pub(super) fn has_user_role(message: &Object<'_>) -> bool {
    let role = message.get("role");
    matches!(role.text().as_deref(), Some("user" | "ROLE_USER")) || role.json() == "1"
}

impl Item {
    pub(super) fn of(holder: &Object<'_>, kind: Kind) -> Self {
        const KNOWN: [&str; 6] = ["kind", "role", "contextId", "taskId", "messageId", "artifactId"];
        // Under every spelling, as the agent may have read any of them.
        let holds_parts = |key: &str| resembles(key, "parts") || resembles(key, "content");
        let parts = holder.members().filter(|(key, _)| holds_parts(key)).flat_map(|(_, parts)| parts.items());
        let is_known =
            |key: &str| KNOWN.contains(&key) || holds_parts(key) || KNOWN.iter().any(|it| resembles(key, it));
        Self {
            kind,
            id: first_text(holder, &["messageId", "artifactId", "message_id", "artifact_id"]).unwrap_or_default(),
            parts: parts.map(RawPart::of).collect(),
            rest: object_of(holder.members().filter(|(key, _)| !is_known(key))),
            draft: kind == Kind::Agent && is_partial(holder),
            ..Self::default()
        }
    }

    /// The message of a call on any binding. What cannot be read as one is marked.
    pub fn sent_in(call: Node<'_>) -> Self {
        let member = |holder: Node<'_>, names: &[&str]| -> Option<Json> {
            let named = holder.members().filter(|(key, _)| names.iter().any(|name| resembles(key, name)));
            named.map(|(_, value)| value).filter(|value| value.is_object()).last().map(Json::from)
        };
        let params = member(call, &["params"]);
        let message = params.iter().map(Json::node).chain([call]).find_map(|it| member(it, &["message", "request"]));
        match message {
            Some(message) => Self::of(&message.node().object(), Kind::User),
            None => Self { kind: Kind::User, ..Self::notice(Notice::TooLarge) },
        }
    }

    pub(super) fn notice(notice: Notice) -> Self {
        Self { parts: vec![RawPart::of(notice.part().node())], ..Self::default() }
    }

    pub fn initiated_by(&self) -> Option<String> {
        first_text(&self.rest.node().get("metadata").object(), &["initiated_by"])
    }

    /// Puts it under this name, or with none under the owner's, whatever it says itself.
    pub fn set_sender(&mut self, name: Option<&str>) {
        if self.initiated_by().as_deref() != name {
            let metadata = self.rest.node().get("metadata");
            let metadata = match name {
                Some(name) => metadata.with("initiated_by", &Json::text(name)),
                None => metadata.without(&["initiated_by"]),
            };
            self.rest = self.rest.node().with("metadata", &metadata);
        }
    }

    /// Leaves only its id, a notice and the `name` that stands for its sender's.
    pub fn erase(&mut self, name: &str) {
        *self = Self { kind: self.kind, id: std::mem::take(&mut self.id), ..Self::notice(Notice::Erased) };
        self.set_sender(Some(name));
    }

    pub fn title(&self) -> Option<String> {
        title_of(self.parts.iter().filter_map(RawPart::spoken))
    }

    /// All that it says aloud.
    pub(super) fn text(&self) -> String {
        self.parts.iter().filter_map(RawPart::spoken).collect()
    }

    pub(super) fn is_only_text(&self) -> bool {
        self.parts.iter().all(|part| part.spoken().is_some())
    }

    pub(super) fn lacks_large_part(&self) -> bool {
        self.parts.iter().any(RawPart::stands_for_large)
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.id.len() + self.rest.size() + self.parts.iter().map(RawPart::size).sum::<usize>()
    }

    /// Text goes on where it left off.
    pub(super) fn append(&mut self, parts: Vec<RawPart>) {
        for part in parts {
            let is_notice = part.stands_for_large();
            match (self.parts.last_mut(), part) {
                (Some(RawPart::Text { text, rest }), RawPart::Text { text: more, rest: same })
                    if *rest == same && !is_notice =>
                {
                    text.push_str(&more);
                }
                (_, part) => self.parts.push(part),
            }
        }
    }
}
