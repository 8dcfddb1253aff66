//! The plain values that the policy decides on. Nothing here does I/O.

mod agent;
mod link;

use std::net::IpAddr;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::a2a::Endpoint;
use crate::ids::{AgentRef, SessionId, TaskId, UserId, is_plain};
pub use agent::{AgentRules, GROUP, Grant, Role, grantee, is_email};
pub use link::{Approvals, Audience, Holding, Link, PasscodeHash, Settings, Subject};

/// Who sent a request.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    /// `None` if they are not signed in.
    pub user: Option<UserId>,
    pub profile: Arc<Profile>,
    /// Set when an agent calls back, on behalf of `user` or of nobody.
    pub agent: Option<AgentRef>,
    pub address: Option<IpAddr>,
}

/// Whom the use of a shared limit counts against.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    User(UserId),
    /// All who are not signed in there.
    Network(String),
}

impl Caller {
    pub fn holder(&self) -> Holder {
        self.user.clone().map_or_else(|| Holder::Network(self.network(32, 64)), Holder::User)
    }

    /// The caller's network, by its prefix length in IPv4 and in IPv6, where one customer has a whole /64.
    pub fn network(&self, v4: u8, v6: u8) -> String {
        let network =
            self.address.and_then(|address| ipnet::IpNet::new(address, if address.is_ipv4() { v4 } else { v6 }).ok());
        network.map_or_else(|| "unknown".to_owned(), |network| network.trunc().to_string())
    }
}

/// What a login says of a user beside their id.
#[derive(Debug, Default)]
pub struct Profile {
    pub email: Option<String>,
    pub groups: Vec<String>,
    pub org: Option<String>,
}

impl Profile {
    pub fn new<'a>(email: Option<&str>, groups: impl Iterator<Item = &'a str>, org: Option<&str>) -> Self {
        let named = |text: &str| Some(text.trim().to_owned()).filter(|text| is_plain(text));
        Self { email: email.and_then(named), groups: groups.filter_map(named).collect(), org: org.and_then(named) }
    }
}

/// A session as its backend reports it now.
#[derive(Clone, Debug)]
pub struct Session {
    pub id: SessionId,
    pub owner: UserId,
    pub agent: Option<AgentRef>,
    pub created_at: DateTime<Utc>,
    /// Where its first message went, if we saw that.
    pub endpoint: Option<Endpoint>,
    /// The session in kagent's shape, as a UI expects it.
    pub json: Value,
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

/// What a request asks for, whatever its route, binding or protocol version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Operation {
    /// Nothing to do with any session.
    #[default]
    Unrelated,
    /// A route of a plain agent's own that lists conversations: a `--list-route`.
    ListConversations,
    /// One that looks like A2A's list of tasks, and may be anything.
    MaybeListTasks,
    /// A browser's preflight for a route that could show a session. It carries no identity.
    Preflight,
    GetCard,
    ListSessions,
    ListAgentSessions,
    CreateSession,
    GetSession,
    ListSessionTasks,
    /// Any other read under a session's path.
    ReadSessionPart,
    /// Rename, delete, append events, or any other write under a session's path.
    ChangeSession,
    /// A read of kagent's task store.
    GetStoredTask,
    /// A write to kagent's task store.
    ChangeStoredTask,
    SendMessage,
    GetTask,
    ListTasks,
    SubscribeToTask,
    CancelTask,
    PushConfig,
    GetExtendedCard,
    /// A call on an A2A route that is none of the above.
    UnknownMethod,
    /// kagent's `/mcp`.
    Mcp,
    /// These are told from `Unrelated` only when agent access is enforced.
    ListAgents,
    GetAgent,
    CreateAgent,
    UpdateAgent,
    DeleteAgent,
    /// Anything else under an agent's path.
    UseAgent,
    /// Its control panel, which kagent opens with the agent's own credentials.
    OperateAgent,
    /// Reaches or shows agents without naming them in the request.
    AnyAgent,
    Batch,
    Grpc,
}

/// A request, reduced to what access depends on.
#[derive(Clone, Debug, Default)]
pub struct Ask {
    pub operation: Operation,
    /// The agent that the path names.
    pub agent: Option<AgentRef>,
    /// The agents that the body would have called.
    pub other_agents: Vec<AgentRef>,
    /// Whether the answer to an MCP call may list agents.
    pub may_list_agents: bool,
    /// Set on A2A calls.
    pub endpoint: Option<Endpoint>,
    /// Every session that any backend could read from the request.
    pub sessions: Vec<SessionId>,
    /// Every task that any backend could read from the request.
    pub tasks: Vec<TaskId>,
    /// The one of those that a message is added to.
    pub continued: Option<TaskId>,
    /// Whether a session or task is named where this operation looks for it.
    pub anchored: bool,
    /// Whether a message carries a push-notification config.
    pub webhook: bool,
    /// Whether a message answers a tool confirmation.
    pub approves: bool,
    /// Whether its agent could take it for such an answer all the same.
    pub could_approve: bool,
    /// Whether the client wants to open a WebSocket.
    pub upgrade: bool,
    /// Why backends would differ on what the request says.
    pub irregular: Option<String>,
    /// Why a message would not show as its sender's, whole.
    pub objection: Option<String>,
}

impl Ask {
    pub fn new(operation: Operation) -> Self {
        Self { operation, ..Self::default() }
    }

    pub fn on_session(operation: Operation, session: SessionId) -> Self {
        Self { sessions: vec![session], anchored: true, ..Self::new(operation) }
    }
}
