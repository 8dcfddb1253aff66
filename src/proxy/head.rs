//! The one place where the backend's request is built.

use bytes::Bytes;
use http::{HeaderValue, header};
use pingora_http::RequestHeader;

use super::cors::asked_of_backend;
use super::exchange::{Exchange, ResponseMode};
use crate::a2a::splice::Edit;
use crate::backend::{Body, GrpcCall};
use crate::http::grpc::{self, Protocol};
use crate::http::headers::{HOP_BY_HOP, nominated, websocket_upgrade};
use crate::http::request::Request;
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
pub fn head(exchange: &Exchange<'_>, payload: &Payload) -> Result<RequestHeader, Refusal> {
    let head = match exchange.permit() {
        Some(permit) => as_owner(exchange, permit)?,
        None => as_sent(exchange).map_err(unbuildable)?,
    };
    finish(exchange, head, payload).map_err(unbuildable)
}

fn unbuildable(_: Box<pingora_core::Error>) -> Refusal {
    Refusal::bad_request("invalid_http", "The request's path or headers cannot be passed on.")
}

fn as_sent(exchange: &Exchange<'_>) -> pingora_core::Result<RequestHeader> {
    let (request, mount) = (&exchange.request.head, &exchange.backend_url().path);
    let mut head = request.clone();
    for name in HOP_BY_HOP.into_iter().chain(["expect"]).chain(nominated(&request.headers)) {
        head.remove_header(name);
    }
    for name in request.headers.keys() {
        let is_backends = exchange.request.has_backends_token && name == "x-share-token";
        if resembles(name.as_str(), "x-share-token") && !is_backends || resembles(name.as_str(), "x-share-passcode") {
            head.remove_header(name);
        }
    }
    if let Some(upgrade) = websocket_upgrade(&request.headers) {
        head.insert_header(header::CONNECTION, "Upgrade")?;
        head.insert_header(header::UPGRADE, upgrade)?;
    }
    match asked_of_backend(exchange.request) {
        Some(asked) if asked.is_empty() => drop(head.remove_header(&header::ACCESS_CONTROL_REQUEST_HEADERS)),
        Some(asked) => head.insert_header(header::ACCESS_CONTROL_REQUEST_HEADERS, asked)?,
        None => {}
    }
    if !mount.is_empty() {
        head.set_raw_path(&[mount.as_bytes(), request.raw_path()].concat())?;
    }
    Ok(head)
}

/// Only allow-listed headers and query parameters reach the backend.
fn as_owner(exchange: &Exchange<'_>, permit: &Permit) -> Result<RequestHeader, Refusal> {
    let Request { head: request, target, .. } = exchange.request;
    let lent = target.parameters().filter(|(key, _)| LENT_PARAMETERS.iter().any(|known| resembles(key, known)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(lent).finish();
    let path =
        format!("{}{}{}{query}", exchange.backend_url().path, target.path, if query.is_empty() { "" } else { "?" });
    let mut head =
        RequestHeader::build_no_case(request.method.clone(), path.as_bytes(), Some(16)).map_err(unbuildable)?;

    let credentials =
        exchange.sharing.backend.sessions.impersonate(permit.admission().principal(), Some(exchange.request))?;
    let allowed = request
        .headers
        .iter()
        .filter(|(name, _)| LENT_HEADERS.contains(&name.as_str()) && !credentials.headers.contains_key(*name));
    for (name, value) in allowed.chain(&credentials.headers) {
        head.append_header(name, value).map_err(unbuildable)?;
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

fn finish(exchange: &Exchange<'_>, mut head: RequestHeader, payload: &Payload) -> pingora_core::Result<RequestHeader> {
    head.set_version(http::Version::HTTP_11);
    let named = head.headers.get(header::HOST).cloned();
    if named.is_none() || exchange.names_upstream() {
        if let Some(named) = named.filter(|_| !head.headers.contains_key("x-forwarded-host")) {
            head.insert_header("x-forwarded-host", named)?;
        }
        head.insert_header(header::HOST, exchange.backend_url().authority.as_str())?;
    }
    if exchange.response_mode() != ResponseMode::Pass {
        // A 304 would keep alive a copy that was not rewritten, or rewritten for another address.
        for name in [header::ACCEPT_ENCODING, header::RANGE, header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE] {
            head.remove_header(&name);
        }
    }
    if let Some(call) = exchange.grpc {
        for_grpc(call, &mut head)?;
    }
    let length = match payload {
        Payload::Held(..) | Payload::Whole(_) if exchange.goes_as_grpc() => {
            head.remove_header(&header::CONTENT_LENGTH);
            return Ok(head);
        }
        Payload::Held(spool, edit) => edit.new_length(spool.length()),
        Payload::Whole(bytes) => bytes.len() as u64,
        Payload::None if head.method == http::Method::POST => 0,
        Payload::None | Payload::Live(_) | Payload::Started(_) => return Ok(head),
    };
    head.remove_header(&header::TRANSFER_ENCODING);
    head.insert_header(header::CONTENT_LENGTH, length)?;
    Ok(head)
}

fn for_grpc(call: GrpcCall, head: &mut RequestHeader) -> pingora_core::Result<()> {
    let protocol = if call.goes_as_grpc { Protocol::Grpc } else { Protocol::Web };
    if protocol != call.protocol {
        head.insert_header(header::CONTENT_TYPE, protocol.retype(&head.headers))?;
        head.remove_header(&header::ACCEPT);
    }
    if call.method.is_some() {
        // A server compresses its answer if the call could have been compressed.
        head.remove_header(&grpc::ENCODING);
        head.insert_header(grpc::ACCEPT_ENCODING, HeaderValue::from_static("identity"))?;
    }
    if call.method.is_some() || protocol != call.protocol {
        head.remove_header(&header::ACCEPT_ENCODING);
    }
    Ok(())
}
