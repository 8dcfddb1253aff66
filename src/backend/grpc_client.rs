//! gRPC calls of our own.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use h2::RecvStream;
use http::header::{self, HeaderValue};
use http::{HeaderMap, Request, Response};

use crate::a2a::grpc::answer::JsonAnswer;
use crate::a2a::grpc::methods::Method;
use crate::http::client::{Chunks, Failure};
use crate::http::grpc::{self, Code, Protocol};
use crate::http::grpc_inflate::Inflater;
use crate::http::head::Head;
use crate::http::http2::{Call, Http2Client, cause, send_some};

/// An answer whose head has come.
pub struct Answer {
    head: HeaderMap,
    body: RecvStream,
    inflater: Option<Inflater>,
    _counted: Arc<()>,
}

pub enum Piece {
    Messages(Bytes),
    End(Code),
}

/// The request's body is one framed message.
pub async fn call(client: &Http2Client, request: Request<Bytes>) -> Result<Answer, Failure> {
    let unsent = |cause: &str| Failure { cause: cause.to_owned(), was_sent: false };
    let (mut head, mut message) = (Head::of(&request), request.body().clone());
    head.set(header::CONTENT_TYPE, HeaderValue::from_static(Protocol::Grpc.content_type()));
    head.set(grpc::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let head = client.request(head).ok_or_else(|| unsent("its URL is not valid"))?;
    let room = client.connect().await.map_err(unsent)?;
    let Call { answer, mut body, counted } = room.call(head).map_err(|error| unsent(cause(&error)))?;
    // A server may answer before it has read all.
    while !message.is_empty() && send_some(&mut body, &mut message, true).await.is_ok() {}
    let sent = |cause: String| Failure { cause, was_sent: true };
    let (head, body) = answer.await.map_err(|error| sent(cause(&error).to_owned()))?.into_parts();
    if !head.status.is_success() || Protocol::of(&head.headers).is_none() {
        return Err(sent(format!("its answer (HTTP {}) is not gRPC", head.status.as_u16())));
    }
    Ok(Answer { inflater: Inflater::for_answer(&head.headers), head: head.headers, body, _counted: counted })
}

impl Answer {
    pub async fn next(&mut self) -> Result<Piece, String> {
        if let Some(chunk) = self.body.data().await {
            let chunk = chunk.map_err(|error| cause(&error))?;
            let _ = self.body.flow_control().release_capacity(chunk.len());
            return Ok(Piece::Messages(match &mut self.inflater {
                Some(inflater) => inflater.feed(&chunk)?,
                None => chunk,
            }));
        }
        let code = match Code::in_trailers(&self.head) {
            None => self.body.trailers().await.ok().flatten().as_ref().and_then(Code::in_trailers),
            code => code,
        };
        code.map(Piece::End).ok_or_else(|| "its answer has no gRPC status".to_owned())
    }

    /// As JSON-RPC would have given it.
    pub fn into_json(self, method: &Method) -> Response<Chunks> {
        let next = |state: Option<(Self, JsonAnswer)>| async move {
            let Some((mut answer, mut json)) = state else { return Ok(None) };
            Ok(Some(match answer.next().await? {
                Piece::Messages(chunk) => {
                    (json.feed(&chunk).map_err(|error| format!("its answer {error}"))?.into(), Some((answer, json)))
                }
                Piece::End(code) => {
                    (json.finish(code).ok_or_else(|| format!("it gave up, with gRPC status {}", code.0))?.into(), None)
                }
            }))
        };
        let mut response = Response::new(stream::try_unfold(Some((self, JsonAnswer::new(method))), next).boxed());
        let content_type = if method.streams() { "text/event-stream" } else { "application/json" };
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        response
    }
}
