//! A session, and the records that say whose it is.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::endpoint::Endpoint;
use super::ids::{AgentRef, SessionId, TaskId, UserId};
use super::json::Json;

/// A session as its backend reports it now.
#[derive(Clone, Debug)]
pub struct Session {
    pub id: SessionId,
    pub owner: UserId,
    pub agent: Option<AgentRef>,
    pub created_at: DateTime<Utc>,
    /// Where its first message went, if we saw that.
    pub endpoint: Option<Endpoint>,
    /// The session in kagent's shape, as a UI expects it. Thousands are held at once, so it stays text.
    pub json: Json,
}

impl Session {
    pub fn name(&self) -> Option<String> {
        self.json.node().get("name").text().map(String::from)
    }

    /// As the backend writes it.
    pub fn updated_at(&self) -> Option<String> {
        self.json.node().get("updated_at").text().map(String::from)
    }

    pub fn to_value(&self) -> Value {
        serde_json::from_str(self.json.node().json()).unwrap_or_default()
    }
}

/// A session that only its owner may name without a token.
#[derive(Clone, Debug)]
pub struct Guard {
    pub owner: UserId,
    pub agent: Option<AgentRef>,
}

/// The session of a plain agent that a UUID stands for, as its id or as that of one of its tasks.
#[derive(Clone, Debug)]
pub struct Claim {
    pub session: SessionId,
    pub owner: UserId,
}

/// What a fork that is under way, or was cut off, may have written to the backend.
#[derive(Debug)]
pub struct UnfinishedFork {
    pub session: SessionId,
    pub user: UserId,
    pub tasks: Vec<TaskId>,
}
