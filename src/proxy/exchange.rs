//! A request that has been authorised.

use tokio::task::coop::unconstrained;

use super::cors::Cors;
use crate::a2a::grpc::methods::Method;
use crate::backend::{Credentials, Editor, GrpcCall, Handling, Recording, Sent, SessionView};
use crate::http::request::Request;
use crate::http::site::Site;
use crate::http::spool::Spool;
use crate::http::upstream::Upstream;
use crate::http::url::{HostHeader, HttpUrl};
use crate::model::{Binding, Intent, Operation, Refusal, SessionId, UserId};
use crate::policy::Permit;
use crate::sharing::Sharing;
use crate::sharing::authorize::{Authorization, check_still_allowed};

pub struct Exchange<'a> {
    pub sharing: &'a Sharing,
    pub site: &'a Site,
    pub upstream: &'a Upstream,
    pub cors: &'a Cors,
    pub request: &'a Request,
    pub intent: Intent,
    pub handling: Handling<'a>,
    pub grpc: Option<GrpcCall>,
    pub authorization: Authorization,
}

/// How the backend's answer reaches the client.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ResponseMode {
    Pass,
    /// Unchanged, while it is recorded or its ids are noted.
    Observe,
    /// Edited as it streams by.
    Edit,
    /// Held whole, and rewritten.
    Rewrite,
}

impl Exchange<'_> {
    pub fn permit(&self) -> Option<&Permit> {
        self.authorization.permit.as_ref()
    }

    /// Whether the answer goes to someone who is not the session's owner, by a link of ours or by one of the backend's.
    pub fn is_for_visitor(&self) -> bool {
        self.permit().is_some_and(|permit| !permit.admission().is_owner())
            || self.request.has_backends_token && self.intent.endpoint.is_some()
    }

    pub fn acting_user(&self) -> Option<&UserId> {
        self.permit().map(|permit| &permit.session().owner).or(self.request.caller.user.as_ref())
    }

    pub fn response_mode(&self) -> ResponseMode {
        use Operation::*;
        match (self.handling, self.intent.operation) {
            (Handling::Edit(_), _) => ResponseMode::Edit,
            (Handling::Record(_), _) if self.acting_user().is_some() => ResponseMode::Observe,
            (Handling::Filter(_), _)
            | (_, GetCard | GetExtendedCard | ListAgentSessions | ListTasks | MaybeListTasks)
            | (_, Preflight | CreateAgent | DeleteAgent) => ResponseMode::Rewrite,
            _ => ResponseMode::Pass,
        }
    }

    pub fn editor(&self) -> Option<Box<dyn Editor>> {
        let Handling::Edit(new_editor) = self.handling else { return None };
        Some(new_editor(SessionView {
            read_only: self.permit().is_some_and(|permit| permit.admission().link().settings.read_only),
            hide_headers: !self.authorization.sees_recorded_headers,
        }))
    }

    /// For our own questions to the backend about this request.
    fn credentials(&self) -> Result<Credentials, Refusal> {
        match self.permit() {
            Some(permit) => {
                self.sharing.backend.sessions.impersonate(permit.admission().principal(), Some(self.request))
            }
            None => Ok(Credentials::from_headers(self.request)),
        }
    }

    /// Stores a message before it goes on, if its backend has it recorded.
    pub async fn begin_recording(&self, payload: &mut Spool) -> Result<Option<Box<dyn Recording>>, Refusal> {
        let Self { sharing, request, intent, handling, .. } = self;
        let (Handling::Record(recorder), Some(owner), Some(endpoint)) =
            (handling, self.acting_user(), &intent.endpoint)
        else {
            return Ok(None);
        };
        let sent = Sent {
            owner,
            admission: self.permit().map(Permit::admission),
            session: self.session(),
            continued: intent.message.as_ref().and_then(|message| message.continued.as_ref()),
            endpoint,
            is_plain_call: intent.ambiguity().is_none(),
            credentials: &self.credentials()?,
        };
        let recording = recorder.begin(sent, payload).await?;
        if let Some(permit) = self.permit() {
            // That took time, in which the link may have changed.
            check_still_allowed(sharing, &request.caller, intent, permit).await?;
        }
        Ok(Some(recording))
    }

    /// Brings the record up to date with the task that the client is being told of.
    pub async fn catch_up(&self) {
        if let (Handling::CatchUp(recorder), Some(owner), Some(task), Ok(credentials)) =
            (self.handling, self.acting_user(), self.intent.tasks.first(), self.credentials())
        {
            recorder.catch_up(owner, task, &credentials).await;
        }
    }

    /// The session that it names, or that its link is for.
    pub fn session(&self) -> Option<&SessionId> {
        self.permit().map(|permit| &permit.session().id).or(self.intent.sessions.first())
    }

    /// Whether it changes nothing in the backend, however that reads it.
    pub fn is_safe(&self) -> bool {
        self.request.method().is_safe() || self.intent.operation.only_reads() && self.intent.obstacles.is_empty()
    }

    /// kagent's MCP server refuses any name but a local one on a connection from its own pod.
    pub fn names_upstream(&self) -> bool {
        self.upstream.host == HostHeader::Upstream || self.intent.operation == Operation::Mcp
    }

    pub fn goes_as_grpc(&self) -> bool {
        self.grpc.is_some_and(|call| call.goes_as_grpc)
    }

    /// Set on an A2A call by gRPC.
    pub fn grpc_method(&self) -> Option<&'static Method> {
        self.grpc?.method
    }

    pub fn backend_url(&self) -> &HttpUrl {
        if self.goes_as_grpc() { &self.upstream.grpc.url } else { &self.upstream.http.url }
    }

    pub fn is_json_rpc(&self) -> bool {
        self.intent.endpoint.as_ref().is_some_and(|endpoint| endpoint.body_binding() == Binding::JsonRpc)
    }

    /// Returns once the request is no longer authorised.
    pub async fn until_revoked(&self) -> Refusal {
        // An answer that never pauses uses up its task's budget, and no timer would fire beside it.
        unconstrained(self.authorization.until_revoked(self.sharing, &self.request.caller, &self.intent)).await
    }
}
