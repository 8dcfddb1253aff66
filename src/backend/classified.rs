//! What a backend makes of a request: what it asks for, and what becomes of its answer.

use async_trait::async_trait;
use bytes::Bytes;
use http::StatusCode;
use serde_json::{Value, json};

use super::reader::Body;
use super::recording::Recorder;
use crate::a2a::grpc::methods::Method;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::model::json::Json;
use crate::model::{AgentRef, Caller, Intent, Operation, Refusal, Session, Subject};
use crate::policy::{AgentRights, Permit};

pub struct Classified<'a> {
    pub intent: Intent,
    pub body: Body,
    /// Set if the request could name a session somewhere that its `intent` does not cover.
    pub inspection: Option<Box<dyn Inspection<'a> + 'a>>,
    pub handling: Handling<'a>,
    /// Set on a gRPC call, unless it is gRPC-Web that passes as any HTTP does.
    pub grpc: Option<GrpcCall>,
}

#[derive(Clone, Copy)]
pub struct GrpcCall {
    /// What the client speaks.
    pub protocol: Protocol,
    /// Whether the backend gets it as gRPC by HTTP/2. If not, it gets gRPC-Web by HTTP/1.1.
    pub goes_as_grpc: bool,
    /// Set if it is A2A's.
    pub method: Option<&'static Method>,
}

impl<'a> Classified<'a> {
    pub fn new(intent: Intent, body: Body) -> Self {
        Self { intent, body, inspection: None, handling: Handling::Relay, grpc: None }
    }

    pub fn preflight(handling: Handling<'a>) -> Self {
        Self { handling, ..Self::unread(Intent::new(Operation::Preflight)) }
    }

    /// For a request whose body does not matter.
    pub fn unread(intent: Intent) -> Self {
        Self::new(intent, Body::Unread(Bytes::new()))
    }
}

/// What a backend needs done with the answer to a request.
#[derive(Clone, Copy)]
pub enum Handling<'a> {
    Relay,
    /// We answer in the backend's place.
    Local(&'a dyn LocalApi),
    /// A preflight that we answer as the backend does at its root.
    Preflight,
    /// It answers a message, and both are recorded as they pass.
    Record(&'a dyn Recorder),
    /// It is about a task whose end the record may lack.
    CatchUp(&'a dyn Recorder),
    /// It is a session, and is edited as it passes.
    Edit(fn(SessionView) -> Box<dyn Editor>),
    /// It is held whole, and loses what the caller may not see.
    Filter(&'a dyn Filter),
}

#[async_trait]
pub trait Inspection<'a>: Send {
    /// Checks all that has been read. `lent` is the link, if the request goes on as its owner.
    /// Returns the check that the rest of the body must still pass, if any.
    async fn run(
        self: Box<Self>,
        lent: Option<Subject>,
        body: &mut Body,
    ) -> Result<Option<Box<dyn BodyCheck + 'a>>, Refusal>;
}

#[async_trait]
pub trait BodyCheck: Send {
    /// Succeeds if the body may go on up to the end of `chunk`.
    async fn pass(&mut self, chunk: &[u8], is_last: bool) -> Result<(), Refusal>;
}

pub struct LocalAnswer {
    pub status: StatusCode,
    pub data: Json,
    pub message: &'static str,
}

impl LocalAnswer {
    pub fn ok(data: &Value, message: &'static str) -> Self {
        Self { status: StatusCode::OK, data: Json::of(data), message }
    }

    pub fn session(session: &Session, permit: Option<&Permit>) -> Self {
        let read_only = permit.is_some_and(|permit| permit.admission().link().settings.read_only);
        Self::ok(&json!({"session": session.to_value(), "events": [], "read_only": read_only}), "session found")
    }

    pub fn tasks(tasks: Vec<Json>) -> Self {
        Self { status: StatusCode::OK, data: Json::array(tasks.into_iter()), message: "tasks listed" }
    }
}

#[async_trait]
pub trait LocalApi: Sync {
    /// Answers a request that has been authorised: with a permit, about the owner's session.
    async fn answer(
        &self,
        request: &Request,
        intent: &Intent,
        permit: Option<&Permit>,
        body: &[u8],
    ) -> Result<LocalAnswer, Refusal>;
}

/// What a caller is shown of a session.
pub struct SessionView {
    pub read_only: bool,
    /// Whether request headers that an agent has recorded in it are left out.
    pub hide_headers: bool,
}

pub trait Editor: Send {
    /// Returns what can be passed on now.
    fn feed(&mut self, chunk: &[u8]) -> Result<Bytes, Refusal>;
}

#[async_trait]
pub trait Filter: Sync {
    /// `None` if the answer can stay as it is.
    async fn filter(
        &self,
        request: &Request,
        intent: &Intent,
        rights: &dyn RightsSource,
        body: &[u8],
    ) -> Result<Option<String>, Refusal>;
}

#[async_trait]
pub trait RightsSource: Sync {
    async fn rights(&self, caller: &Caller, agent: &AgentRef) -> Result<AgentRights, Refusal>;
}
