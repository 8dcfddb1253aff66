//! Tells a plain agent's A2A from the routes that its framework serves beside it.

use bytes::Bytes;
use http::{Method, header};
use pingora_core::protocols::http::ServerSession;

use super::body::{self, Body};
use super::head::websocket_upgrade;
use super::intake::{Classified, Intake, invalid_json};
use super::media::Compression;
use crate::a2a::disguise::is_a2a_method;
use crate::a2a::error::Dialect;
use crate::a2a::request::Reading;
use crate::a2a::route::{A2aPath, tasks_in_path};
use crate::a2a::scanner::Scanner;
use crate::a2a::{Binding, Endpoint};
use crate::backend::{A2aServer, Voice};
use crate::config::OtherRoutes;
use crate::ids::TaskId;
use crate::model::{Ask, Operation};
use crate::policy::Denial;
use crate::refusal::Refusal;
use crate::uuids;

/// A body that is no JSON or form is held before it goes on only if it says that it is this small.
const SMALL_BODY: u64 = 1 << 20;

/// Which parts of a request are searched for the ids of other people's sessions, beside its query.
pub struct OtherRoute {
    /// False at an A2A endpoint, whose path is the same for everyone.
    pub path: bool,
    /// Whether it is a call or asks for a card, so that a card could yet show its path to be an endpoint's.
    pub may_be_endpoint: bool,
    pub body: Option<BodySearch>,
}

pub struct BodySearch {
    pub compression: Option<Compression>,
    pub is_form: bool,
    /// Whether it is a plain call, which may say anything to an agent.
    pub passes_at_endpoint: bool,
    /// Why the body could not be judged as a call, should it turn out to be one.
    pub if_call: Option<Refusal>,
}

/// Names the flag that lifts a refusal on a route that may not be A2A at all.
pub fn with_remedy(refusal: Refusal) -> Refusal {
    let sentence = format!("{} If this route is not A2A, --opaque-path exempts it.", refusal.sentence);
    Refusal { sentence: sentence.into(), ..refusal }
}

pub fn is_langgraph_search(segments: &[&str]) -> bool {
    matches!(segments, [first, second] if first.eq_ignore_ascii_case("threads") && second.eq_ignore_ascii_case("search"))
}

impl Intake<'_> {
    pub(super) async fn read_for_plain_agent(
        &self,
        client: &mut ServerSession,
        path: A2aPath,
        dialect: &mut Dialect,
    ) -> Result<Classified, Refusal> {
        let server = self.app.backend.kept().ok_or_else(|| Refusal::internal("The backend is no plain agent."))?;
        let closed = server.routes.other_routes == OtherRoutes::Closed;
        if closed && websocket_upgrade(&self.request.headers).is_some() {
            return Err(Denial::OtherRoutesClosed.into());
        }
        if self.is_preflight(client) {
            return self.read_preflight(server, closed).await;
        }
        let is_list = self.is_list_route(server);
        let is_endpoint = !is_list && self.is_endpoint(server, &self.request.method, &path, closed).await?;
        if closed && !is_endpoint && path != A2aPath::Card && path != A2aPath::Grpc {
            *dialect = if path.operation().is_some() { dialect.clone() } else { Dialect::Plain };
            return Err(Denial::OtherRoutesClosed.into());
        }
        // No route of an app's own is called message:send, or names one of the agent's tasks.
        let is_a2a = is_endpoint
            || path == A2aPath::Grpc
            || path.operation() == Some(Operation::SendMessage)
            || matches!(path, A2aPath::Enveloped { .. })
            || !is_list && self.names_known_task(server).await?;
        let is_announced = is_a2a && (path != A2aPath::Other || self.media().is_json());
        let start = if is_announced { Bytes::new() } else { body::read_start(client).await? };
        let (mut reading, body) = if is_announced || is_a2a && body::may_be_json(&start) != Some(false) {
            self.scan(client, || path.reading(), start).await?
        } else {
            let (body, call) = self.read_any_body(client, start, !is_list).await?;
            match call {
                Ok(reading) => (reading, body),
                Err(_) if closed && (path != A2aPath::Card || !client.is_body_empty()) => {
                    return Err(Denial::OtherRoutesClosed.into());
                }
                Err(why) => {
                    *dialect = if is_endpoint { dialect.clone() } else { Dialect::Plain };
                    return self.as_other_route(&path, is_list, body, why);
                }
            }
        };
        // A call whose path only looks like REST is JSON-RPC.
        let path = if is_a2a { path } else { A2aPath::Other };
        let ask = self.ask_of_call(&path, &mut reading, &body, dialect);
        let mut ask = if is_a2a { ask } else { ask.map_err(with_remedy) }?;
        // Any agent but kagent's may take plain text for the answer that a waiting task asks for.
        ask.could_approve = ask.continued.is_some() || reading.has_unknown_member;
        let is_known_call = !matches!(ask.operation, Operation::Unrelated | Operation::UnknownMethod);
        if closed && !(is_known_call && (is_endpoint || ask.operation == Operation::Grpc)) {
            return Err(Denial::OtherRoutesClosed.into());
        }
        // What a call says to the agent is no name of a session, but another route may read any of it as one.
        let is_plain_call = is_known_call && !reading.has_other_members;
        let search = BodySearch { compression: None, is_form: false, passes_at_endpoint: is_plain_call, if_call: None };
        let body_search = (!is_plain_call || !is_endpoint).then_some(search);
        if !is_plain_call && !is_endpoint {
            ask.irregular.get_or_insert_with(|| "The call has members that A2A does not define.".into());
        }
        Ok(Classified {
            ask,
            body,
            other_route: Some(OtherRoute { path: !is_endpoint, may_be_endpoint: is_known_call, body: body_search }),
        })
    }

    fn as_other_route(&self, path: &A2aPath, is_list: bool, body: Body, why: Refusal) -> Result<Classified, Refusal> {
        let operation = match path {
            _ if is_list => Operation::ListConversations,
            A2aPath::Card => Operation::GetCard,
            A2aPath::Rest { operation: Operation::ListTasks, .. } => Operation::MaybeListTasks,
            _ => Operation::Unrelated,
        };
        let compression = self.media().compression().map_err(with_remedy)?;
        let search = BodySearch {
            compression,
            is_form: self.media().is_form(),
            passes_at_endpoint: false,
            if_call: Some(with_remedy(why)),
        };
        Ok(Classified {
            ask: Ask::new(operation),
            body,
            other_route: Some(OtherRoute {
                path: true,
                may_be_endpoint: operation == Operation::GetCard,
                body: Some(search),
            }),
        })
    }

    /// Holds a body, or its start. Also gives the call that it is, or why it cannot be judged as one.
    async fn read_any_body(
        &self,
        client: &mut ServerSession,
        start: Bytes,
        takes_calls: bool,
    ) -> Result<(Body, Result<Reading, Refusal>), Refusal> {
        let (media, max_body) = (self.media(), self.app.config.limits.max_body);
        if start.is_empty() && client.is_body_done() {
            return Ok((Body::Unread(start), Err(Refusal::ambiguous("The request has no body."))));
        }
        let is_compressed = media.compression().map_err(with_remedy)?.is_some();
        let has_fields =
            media.is_json() || media.is_form() || media.is_multipart() || body::may_be_json(&start) != Some(false);
        if has_fields || is_compressed {
            media.check_searchable().map_err(with_remedy)?;
        }
        let limit = match body::declared_length(client) {
            Some(length) if length > max_body => 0,
            length if has_fields || is_compressed || length.is_some_and(|length| length <= SMALL_BODY) => max_body,
            _ => 0,
        };
        let (mut spool, mut scanner) = (self.new_spool(), Scanner::new(A2aPath::Other.reading()));
        let mut scanned = media.check_plain_utf8();
        let scan = |chunk: &[u8]| {
            scanned = scanned.clone().and_then(|()| scanner.feed(chunk).map_err(invalid_json));
            Ok(())
        };
        if !body::fill(client, &mut spool, start, limit, scan).await? && !client.is_body_done() {
            return Ok((Body::Started(spool), Err(Refusal::too_large(max_body))));
        }
        if spool.length() > max_body {
            scanned = Err(Refusal::too_large(max_body));
        }
        let mut call =
            scanned.and_then(|()| scanner.finish().map_err(invalid_json)).and_then(|reading| {
                match reading.method.as_deref().is_some_and(is_a2a_method) {
                    true if takes_calls => Ok(reading),
                    _ if reading.batch => Err(Denial::Unjudgeable("a batch of calls").into()),
                    _ => Err(Refusal::ambiguous("The request body could be taken for an A2A call.")),
                }
            });
        let slots = call.as_mut().map(|reading| std::mem::take(&mut reading.slots)).unwrap_or_default();
        Ok((Body::Held(spool, slots.into()), call))
    }

    /// Its answer loses its body wherever that could be a session's.
    async fn read_preflight(&self, server: &A2aServer, closed: bool) -> Result<Classified, Refusal> {
        let method = self.request.headers.get(header::ACCESS_CONTROL_REQUEST_METHOD);
        let method = method.and_then(|name| Method::from_bytes(name.as_bytes()).ok()).unwrap_or_default();
        let segments = self.target.segments();
        let path = A2aPath::of(&method, &segments);
        if closed && path != A2aPath::Card && !self.is_endpoint(server, &method, &path, closed).await? {
            return Err(Denial::OtherRoutesClosed.into());
        }
        let could_show_session = closed
            || self.is_list_route(server)
            || segments.iter().any(|segment| segment.eq_ignore_ascii_case("tasks"))
            || !uuids::within(self.request.raw_path()).is_empty();
        let ask = Ask::new(if could_show_session { Operation::Preflight } else { Operation::Unrelated });
        Ok(Classified { ask, body: Body::Unread(Bytes::new()), other_route: None })
    }

    fn is_list_route(&self, server: &A2aServer) -> bool {
        let is_listed = |segments: Vec<&str>| {
            is_langgraph_search(&segments) || server.routes.list_route.iter().any(|route| route.matches(&segments))
        };
        is_listed(self.target.segments()) || self.target.lenient_segments().is_some_and(is_listed)
    }

    /// The agent is asked for its cards only where the answer decides what becomes of the request.
    async fn is_endpoint(
        &self,
        server: &A2aServer,
        method: &Method,
        path: &A2aPath,
        closed: bool,
    ) -> Result<bool, Refusal> {
        if path.operation().is_none() && (*path != A2aPath::Other || method != Method::POST) {
            return Ok(false);
        }
        let endpoint = path.endpoint(self.target, self.declared_version());
        if server.endpoints.is_known(&endpoint).await {
            return Ok(true);
        }
        let sends = path.operation() == Some(Operation::SendMessage);
        if !closed && (sends || endpoint.binding == Binding::JsonRpc) {
            return Ok(false);
        }
        let voice = Voice { query: None, ..Voice::of_caller(&self.request.headers, self.target) };
        if server.endpoints.discover(&endpoint, &voice).await {
            return Ok(true);
        }
        // The last segment before a REST operation may be a tenant that is on no card.
        match endpoint.place().rsplit_once('/').filter(|_| closed && endpoint.binding == Binding::Rest) {
            Some((base, _)) if sends || self.names_known_task(server).await? => {
                Ok(server.endpoints.is_known(&Endpoint { path: base.to_owned(), ..endpoint.clone() }).await)
            }
            _ => Ok(false),
        }
    }

    async fn names_known_task(&self, server: &A2aServer) -> Result<bool, Refusal> {
        let segments = self.target.segments();
        let tasks: Vec<TaskId> = tasks_in_path(&segments).filter_map(|id| TaskId::parse(id).ok()).collect();
        // An operation's own task is among the last, after any mount and tenant.
        for task in tasks.iter().rev().take(3) {
            if server.sessions.task_session(task).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
