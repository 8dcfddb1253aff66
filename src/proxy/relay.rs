//! Sends a request to the backend, and passes its answer on. It is a loop of our own, not pingora's proxy hooks, as
//! those send the head before the body is authorised and cannot end a silent stream.

use std::time::Duration;

use http::StatusCode;
use pingora_core::Error;
use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_core::protocols::http::{HttpTask, ServerSession};
use pingora_http::RequestHeader;
use tokio::time::sleep;

use super::exchange::Exchange;
use super::head::{self, Payload};
use super::reply::Reply;
use super::upstream::{Upstream, UpstreamConnection, failure, is_closed};
use crate::a2a::splice::Edit;
use crate::backend::BodyCheck;
use crate::http::body::{STALL_DEADLINE, invite_body};
use crate::http::client::RECENT;
use crate::http::spool::Spool;
use crate::model::Refusal;

/// Only a request that changes nothing is ever sent twice: when it met an idle connection that was being closed.
pub async fn relay(
    exchange: &Exchange<'_>,
    client: &mut ServerSession,
    (mut head, mut payload): (RequestHeader, Payload),
    mut check: Option<Box<dyn BodyCheck + '_>>,
    reply: &mut Reply<'_>,
) -> Result<(), Refusal> {
    let mut copy = match &payload {
        _ if !exchange.is_safe() || !client.is_body_done() => None,
        Payload::None => Some(Payload::None),
        Payload::Whole(bytes) => Some(Payload::Whole(bytes.clone())),
        Payload::Live(bytes) => Some(Payload::Live(bytes.clone())),
        Payload::Started(_) | Payload::Held(..) => None,
    };
    let mut max_idle = if copy.is_some() { Duration::MAX } else { RECENT };
    loop {
        let connection = match exchange.upstream.connect(max_idle).await {
            Ok(connection) => connection,
            Err(refusal) => {
                reply.unsent().await;
                return Err(refusal);
            }
        };
        let copy = copy.take().filter(|_| connection.is_reused);
        match (attempt(exchange.upstream, connection, client, head, payload, &mut check, reply).await, copy) {
            (Ok(()), _) => return Ok(()),
            (Err(Failure::Unanswered(_)), Some(copy)) => {
                (head, payload, max_idle) = (head::head(exchange, &copy)?, copy, Duration::ZERO);
            }
            (Err(Failure::Unanswered(refusal) | Failure::Other(refusal)), _) => return Err(refusal),
        }
    }
}

enum Failure {
    /// The backend closed the connection before it had begun an answer.
    Unanswered(Refusal),
    Other(Refusal),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Other(refusal)
    }
}

async fn attempt(
    upstream: &Upstream,
    mut connection: UpstreamConnection,
    client: &mut ServerSession,
    head: RequestHeader,
    payload: Payload,
    check: &mut Option<Box<dyn BodyCheck + '_>>,
    reply: &mut Reply<'_>,
) -> Result<(), Failure> {
    let broken = |error: Box<Error>, has_answered: bool| match is_closed(&error) && !has_answered {
        true => Failure::Unanswered(failure(error)),
        false => Failure::Other(failure(error)),
    };
    reply.sending();
    let backend = &mut connection.session;
    backend.write_request_header(Box::new(head)).await.map_err(|error| broken(error, false))?;
    // A backend may answer early and stop reading, so a failed write is no reason not to listen.
    let mut intact = match payload {
        Payload::None => true,
        Payload::Whole(bytes) | Payload::Live(bytes) => write(backend, &bytes).await,
        Payload::Started(spool) => send_held(backend, spool, Edit::default()).await?,
        Payload::Held(spool, edit) => send_held(backend, spool, edit).await?,
    };
    let mut request_done = client.is_body_done();
    if request_done {
        intact = intact && backend.finish_body().await.is_ok();
    } else {
        invite_body(client).await?;
    }

    let mut answering = false;
    loop {
        tokio::select! {
            biased;
            task = backend.read_response_task() => {
                let (chunk, ended) = match task.map_err(|error| broken(error, backend.resp_header().is_some()))? {
                    HttpTask::Header(head, _) if head.status == StatusCode::SWITCHING_PROTOCOLS && backend.was_upgraded() => {
                        client.write_response_header(head).await.map_err(|_| Refusal::client_gone())?;
                        client.set_read_timeout(None);
                        backend.maybe_upgrade_body_writer();
                        request_done = false;
                        continue;
                    }
                    HttpTask::Header(head, _) if head.status == StatusCode::SWITCHING_PROTOCOLS => {
                        return Err(Refusal::backend_error("The backend switched protocols without being asked.").into());
                    }
                    HttpTask::Header(head, _) if head.status.is_informational() => continue,
                    HttpTask::Header(head, ended) => {
                        answering = true;
                        reply.start(client, head).await?;
                        (None, ended)
                    }
                    HttpTask::Body(chunk, ended) | HttpTask::UpgradedBody(chunk, ended) => (chunk, ended),
                    HttpTask::Trailer(_) | HttpTask::Done => (None, true),
                    HttpTask::Failed(error) => return Err(failure(error).into()),
                };
                if let Some(chunk) = chunk {
                    reply.relay(client, chunk, ended).await?;
                }
                if ended {
                    break;
                }
            }
            () = async { sleep(STALL_DEADLINE).await }, if !intact && !answering => {
                return Err(Refusal::backend_unreachable("it stopped reading the request").into());
            }
            // Once the body is through, this only waits for the client to hang up.
            chunk = client.read_body_or_idle(request_done), if !(request_done && reply.outlives_client()) => {
                let chunk = chunk.map_err(|_| Refusal::client_gone())?;
                // In HTTP/2, a body that trailers follow never counts as done.
                request_done = chunk.is_none() || client.is_body_done();
                let chunk = chunk.unwrap_or_default();
                if let Some(check) = check {
                    check.pass(&chunk, request_done).await?;
                }
                intact = intact && write(backend, &chunk).await;
                if (request_done || !intact) && backend.was_upgraded() {
                    return Ok(());
                }
                if request_done {
                    intact = intact && backend.finish_body().await.is_ok();
                }
            }
        }
    }
    if intact && request_done {
        upstream.release(connection).await;
    }
    Ok(reply.finish(client, None).await?)
}

/// An empty write would end a chunked body.
async fn write(backend: &mut HttpSession, chunk: &[u8]) -> bool {
    chunk.is_empty() || backend.write_body(chunk).await.is_ok()
}

async fn send_held(backend: &mut HttpSession, mut spool: Spool, edit: Edit) -> Result<bool, Refusal> {
    let mut offset = 0;
    while let Some(chunk) = spool.next_chunk().await? {
        let length = chunk.len() as u64;
        if !write(backend, &edit.apply(offset, chunk)).await {
            return Ok(false);
        }
        offset += length;
    }
    Ok(write(backend, &edit.tail(offset)).await)
}
