//! What a request asks for.

use super::endpoint::Endpoint;
use super::ids::{AgentRef, SessionId, TaskId};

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
    /// A gRPC call that is none of those that we can read.
    Grpc,
}

impl Operation {
    /// Whether it is an A2A call that changes nothing, though it may be a POST.
    pub fn only_reads(self) -> bool {
        matches!(self, Self::GetTask | Self::ListTasks | Self::SubscribeToTask | Self::GetExtendedCard)
    }
}

/// A request, reduced to what access depends on.
#[derive(Clone, Debug, Default)]
pub struct Intent {
    pub operation: Operation,
    /// The agent that the path names.
    pub agent: Option<AgentRef>,
    /// The agents that the body would have called.
    pub other_agents: Vec<AgentRef>,
    /// Set on A2A calls.
    pub endpoint: Option<Endpoint>,
    /// Every session that any backend could read from the request.
    pub sessions: Vec<SessionId>,
    /// Every task that any backend could read from the request.
    pub tasks: Vec<TaskId>,
    /// Whether a session or task is named where this operation looks for it.
    pub names_subject: bool,
    /// Set if it sends a message.
    pub message: Option<MessageIntent>,
    /// Why it cannot go on as a link's owner.
    pub obstacles: Vec<Obstacle>,
}

/// What a message would do to its task.
#[derive(Clone, Debug, Default)]
pub struct MessageIntent {
    /// The task that it is added to.
    pub continued: Option<TaskId>,
    /// Whether it answers a tool confirmation.
    pub approves: bool,
    /// Whether its agent could take it for such an answer all the same.
    pub could_approve: bool,
    pub byline: Byline,
}

/// Whose a message says that it is, under every reading.
#[derive(Clone, Debug, Default)]
pub struct Byline {
    /// What it gives as `initiated_by`.
    pub names: GivenValues,
    pub ids: GivenValues,
    pub has_user_role: Option<bool>,
}

/// The values of a field that may be given more than once. `None` stands for any that cannot be read, or are too many.
#[derive(Clone, Debug, Default)]
pub struct GivenValues(pub Vec<Option<String>>);

impl GivenValues {
    const MOST: usize = 4;

    pub fn add(&mut self, text: Option<&str>) {
        if self.0.len() <= Self::MOST {
            self.0.push(text.filter(|_| self.0.len() < Self::MOST).map(String::from));
        }
    }
}

/// What anyone may do in their own name, and nobody with a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The client wants to open a WebSocket.
    Upgrade,
    /// It carries a push-notification config.
    Webhook,
    /// Why backends would differ on what the request says.
    Ambiguous(String),
    /// Why a message would not show as its sender's, whole.
    InvalidMessage(String),
}

impl Intent {
    pub fn new(operation: Operation) -> Self {
        Self { operation, ..Self::default() }
    }

    pub fn on_session(operation: Operation, session: SessionId) -> Self {
        Self { sessions: vec![session], names_subject: true, ..Self::new(operation) }
    }

    /// For an agent that may take any message to a waiting task for the answer that it asks for.
    pub fn may_answer_in_words(&mut self) {
        self.message.iter_mut().for_each(|message| message.could_approve |= message.continued.is_some());
    }

    /// Why backends would differ on what it says.
    pub fn ambiguity(&self) -> Option<&String> {
        self.obstacles
            .iter()
            .find_map(|obstacle| if let Obstacle::Ambiguous(why) = obstacle { Some(why) } else { None })
    }
}
