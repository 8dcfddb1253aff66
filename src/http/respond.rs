//! Writes the answers that are our own.

use futures_util::StreamExt;
use futures_util::future::OptionFuture;
use http::{HeaderValue, Method, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::ResponseHeader;

use super::response::{CutOff, Reason, Response, ResponseBody};
use crate::runtime::metrics::{METRICS, Open};

/// Whether an answer was finished, so that the connection can take another request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reuse {
    Keep,
    Abort,
}

/// Sends a whole answer of our own.
pub async fn respond(client: &mut ServerSession, mut response: Response) -> Reuse {
    let cut_off = OptionFuture::from(response.extensions_mut().remove::<CutOff>().map(|cut_off| cut_off.0));
    let written = tokio::select! {
        written = write_response(client, response) => written.is_ok(),
        Some(()) = cut_off => false,
    };
    if written && client.drain_request_body().await.is_ok() { Reuse::Keep } else { Reuse::Abort }
}

/// In HTTP/2 it ends the stream, as gRPC requires of a head with a status.
pub async fn write_only_head(client: &mut ServerSession, head: Box<ResponseHeader>) -> pingora_core::Result<()> {
    if let ServerSession::H2(stream) = client {
        return stream.write_response_header(head, true);
    }
    client.write_response_header(head).await?;
    client.finish_body().await
}

pub async fn write_response(client: &mut ServerSession, response: Response) -> pingora_core::Result<()> {
    let (mut parts, body) = response.into_parts();
    match &body {
        ResponseBody::Whole(bytes) => parts.headers.insert(header::CONTENT_LENGTH, bytes.len().into()),
        ResponseBody::Stream(_) if client.req_header().version != http::Version::HTTP_11 => None,
        ResponseBody::Stream(_) => parts.headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    let reason = parts.extensions.remove::<Reason>();
    let mut head = ResponseHeader::from(parts);
    head.set_reason_phrase(reason.as_ref().map(|reason| reason.0.as_str()))?;
    // In HTTP/1.1 pingora itself leaves out the body, and the request may have been unreadable.
    let is_to_head = client.is_http2() && client.req_header().method == Method::HEAD;
    if is_to_head || matches!(&body, ResponseBody::Whole(bytes) if bytes.is_empty()) {
        return write_only_head(client, Box::new(head)).await;
    }
    client.write_response_header(Box::new(head)).await?;
    let mut chunks = match body {
        ResponseBody::Whole(bytes) => return client.write_response_body(bytes, true).await,
        ResponseBody::Stream(chunks) => chunks,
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
