//! Request heads: what we take from a client, and the one place where the backend's is built.

use http::{HeaderMap, HeaderValue, StatusCode, header};
use pingora_http::RequestHeader;

use super::body::Body;
use super::relay::Payload;
use super::rewrite::Rewriter;
use crate::a2a::keys::resembles;
use crate::a2a::splice::Edit;
use crate::identity::Identity;
use crate::model::Operation;
use crate::policy::Permit;
use crate::refusal::Refusal;

/// Twice what a login with 150 groups needs.
const MAX_HEADERS: usize = 128 * 1024;

/// The headers that concern one connection only.
pub const HOP_BY_HOP: [&str; 6] = ["connection", "keep-alive", "proxy-connection", "te", "trailer", "upgrade"];

/// All of a visitor's headers that go on beside the owner's identity. Any other might name a user.
const LENT_HEADERS: [&str; 18] = [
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

/// The headers that `Connection` declares to be for this hop only.
pub fn nominated(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    headers
        .get_all(header::CONNECTION)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|list| list.split(','))
        .map(str::trim)
}

/// An offer of any other upgrade is dropped: h2c would be a tunnel for requests that we never see.
pub fn websocket_upgrade(headers: &HeaderMap) -> Option<&HeaderValue> {
    headers.get(header::UPGRADE).filter(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// Refuses a head that would mean something else by the time it reached the backend.
pub fn check(request: &RequestHeader, identity: &Identity) -> Result<(), Refusal> {
    let headers = &request.headers;
    if headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum::<usize>() > MAX_HEADERS {
        let sentence = "The request's headers are larger than 128 KiB.";
        return Err(Refusal::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "headers_too_large", sentence));
    }
    let codings = headers.get_all(header::TRANSFER_ENCODING);
    if codings.iter().enumerate().any(|(index, value)| index > 0 || !value.as_bytes().eq_ignore_ascii_case(b"chunked"))
    {
        return Err(Refusal::ambiguous("The only Transfer-Encoding that is taken is chunked."));
    }
    let judged = ["host", "content-length", "content-type", "transfer-encoding", "a2a-version"];
    if nominated(headers).any(|name| identity.reads(name) || judged.iter().any(|it| it.eq_ignore_ascii_case(name))) {
        return Err(Refusal::ambiguous("The Connection header asks to drop a header that access depends on."));
    }
    if request.method == http::Method::CONNECT {
        return Err(Refusal::method_not_allowed());
    }
    Ok(())
}

/// The request that the backend gets. `plain_answer` asks for an answer that we can read.
pub fn for_upstream(
    judged: &Rewriter<'_>,
    body: Body,
    plain_answer: bool,
) -> Result<(RequestHeader, Payload), Refusal> {
    let (head, payload) = match judged.permit {
        Some(permit) => (as_owner(judged, permit)?, lent_payload(judged, permit, body)?),
        None => {
            let payload = match body {
                Body::Unread(start) => Payload::Live(start),
                Body::Started(spool) => Payload::Started(spool),
                Body::Held(spool, _) => Payload::Held(spool, Edit::default()),
            };
            (as_sent(judged).map_err(unbuildable)?, payload)
        }
    };
    Ok((finish(judged, head, &payload, plain_answer).map_err(unbuildable)?, payload))
}

fn unbuildable(_: Box<pingora_core::Error>) -> Refusal {
    Refusal::bad_request("invalid_http", "The request's path or headers cannot be passed on.")
}

fn as_sent(judged: &Rewriter<'_>) -> pingora_core::Result<RequestHeader> {
    let (request, mount) = (judged.request, &judged.app.config.upstream.path);
    let mut head = request.clone();
    for name in HOP_BY_HOP.into_iter().chain(["expect"]).chain(nominated(&request.headers)) {
        head.remove_header(name);
    }
    for name in request.headers.keys() {
        if resembles(name.as_str(), "x-share-token") || resembles(name.as_str(), "x-share-passcode") {
            head.remove_header(name);
        }
    }
    if let Some(upgrade) = websocket_upgrade(&request.headers) {
        head.insert_header(header::CONNECTION, "Upgrade")?;
        head.insert_header(header::UPGRADE, upgrade)?;
    }
    if !mount.is_empty() {
        head.set_raw_path(&[mount.as_bytes(), request.raw_path()].concat())?;
    }
    Ok(head)
}

/// Starts from nothing, so that only what is listed reaches the backend.
fn as_owner(judged: &Rewriter<'_>, permit: &Permit) -> Result<RequestHeader, Refusal> {
    let Rewriter { app, request, target, .. } = judged;
    let lent = target.parameters().filter(|(key, _)| LENT_PARAMETERS.iter().any(|known| resembles(key, known)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(lent).finish();
    let path = format!("{}{}{}{query}", app.config.upstream.path, target.path, if query.is_empty() { "" } else { "?" });
    let mut head =
        RequestHeader::build_no_case(request.method.clone(), path.as_bytes(), Some(16)).map_err(unbuildable)?;

    let voice = app.backend.speak_as(permit.admission().mandate(), &request.headers)?;
    let kept = request
        .headers
        .iter()
        .filter(|(name, _)| LENT_HEADERS.contains(&name.as_str()) && !voice.headers.contains_key(*name));
    for (name, value) in kept.chain(&voice.headers) {
        head.append_header(name, value).map_err(unbuildable)?;
    }
    Ok(head)
}

/// Only a body that was judged goes on as the owner, and a message only with its sender's name.
fn lent_payload(judged: &Rewriter<'_>, permit: &Permit, body: Body) -> Result<Payload, Refusal> {
    match (judged.ask.operation, body) {
        (Operation::SendMessage, body) => {
            let no_message = || Refusal::bad_request("invalid_json", "The call has no message.");
            let Body::Held(spool, slots) = body else { return Err(no_message()) };
            let edit = slots.edit(permit.admission().name(), permit.session().id.as_str());
            Ok(Payload::Held(spool, edit.ok_or_else(no_message)?))
        }
        (_, Body::Held(spool, _)) => Ok(Payload::Held(spool, Edit::default())),
        (_, Body::Unread(_) | Body::Started(_)) => Ok(Payload::None),
    }
}

fn finish(
    judged: &Rewriter<'_>,
    mut head: RequestHeader,
    payload: &Payload,
    plain_answer: bool,
) -> pingora_core::Result<RequestHeader> {
    head.set_version(http::Version::HTTP_11);
    if !head.headers.contains_key(header::HOST) {
        head.insert_header(header::HOST, judged.app.config.upstream.authority.as_str())?;
    }
    if plain_answer {
        // A 304 would keep alive a copy that was not rewritten, or rewritten for another address.
        for name in [header::ACCEPT_ENCODING, header::RANGE, header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE] {
            head.remove_header(&name);
        }
    }
    let length = match payload {
        Payload::Held(spool, edit) => edit.new_length(spool.length()),
        Payload::None if head.method == http::Method::POST => 0,
        Payload::None | Payload::Live(_) | Payload::Started(_) => return Ok(head),
    };
    head.remove_header(&header::TRANSFER_ENCODING);
    head.insert_header(header::CONTENT_LENGTH, length)?;
    Ok(head)
}
