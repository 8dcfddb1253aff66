//! Writes the answers that are our own.

use futures_util::StreamExt;
use futures_util::future::OptionFuture;
use http::{HeaderValue, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::ResponseHeader;

use super::listener::Reuse;
use crate::a2a::error::Dialect;
use crate::api::{Content, CutOff, Response, json_response};
use crate::metrics::{METRICS, Open};
use crate::refusal::Refusal;

/// The text of a status line.
#[derive(Clone)]
struct Reason(String);

pub fn refusal_response(refusal: &Refusal, dialect: &Dialect) -> Response {
    let mut response = json_response(refusal.status, &dialect.body(refusal));
    response.headers_mut().extend(refusal.retry_after.map(|seconds| (header::RETRY_AFTER, seconds.into())));
    if !matches!(dialect, Dialect::Plain) {
        // The Go and the Python 0.3 SDK show the status line of an error, and never its body.
        let printable = refusal.sentence.chars().filter(|c| matches!(c, ' '..='~')).take(200);
        response.extensions_mut().insert(Reason(printable.collect()));
    }
    response
}

/// Sends a whole answer of our own.
pub async fn respond(client: &mut ServerSession, mut response: Response) -> Reuse {
    let cut_off = OptionFuture::from(response.extensions_mut().remove::<CutOff>().map(|cut_off| cut_off.0));
    let written = tokio::select! {
        written = write(client, response) => written.is_ok(),
        Some(()) = cut_off => false,
    };
    if written && client.drain_request_body().await.is_ok() { Reuse::Keep } else { Reuse::Abort }
}

pub(super) async fn write(client: &mut ServerSession, response: Response) -> pingora_core::Result<()> {
    let (mut parts, body) = response.into_parts();
    match &body {
        Content::Whole(bytes) => parts.headers.insert(header::CONTENT_LENGTH, bytes.len().into()),
        Content::Stream(_) if client.req_header().version != http::Version::HTTP_11 => None,
        Content::Stream(_) => parts.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    let reason = parts.extensions.remove::<Reason>();
    let mut head = ResponseHeader::from(parts);
    head.set_reason_phrase(reason.as_ref().map(|reason| reason.0.as_str()))?;
    client.write_response_header(Box::new(head)).await?;
    let mut chunks = match body {
        Content::Whole(bytes) => return client.write_response_body(bytes, true).await,
        Content::Stream(chunks) => chunks,
    };
    let _open = Open::in_gauge(&METRICS.streams);
    loop {
        tokio::select! {
            chunk = chunks.next() => match chunk {
                Some(chunk) => client.write_response_body(chunk, false).await?,
                None => return Ok(()),
            },
            // Fails when the client hangs up.
            idle = client.read_body_or_idle(true) => drop(idle?),
        }
    }
}
