//! What a backend must do. No method that keeps anyone out has a default.

use std::sync::Arc;

use async_trait::async_trait;
use pingora_core::protocols::http::ServerSession;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::classified::Classified;
use super::credentials::Credentials;
use super::messages::OnEvents;
use super::reader::RequestReader;
use crate::a2a::answer::AnswerIds;
use crate::a2a::card::Addresses;
use crate::a2a::error::Dialect;
use crate::a2a::outgoing::Outgoing;
use crate::conversation::Turn;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::model::json::Json;
use crate::model::{AgentRef, Endpoint, Guard, Intent, Refusal, Session, SessionId, TaskId, UserId};
use crate::policy::{Admission, Principal};
use crate::store::{Actor, Generation};

/// One backend, as its parts. A caller takes the one that it needs.
#[derive(Clone)]
pub struct Backend {
    pub routes: Arc<dyn Routes>,
    pub sessions: Arc<dyn Sessions>,
    pub owners: Arc<dyn Owners>,
    pub tasks: Arc<dyn Tasks>,
    pub turns: Arc<dyn Turns>,
    pub agents: Arc<dyn Agents>,
    pub forks: Arc<dyn Forks>,
}

impl Backend {
    pub(super) fn new(backend: impl Routes + Sessions + Owners + Tasks + Turns + Agents + Forks + 'static) -> Self {
        let it = Arc::new(backend);
        Self {
            routes: it.clone(),
            sessions: it.clone(),
            owners: it.clone(),
            tasks: it.clone(),
            turns: it.clone(),
            agents: it.clone(),
            forks: it,
        }
    }
}

/// What its routes do, and how its cards lead to them.
#[async_trait]
pub trait Routes: Send + Sync {
    /// How to word a refusal before the body has been read.
    fn dialect(&self, reader: RequestReader<'_>, client: &mut ServerSession) -> Result<Dialect, Refusal>;

    /// Keeps `dialect` up to date, so that a refusal can name the call.
    async fn classify<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        dialect: &mut Dialect,
    ) -> Result<Classified<'a>, Refusal>;

    /// The same for gRPC and gRPC-Web. What it does not know, it calls `Operation::Grpc`.
    async fn classify_grpc<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        protocol: Protocol,
    ) -> Result<Classified<'a>, Refusal>;

    /// Whether a share token that cannot be ours goes on to it.
    fn has_tokens_of_its_own(&self) -> bool {
        false
    }

    /// Refuses an id that this backend could mistake for another.
    fn check_id(&self, id: &str) -> Result<(), Refusal>;

    /// Sees what a card's path has answered, before the client does.
    async fn note_card(&self, _request: &Request, _card: &Value) -> Result<(), Refusal> {
        Ok(())
    }

    /// Points a card at us, with only the bindings that can be reached through us.
    fn advertise(&self, request: &Request, card: &mut Map<String, Value>, addresses: &Addresses<'_>);
}

/// A user's sessions, and how to ask in their name.
#[async_trait]
pub trait Sessions: Send + Sync {
    /// The credentials that make a request a user's. `visitor` is the request that they are lent to.
    fn impersonate(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal>;

    /// The user's session with this id, if they have one now.
    async fn get(&self, user: Principal<'_>, id: &SessionId) -> Result<Option<Session>, Refusal>;

    /// The user's sessions, latest first.
    async fn list(&self, user: Principal<'_>) -> Result<Vec<Session>, Refusal>;

    /// A new session with no turn. `title` is the start of the message that is to follow.
    async fn create(
        &self,
        user: Principal<'_>,
        agent: &AgentRef,
        title: Option<&str>,
        credentials: &Credentials,
    ) -> Result<Session, Refusal>;

    /// `None` if that is left to the backend's own UI.
    fn edits(&self) -> Option<&dyn SessionEdits> {
        None
    }

    /// A value that changes whenever a session is deleted, if the backend has one.
    async fn generation(&self) -> Result<Option<Generation>, Refusal> {
        Ok(None)
    }

    /// Why the user has no such session, if the cause is in the set-up: with their own credentials they find it.
    async fn explain_missing(
        &self,
        _user: Principal<'_>,
        _id: &SessionId,
        _own_credentials: &Credentials,
    ) -> Option<Refusal> {
        None
    }
}

/// What an owner can do to a session on our page.
#[async_trait]
pub trait SessionEdits: Sync {
    async fn rename(&self, session: &Session, name: &str) -> Result<(), Refusal>;

    async fn delete(&self, by: &Actor, session: &Session) -> Result<(), Refusal>;
}

/// Whose each session is, for keeping others out.
#[async_trait]
pub trait Owners: Send + Sync {
    async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal>;

    /// Sees that a session is guarded before its id is given away, and returns the guard that holds.
    async fn protect(&self, owner: Principal<'_>, session: &Session) -> Result<Guard, Refusal>;

    /// Notes that the owner's agent is storing a task in a guarded session.
    async fn protect_task(&self, _session: &SessionId, _task: &TaskId) {}

    /// Runs before a visitor's message goes out with the owner's `credentials`.
    async fn check_message(&self, intent: &Intent, credentials: &Credentials) -> Result<(), Refusal>;

    /// Runs before a caller's own message goes out. A backend that knows no owners makes its sessions theirs.
    async fn claim(&self, request: &Request, intent: &Intent) -> Result<(), Refusal>;

    /// Undoes a claim, and says how many sessions and tasks it covered.
    async fn release(&self, _by: &Actor, _id: &SessionId, _reserve: bool) -> Result<usize, Refusal> {
        Err(Refusal::no_route())
    }
}

/// Whom a task is looked up for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// A visitor to this session, who is refused a task that is not found.
    Lending(&'a Session),
    /// Someone without a token, who is let through to a task that is not found.
    Guarding,
}

/// A session's tasks, as the backend has them.
#[async_trait]
pub trait Tasks: Send + Sync {
    /// Whether a call to `endpoint` reaches the agent that `session` is with.
    async fn is_endpoint_of(&self, session: &Session, endpoint: &Endpoint, credentials: &Credentials) -> bool;

    /// The session of a task, as the backend tells it to `credentials`.
    async fn session_of(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        credentials: &Credentials,
        purpose: Purpose<'_>,
    ) -> Result<Option<SessionId>, Refusal>;

    /// One task, if it is still in the session.
    async fn get(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<Option<Json>, Refusal>;

    /// Whether A2A's list of tasks holds only the caller's.
    fn lists_by_user(&self) -> bool;

    /// How many tasks a user has, for a list that holds everybody's.
    async fn count(&self, _user: &UserId) -> Result<u64, Refusal> {
        Ok(0)
    }
}

/// A session's conversation as people read it, and adding to it.
#[async_trait]
pub trait Turns: Send + Sync {
    /// Oldest first.
    async fn all(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Turn>, Refusal>;

    /// The latest turn of a task, as it is now.
    async fn of_task(
        &self,
        session: &Session,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<Option<Turn>, Refusal>;

    fn feed(self: Arc<Self>, session: &SessionId) -> Box<dyn Feed>;

    /// Sends a message that was written on our page, with a link if there is an `admission`. `on_events` is called
    /// from the moment when the agent has taken it, with any events whose text the feed will not bring.
    async fn deliver(
        &self,
        session: &Session,
        admission: Option<&Admission>,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal>;

    /// Asks the agent to stop a task.
    async fn cancel(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<(), Refusal>;

    /// Runs when a session has got a link.
    async fn note_link(&self, _session: &Session, _credentials: &Credentials) {}

    /// Starts its background work.
    fn start(&self) {}

    /// Removes the turns that are not to be kept any longer.
    async fn sweep(&self) -> Result<(), Refusal> {
        Ok(())
    }

    /// Runs at shutdown.
    async fn flush(&self) {}
}

/// One session's turns as they change.
#[async_trait]
pub trait Feed: Send {
    /// A turn that has not changed is the same `Arc` as before.
    async fn read(&mut self, session: &Session, credentials: &Credentials) -> Result<Vec<Arc<Turn>>, Refusal>;

    /// Returns when it is worth reading again.
    async fn changed(&mut self);
}

pub struct KnownAgent {
    pub name: AgentRef,
    /// Tells it from a later agent of its name, if the backend can.
    pub uid: Option<String>,
    pub description: Option<String>,
    /// The agents that it calls as tools.
    pub tools: Vec<AgentRef>,
}

#[async_trait]
pub trait Agents: Send + Sync {
    /// Every agent that the backend has.
    async fn list(&self, user: Principal<'_>) -> Result<Vec<KnownAgent>, Refusal>;

    /// The agent that a request is about if it names none.
    fn default_agent(&self) -> Option<&AgentRef>;
}

/// What a fork copies.
#[derive(Default, Serialize, Deserialize)]
pub struct Contents {
    /// What the agent remembers by, and the tasks, if the backend keeps those.
    pub events: Vec<String>,
    pub tasks: Vec<Json>,
    /// The conversation, if we keep it.
    pub turns: Vec<Turn>,
}

pub struct Fork<'a> {
    pub of: &'a Session,
    pub contents: Contents,
    pub name: Option<&'a str>,
    pub forker: Principal<'a>,
    pub own_credentials: &'a Credentials,
}

#[async_trait]
pub trait Forks: Send + Sync {
    fn are_offered(&self) -> bool {
        true
    }

    async fn contents(&self, session: &Session, credentials: &Credentials) -> Result<Contents, Refusal>;

    /// Makes a new session of the forker's, or leaves nothing.
    async fn fork(&self, fork: Fork<'_>) -> Result<Session, Refusal>;

    /// Removes, as far as can be, a fork that could not be put on record.
    async fn discard(&self, forker: Principal<'_>, copy: &Session);

    /// Removes what forks that were cut off have left.
    async fn sweep(&self) -> Result<(), Refusal> {
        Ok(())
    }
}
