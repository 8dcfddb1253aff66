//! Tells a plain agent's A2A from the routes that its framework serves beside it.

use bytes::Bytes;
use http::{Method, header};
use pingora_core::protocols::http::ServerSession;

use super::config::OtherRoutes;
use super::id_search::{BodySearch, OtherRoute, RouteInspection, with_remedy};
use super::list_filter::is_langgraph_search;
use super::server::A2aServer;
use crate::a2a::disguise::is_a2a_method;
use crate::a2a::error::Dialect;
use crate::a2a::request::ScannedBody;
use crate::a2a::route::{A2aPath, tasks_in_path};
use crate::a2a::scanner::Scanner;
use crate::a2a::version::declared_version;
use crate::backend::classified::Classified;
use crate::backend::credentials::Credentials;
use crate::backend::reader::{Body, RequestReader, invalid_json};
use crate::http::body;
use crate::http::headers::websocket_upgrade;
use crate::model::{Binding, Endpoint, Intent, Obstacle, Operation, Refusal, TaskId, uuids};
use crate::policy::Denial;

/// A body that is no JSON or form is held before it goes on only if it says that it is this small.
const SMALL_BODY: u64 = 1 << 20;

pub struct RouteClassifier<'a> {
    pub server: &'a A2aServer,
    pub reader: RequestReader<'a>,
}

impl<'a> RouteClassifier<'a> {
    fn searched(&self, intent: Intent, body: Body, route: OtherRoute) -> Classified<'a> {
        let inspection = RouteInspection { server: self.server, request: self.reader.request, route };
        Classified { inspection: Some(Box::new(inspection)), ..Classified::new(intent, body) }
    }

    pub async fn classify(
        &self,
        client: &mut ServerSession,
        path: A2aPath,
        dialect: &mut Dialect,
    ) -> Result<Classified<'a>, Refusal> {
        let closed = self.server.routes.other_routes == OtherRoutes::Closed;
        if closed && websocket_upgrade(self.reader.request.headers()).is_some() {
            return Err(Denial::OtherRoutesClosed.into());
        }
        if self.reader.is_preflight(client) {
            return self.read_preflight(closed).await;
        }
        let is_list = self.is_list_route();
        let is_endpoint = !is_list && self.is_endpoint(self.reader.request.method(), &path, closed).await?;
        if closed && !is_endpoint && path != A2aPath::Card && path != A2aPath::Grpc {
            *dialect = if path.operation().is_some() { dialect.clone() } else { Dialect::Plain };
            return Err(Denial::OtherRoutesClosed.into());
        }
        // No route of an app's own is called message:send, or names one of the agent's tasks.
        let is_a2a = is_endpoint
            || path == A2aPath::Grpc
            || path.operation() == Some(Operation::SendMessage)
            || matches!(path, A2aPath::Enveloped { .. })
            || !is_list && self.names_known_task().await?;
        let is_announced = is_a2a && (path != A2aPath::Other || self.reader.media().is_json());
        let start = if is_announced { Bytes::new() } else { body::read_start(client).await? };
        let (mut call, body) = if is_announced || is_a2a && body::may_be_json(&start) != Some(false) {
            self.reader.scan(client, || path.reader(), start).await?
        } else {
            let (body, call) = self.read_any_body(client, start, !is_list).await?;
            match call {
                Ok(call) => (call, body),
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
        let intent = self.reader.intent_of_call(&path, &mut call, &body, dialect);
        let mut intent = if is_a2a { intent } else { intent.map_err(with_remedy) }?;
        intent.may_answer_in_words();
        intent.message.iter_mut().for_each(|message| message.could_approve |= call.has_unknown_member);
        let is_known_call = !matches!(intent.operation, Operation::Unrelated | Operation::UnknownMethod);
        if closed && !(is_known_call && (is_endpoint || intent.operation == Operation::Grpc)) {
            return Err(Denial::OtherRoutesClosed.into());
        }
        // What a call says to the agent is no name of a session, but another route may read any of it as one.
        let is_plain_call = is_known_call && !call.has_other_members;
        let search = BodySearch { compression: None, is_form: false, passes_at_endpoint: is_plain_call, if_call: None };
        let body_search = (!is_plain_call || !is_endpoint).then_some(search);
        if !is_plain_call && !is_endpoint {
            intent.obstacles.push(Obstacle::Ambiguous("The call has members that A2A does not define.".into()));
        }
        if is_endpoint && body_search.is_none() && self.reader.request.target.query.is_none() {
            return Ok(Classified::new(intent, body));
        }
        let route = OtherRoute { path: !is_endpoint, may_be_endpoint: is_known_call, body: body_search };
        Ok(self.searched(intent, body, route))
    }

    fn as_other_route(
        &self,
        path: &A2aPath,
        is_list: bool,
        body: Body,
        why: Refusal,
    ) -> Result<Classified<'a>, Refusal> {
        let operation = match path {
            _ if is_list => Operation::ListConversations,
            A2aPath::Card => Operation::GetCard,
            A2aPath::Rest { operation: Operation::ListTasks, .. } => Operation::MaybeListTasks,
            _ => Operation::Unrelated,
        };
        let compression = self.reader.media().compression().map_err(with_remedy)?;
        let search = BodySearch {
            compression,
            is_form: self.reader.media().is_form(),
            passes_at_endpoint: false,
            if_call: Some(with_remedy(why)),
        };
        let route = OtherRoute { path: true, may_be_endpoint: operation == Operation::GetCard, body: Some(search) };
        Ok(self.searched(Intent::new(operation), body, route))
    }

    /// Holds a body, or its start. Also gives the call that it is, or why it cannot be read as one.
    async fn read_any_body(
        &self,
        client: &mut ServerSession,
        start: Bytes,
        takes_calls: bool,
    ) -> Result<(Body, Result<ScannedBody, Refusal>), Refusal> {
        let (media, max_body) = (self.reader.media(), self.reader.limits.max_body);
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
        let (mut spool, mut scanner) = (self.reader.new_spool(), Scanner::new(A2aPath::Other.reader()));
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
        let mut call = scanned.and_then(|()| scanner.finish().map_err(invalid_json)).and_then(|call| {
            match call.method.as_deref().is_some_and(is_a2a_method) {
                true if takes_calls => Ok(call),
                _ if call.batch => Err(Denial::Uninspectable("a batch of calls").into()),
                _ => Err(Refusal::ambiguous("The request body could be taken for an A2A call.")),
            }
        });
        let slots = call.as_mut().map(|call| std::mem::take(&mut call.slots)).unwrap_or_default();
        Ok((Body::Held(spool, slots.into()), call))
    }

    /// Its answer loses its body wherever that could be a session's.
    async fn read_preflight(&self, closed: bool) -> Result<Classified<'a>, Refusal> {
        let method = self.reader.request.headers().get(header::ACCESS_CONTROL_REQUEST_METHOD);
        let method = method.and_then(|name| Method::from_bytes(name.as_bytes()).ok()).unwrap_or_default();
        let segments = self.reader.request.target.segments();
        let path = A2aPath::of(&method, &segments);
        if closed && path != A2aPath::Card && !self.is_endpoint(&method, &path, closed).await? {
            return Err(Denial::OtherRoutesClosed.into());
        }
        let could_show_session = closed
            || self.is_list_route()
            || segments.iter().any(|segment| segment.eq_ignore_ascii_case("tasks"))
            || !uuids::within(&self.reader.request.target.as_bytes()).is_empty();
        let intent = Intent::new(if could_show_session { Operation::Preflight } else { Operation::Unrelated });
        Ok(Classified::unread(intent))
    }

    fn is_list_route(&self) -> bool {
        let is_listed = |segments: Vec<&str>| {
            is_langgraph_search(&segments) || self.server.routes.list_route.iter().any(|route| route.matches(&segments))
        };
        is_listed(self.reader.request.target.segments())
            || self.reader.request.target.lenient_segments().is_some_and(is_listed)
    }

    /// The agent is asked for its cards only where the answer decides what becomes of the request.
    async fn is_endpoint(&self, method: &Method, path: &A2aPath, closed: bool) -> Result<bool, Refusal> {
        if path.operation().is_none() && (*path != A2aPath::Other || method != Method::POST) {
            return Ok(false);
        }
        let endpoint = path.endpoint(&self.reader.request.target, declared_version(self.reader.request));
        if self.server.endpoints.is_known(&endpoint).await {
            return Ok(true);
        }
        let sends = path.operation() == Some(Operation::SendMessage);
        if !closed && (sends || endpoint.binding == Binding::JsonRpc) {
            return Ok(false);
        }
        let credentials = Credentials::from_headers(self.reader.request);
        if self.server.endpoints.discover(&endpoint, &credentials).await {
            return Ok(true);
        }
        // The last segment before a REST operation may be a tenant that is on no card.
        match endpoint.base_path().rsplit_once('/').filter(|_| closed && endpoint.binding == Binding::Rest) {
            Some((base, _)) if sends || self.names_known_task().await? => {
                Ok(self.server.endpoints.is_known(&Endpoint { path: base.to_owned(), ..endpoint.clone() }).await)
            }
            _ => Ok(false),
        }
    }

    async fn names_known_task(&self) -> Result<bool, Refusal> {
        let segments = self.reader.request.target.segments();
        let tasks: Vec<TaskId> = tasks_in_path(&segments).filter_map(|id| TaskId::parse(id).ok()).collect();
        // An operation's own task is among the last, after any mount and tenant.
        for task in tasks.iter().rev().take(3) {
            if self.server.sessions.task_session(task).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
