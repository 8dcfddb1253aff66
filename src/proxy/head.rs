//! The one place where the backend's request is built.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, header};

use super::cors::asked_of_backend;
use super::exchange::{Exchange, ResponseMode};
use crate::a2a::splice::Edit;
use crate::backend::{Body, GrpcCall};
use crate::http::grpc::{self, Protocol};
use crate::http::head::Head;
use crate::http::headers::{is_hop_by_hop, nominated, websocket_upgrade};
use crate::http::request::{PASSCODE, Request, TOKEN};
use crate::http::spool::Spool;
use crate::model::keys::resembles;
use crate::model::{Operation, Refusal};
use crate::policy::Permit;

pub enum Payload {
    None,
    /// That of a small call that only reads, which can so be sent again.
    Whole(Bytes),
    /// These bytes, and then the rest as the client sends it.
    Live(Bytes),
    Started(Spool),
    Held(Spool, Edit),
}

/// All of a visitor's headers that go on beside the owner's identity. Any other might name a user.
const LENT_HEADERS: [&str; 20] = [
    "host",
    "accept",
    "accept-language",
    "cache-control",
    "content-type",
    "last-event-id",
    "origin",
    "user-agent",
    "a2a-version",
    "a2a-extensions",
    "x-a2a-extensions",
    "grpc-timeout",
    "x-grpc-web",
    "traceparent",
    "tracestate",
    "x-request-id",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-forwarded-prefix",
];

/// The same for the query: kagent's paging, and the parameters of A2A's REST binding.
const LENT_PARAMETERS: [&str; 11] = [
    "order",
    "after",
    "limit",
    "A2A-Version",
    "contextId",
    "historyLength",
    "includeArtifacts",
    "pageSize",
    "pageToken",
    "status",
    "statusTimestampAfter",
];

/// The body that the backend gets.
pub fn payload(exchange: &Exchange<'_>, body: Body) -> Result<Payload, Refusal> {
    let payload = match (exchange.permit(), body) {
        (Some(permit), body) => lent_payload(exchange, permit, body)?,
        (None, Body::Unread(start)) => Payload::Live(start),
        (None, Body::Started(spool)) => Payload::Started(spool),
        (None, Body::Held(spool, _) | Body::Protobuf(spool, _)) => Payload::Held(spool, Edit::default()),
    };
    let small = if let Payload::Held(spool, _) = &payload { spool.in_memory() } else { None };
    let copy = small.filter(|_| exchange.is_safe() && exchange.intent.operation != Operation::SendMessage);
    Ok(copy.map(|bytes| Payload::Whole(Bytes::copy_from_slice(bytes))).unwrap_or(payload))
}

/// The head that the backend gets.
pub fn head<'a>(exchange: &Exchange<'a>, payload: &Payload) -> Result<Head<'a>, Refusal> {
    let mut head = match exchange.permit() {
        Some(permit) => as_owner(exchange, permit)?,
        None => as_sent(exchange.request),
    };
    let mount = &exchange.backend_url().path;
    if !mount.is_empty() {
        head.target = [mount.as_bytes(), &head.target].concat().into();
    }
    finish(exchange, &mut head, payload);
    Ok(head)
}

/// The request with those of its headers that `passes`.
fn with_headers<'a>(request: &'a Request, passes: impl Fn(&HeaderName) -> bool) -> Head<'a> {
    let mut headers = Vec::with_capacity(request.headers().len() + 4);
    headers.extend(request.head.spelled(passes));
    Head { method: request.method(), target: request.target.as_bytes(), headers }
}

fn as_sent(request: &Request) -> Head<'_> {
    let nominated = Vec::from_iter(nominated(request.headers()));
    let mut head = with_headers(request, |name| {
        let (text, is_backends) = (name.as_str(), request.has_backends_token && name == TOKEN);
        let is_ours = resembles(text, TOKEN.as_str()) && !is_backends || resembles(text, PASSCODE.as_str());
        let is_for_this_hop = is_hop_by_hop(name.as_ref()) || nominated.iter().any(|it| it.eq_ignore_ascii_case(text));
        !is_ours && !is_for_this_hop && name != header::EXPECT
    });
    if let Some(upgrade) = websocket_upgrade(request.headers()) {
        head.add(header::CONNECTION, HeaderValue::from_static("Upgrade"));
        head.add(header::UPGRADE, upgrade.clone());
    }
    match asked_of_backend(request).map(HeaderValue::try_from) {
        Some(Ok(asked)) if !asked.is_empty() => head.set(header::ACCESS_CONTROL_REQUEST_HEADERS, asked),
        Some(_) => head.remove(&header::ACCESS_CONTROL_REQUEST_HEADERS),
        None => {}
    }
    head
}

/// Only allow-listed headers and query parameters reach the backend.
fn as_owner<'a>(exchange: &Exchange<'a>, permit: &Permit) -> Result<Head<'a>, Refusal> {
    let (request, target) = (exchange.request, &exchange.request.target);
    let owners = exchange.sharing.backend.sessions.impersonate(permit.admission().principal(), Some(request))?.headers;
    let mut head = with_headers(request, |name| LENT_HEADERS.contains(&name.as_str()) && !owners.contains_key(name));
    owners.iter().for_each(|(name, value)| head.add(name.clone(), value.clone()));
    head.target = target.path.as_bytes().into();
    if target.query.is_some() {
        let lent = target.parameters().filter(|(key, _)| LENT_PARAMETERS.iter().any(|known| resembles(key, known)));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(lent).finish();
        head.target = [&*target.path, if query.is_empty() { "" } else { "?" }, &query].concat().into_bytes().into();
    }
    Ok(head)
}

/// Only a body that was inspected goes on as the owner, and a message only with its sender's name.
fn lent_payload(exchange: &Exchange<'_>, permit: &Permit, body: Body) -> Result<Payload, Refusal> {
    match (exchange.intent.operation, body) {
        (Operation::SendMessage, body) => {
            let no_message = || Refusal::bad_request("invalid_json", "The call has no message.");
            let (sender, session) = (permit.admission().name(), permit.session().id.as_str());
            let (spool, edit) = match body {
                Body::Held(spool, slots) => (spool, slots.edit(sender, session)),
                Body::Protobuf(spool, slots) => (spool, slots.edit(sender, session)),
                Body::Unread(_) | Body::Started(_) => return Err(no_message()),
            };
            Ok(Payload::Held(spool, edit.ok_or_else(no_message)?))
        }
        (_, Body::Held(spool, _) | Body::Protobuf(spool, _)) => Ok(Payload::Held(spool, Edit::default())),
        (_, Body::Unread(_) | Body::Started(_)) => Ok(Payload::None),
    }
}

fn finish(exchange: &Exchange<'_>, head: &mut Head<'_>, payload: &Payload) {
    const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
    if head.get(&header::HOST).is_none() || exchange.names_upstream() {
        if let (Some(named), None) = (head.get(&header::HOST), head.get(&FORWARDED_HOST)) {
            head.add(FORWARDED_HOST, named.clone());
        }
        head.set(header::HOST, exchange.backend_url().host_header());
    }
    if exchange.response_mode() != ResponseMode::Pass {
        // A 304 would keep alive a copy that was not rewritten, or rewritten for another address.
        for name in [header::ACCEPT_ENCODING, header::RANGE, header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE] {
            head.remove(&name);
        }
    }
    if exchange.request.has_backends_token && exchange.is_for_visitor() {
        head.remove(&header::ACCEPT_ENCODING);
    }
    if let Some(call) = exchange.grpc {
        for_grpc(exchange.request, call, head);
    }
    let length = match payload {
        Payload::Held(..) | Payload::Whole(_) if exchange.goes_as_grpc() => {
            return head.remove(&header::CONTENT_LENGTH);
        }
        Payload::Held(spool, edit) => edit.new_length(spool.length()),
        Payload::Whole(bytes) => bytes.len() as u64,
        Payload::None if head.method == http::Method::POST => 0,
        Payload::None | Payload::Live(_) | Payload::Started(_) => return,
    };
    head.remove(&header::TRANSFER_ENCODING);
    head.set(header::CONTENT_LENGTH, length.into());
}

fn for_grpc(request: &Request, call: GrpcCall, head: &mut Head<'_>) {
    let protocol = if call.goes_as_grpc { Protocol::Grpc } else { Protocol::Web };
    if protocol != call.protocol {
        head.set(header::CONTENT_TYPE, protocol.retype(request.headers()));
        head.remove(&header::ACCEPT);
    }
    if call.method.is_some() {
        // A server compresses its answer if the call could have been compressed.
        head.remove(&grpc::ENCODING);
        head.set(grpc::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    }
    if call.method.is_some() || protocol != call.protocol {
        head.remove(&header::ACCEPT_ENCODING);
    }
}
