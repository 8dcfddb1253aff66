//! Turns and their parts.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use crate::model::json::{Json, Node};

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
    pub role: Author,
    /// Set on a visitor's message.
    pub initiated_by: Option<String>,
    pub parts: Vec<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Author {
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
        let last = self.entries.last().filter(|entry| entry.role == Author::Agent);
        last.iter()
            .flat_map(|entry| &entry.parts)
            .any(|part| matches!(part, Part::Text { text } if text.contains(draft)))
    }
}
