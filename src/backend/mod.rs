//! What differs between backends: their routes, who owns a session, and how to speak as a user.

mod a2a;
pub mod kagent;
mod live;
mod lookup;
mod talk;

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use http::{HeaderMap, Method};

pub use a2a::A2aServer;
pub use kagent::agent_in;
pub use live::LiveSessions;
pub use lookup::{Keep, Lookup, TaskIds, Voice};

use crate::a2a::answer::Sighting;
use crate::a2a::outgoing::Outgoing;
use crate::a2a::request::Place;
use crate::a2a::route::A2aPath;
use crate::a2a::{Binding, Endpoint};
use crate::config::{BackendKind, ServeConfig};
use crate::ids::{AgentRef, SessionId, TaskId};
use crate::json::Json;
use crate::model::{Ask, Guard, Operation, Session};
use crate::policy::{Mandate, Permit};
use crate::refusal::Refusal;
use crate::store::Store;

/// What a request's method and path say.
#[derive(Debug)]
pub enum Route {
    /// The path says it all, and the body is not read.
    Plain(Ask),
    /// The same, for a route that we answer in the backend's place.
    Local(Ask),
    /// The operation is known, and the body names more than the path.
    Body(Ask, Place),
    /// The operation is known, and the body is an agent's manifest.
    Manifest(Operation),
    /// The A2A endpoint of this agent. Nothing else lives there.
    A2a(A2aPath, AgentRef),
    /// A plain agent's: A2A, or a route of its own.
    MaybeA2a(A2aPath),
    /// One that the operator has exempted from every check.
    Opaque,
}

/// Whom a task is looked up for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A visitor, who is refused a task that is not found.
    Lending,
    /// Someone without a token, who is let through to a task that is not found.
    Guarding,
}

pub struct KnownAgent {
    pub name: AgentRef,
    pub description: Option<String>,
    /// The agents that it calls as tools.
    pub tools: Vec<AgentRef>,
}

/// One of a session's tasks.
pub enum Listed {
    /// The caller has it already.
    Settled(TaskId),
    Task(Json),
}

/// What a fork copies.
pub struct Contents {
    /// What the agent remembers by, if the backend keeps that.
    pub events: Vec<String>,
    pub tasks: Vec<Json>,
}

pub struct Fork<'a> {
    pub of: &'a Session,
    pub contents: Contents,
    pub name: Option<&'a str>,
    pub forker: Mandate<'a>,
    pub own_voice: &'a Voice,
}

#[async_trait]
pub trait Backend: Send + Sync {
    fn route(&self, method: &Method, segments: &[&str]) -> Result<Route, Refusal>;

    /// The route, if it matters only for the agents that it names. It then comes before [`Self::route`].
    fn agent_route(&self, _method: &Method, _segments: &[&str]) -> Result<Option<Route>, Refusal> {
        Ok(None)
    }

    /// Refuses an id that this backend could mistake for another.
    fn check_id(&self, _id: &str) -> Result<(), Refusal> {
        Ok(())
    }

    /// The A2A bindings that its agents can be reached on through us.
    fn bindings(&self) -> &'static [Binding];

    /// The headers that make a request a user's. `visitor` has those of the request being lent.
    fn speak_as(&self, user: Mandate<'_>, visitor: &HeaderMap) -> Result<Voice, Refusal>;

    /// The user's session with this id, if they have one now.
    async fn session(&self, user: Mandate<'_>, id: &SessionId) -> Result<Option<Session>, Refusal>;

    /// Why the user has no such session, if the cause is in the set-up: in their own voice they find it.
    async fn explain_missing(&self, _user: Mandate<'_>, _id: &SessionId, _own_voice: &Voice) -> Option<Refusal> {
        None
    }

    async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal>;

    /// Sees that a session is guarded before its id is given away, and returns the guard that holds.
    async fn protect(&self, owner: Mandate<'_>, session: &Session) -> Result<Guard, Refusal>;

    /// Notes that the owner's agent is storing a task in a guarded session.
    async fn protect_task(&self, _session: &SessionId, _task: &TaskId) {}

    /// Whether a call to `endpoint` reaches the agent that `session` is with.
    async fn is_endpoint_of(&self, session: &Session, endpoint: &Endpoint, voice: &Voice) -> bool;

    /// The session of a task, as the backend tells it to `voice`.
    async fn task_session(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        voice: &Voice,
        purpose: Purpose,
    ) -> Result<Option<SessionId>, Refusal>;

    /// A session's tasks, oldest first.
    async fn tasks(&self, session: &Session, voice: &Voice) -> Result<Vec<Json>, Refusal>;

    /// The same, but it may spare itself reading those that are `settled`.
    async fn tasks_except(
        &self,
        session: &Session,
        _settled: &HashSet<&str>,
        voice: &Voice,
    ) -> Result<Vec<Listed>, Refusal> {
        Ok(self.tasks(session, voice).await?.into_iter().map(Listed::Task).collect())
    }

    /// One task, if it is still in the session.
    async fn task(&self, session: &Session, task: &TaskId, voice: &Voice) -> Result<Option<Json>, Refusal>;

    /// Sends a message that a visitor wrote on our page. If the agent streams its answer, `on_events`
    /// gets that from the moment when the agent has taken the message.
    async fn deliver(
        &self,
        permit: &Permit,
        message: &Outgoing,
        voice: &Voice,
        on_events: talk::OnEvents<'_>,
    ) -> Result<Sighting, Refusal>;

    /// Every agent that the backend has.
    async fn agents(&self, user: Mandate<'_>) -> Result<Vec<KnownAgent>, Refusal>;

    /// The user's sessions, latest first.
    async fn sessions(&self, user: Mandate<'_>) -> Result<Vec<Session>, Refusal>;

    async fn contents(&self, session: &Session, voice: &Voice) -> Result<Contents, Refusal> {
        Ok(Contents { events: Vec::new(), tasks: self.tasks(session, voice).await? })
    }

    /// Makes a new session of the forker's, or leaves nothing.
    async fn fork(&self, fork: Fork<'_>) -> Result<Session, Refusal>;

    /// Removes, as far as can be, a fork that could not be put on record.
    async fn discard(&self, forker: Mandate<'_>, copy: &Session);

    /// Removes what forks that were cut off have left.
    async fn sweep(&self) -> Result<(), Refusal> {
        Ok(())
    }

    /// Set if the backend knows no owners, so that we keep its sessions for it.
    fn kept(&self) -> Option<&A2aServer> {
        None
    }
}

pub fn new(config: &ServeConfig, store: &Arc<Store>) -> anyhow::Result<Arc<dyn Backend>> {
    let lookup = Lookup::new(config)?;
    Ok(match config.backend {
        BackendKind::A2a => Arc::new(A2aServer::new(config, lookup, Arc::clone(store))),
        BackendKind::Kagent => Arc::new(kagent::Kagent::new(lookup, Arc::clone(store))),
    })
}

/// kagent's session API, which we also serve for plain A2A. `rest` follows `/api/sessions`.
fn session_route(method: &Method, rest: &[&str]) -> Result<Ask, Refusal> {
    let reads = method == Method::GET || method == Method::HEAD;
    let (operation, id) = match rest {
        [] if reads => return Ok(Ask::new(Operation::ListSessions)),
        [] => return Ok(Ask::new(Operation::CreateSession)),
        ["agent", namespace, name] if reads => {
            let agent = Some(AgentRef::from_parts(namespace, name)?);
            return Ok(Ask { agent, ..Ask::new(Operation::ListAgentSessions) });
        }
        [id] if reads => (Operation::GetSession, id),
        [id, "tasks"] if reads => (Operation::ListSessionTasks, id),
        [id, ..] if reads => (Operation::ReadSessionPart, id),
        [id, ..] => (Operation::ChangeSession, id),
    };
    Ok(Ask::on_session(operation, SessionId::parse(id)?))
}
