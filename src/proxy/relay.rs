//! Sends a request to the backend, and passes its answer on. It is a loop of our own, not pingora's proxy hooks, as
//! those send the head before the body is authorised and cannot end a silent stream.

use http::StatusCode;
use pingora_core::protocols::http::ServerSession;
use tokio::time::sleep;

use super::exchange::Exchange;
use super::head::Payload;
use super::reply::Reply;
use crate::a2a::splice::Edit;
use crate::backend::BodyCheck;
use crate::http::body::{STALL_DEADLINE, invite_body};
use crate::http::head::Head;
use crate::http::http1::{Attempt, Broken, Connection, Piece};
use crate::http::spool::Spool;
use crate::model::Refusal;

pub async fn relay(
    exchange: &Exchange<'_>,
    client: &mut ServerSession,
    (head, mut payload): (Head<'_>, Payload),
    mut check: Option<Box<dyn BodyCheck + '_>>,
    reply: &mut Reply<'_>,
) -> Result<(), Refusal> {
    let is_at_hand = matches!(payload, Payload::None | Payload::Whole(_) | Payload::Live(_));
    let is_repeatable = is_at_hand && exchange.is_safe() && client.is_body_done();
    let mut attempt = Attempt::first(is_repeatable);
    loop {
        let mut backend = match exchange.upstream.http.connect(&attempt).await {
            Ok(connection) => connection,
            Err(cause) => {
                reply.unsent().await;
                return Err(Refusal::backend_unreachable(cause));
            }
        };
        reply.sending();
        backend.begin(&head, exchange.permit().is_none());
        match &mut payload {
            Payload::None => {}
            Payload::Whole(bytes) | Payload::Live(bytes) => backend.write(bytes).await,
            Payload::Started(spool) => Box::pin(send_held(&mut backend, spool, &Edit::default())).await?,
            Payload::Held(spool, edit) => Box::pin(send_held(&mut backend, spool, edit)).await?,
        }
        if !is_repeatable {
            // A stream may last long, and must not keep its message.
            payload = Payload::None;
        }
        let may_switch = head.get(&http::header::UPGRADE).is_some();
        match pass(&mut backend, client, may_switch, &mut check, reply).await? {
            Ok(()) if backend.is_tunnel() => return Ok(()),
            Ok(()) => {
                exchange.upstream.http.release(backend);
                return reply.finish(client, None).await;
            }
            Err(broken) => attempt = attempt.after(&backend, broken).map_err(Refusal::backend_unreachable)?,
        }
    }
}

/// Passes on the rest of the request, and the answer. A backend may answer early and stop reading, so a failed write is no
/// reason not to listen.
async fn pass(
    backend: &mut Connection,
    client: &mut ServerSession,
    may_switch: bool,
    check: &mut Option<Box<dyn BodyCheck + '_>>,
    reply: &mut Reply<'_>,
) -> Result<Result<(), Broken>, Refusal> {
    let (mut request_done, mut answering) = (client.is_body_done(), false);
    if request_done {
        backend.end_body();
    }
    backend.flush().await;
    if !request_done {
        invite_body(client).await?;
    }
    loop {
        let (is_sending, is_intact, is_tunnel) = (backend.is_sending(), backend.is_intact(), backend.is_tunnel());
        let reads_client = !(is_sending || request_done && reply.outlives_client());
        // What has come already goes first, so that a head and its body leave in one write.
        let read = match backend.at_hand() {
            // In no fixed order, or a backend that never pauses would keep the client from being heard.
            Ok(None) => tokio::select! {
                read = backend.advance() => read,
                () = async { Box::pin(sleep(STALL_DEADLINE)).await }, if is_sending || !is_intact && !answering => {
                    if is_tunnel {
                        return Ok(Ok(()));
                    }
                    if !is_sending {
                        return Err(Refusal::backend_unreachable("it stopped reading the request"));
                    }
                    backend.give_up_sending();
                    continue;
                }
                // Once the body is through, this only waits for the client to hang up.
                chunk = client.read_body_or_idle(request_done), if reads_client => {
                    let chunk = chunk.map_err(|_| Refusal::client_gone())?;
                    // In HTTP/2, a body that trailers follow never counts as done.
                    request_done = chunk.is_none() || client.is_body_done();
                    let chunk = chunk.unwrap_or_default();
                    if let Some(check) = check {
                        check.pass(&chunk, request_done).await?;
                    }
                    backend.queue(&chunk, request_done && !is_tunnel);
                    if request_done && is_tunnel {
                        backend.flush().await;
                        return Ok(Ok(()));
                    }
                    continue;
                }
            },
            read => read,
        };
        let (piece, ended) = match read {
            Ok(Some(read)) => read,
            Ok(None) => continue,
            Err(broken) => return Ok(Err(broken)),
        };
        match piece {
            Piece::Head(head) if head.status == StatusCode::SWITCHING_PROTOCOLS => {
                if !may_switch {
                    return Err(Refusal::backend_error("The backend switched protocols without being asked."));
                }
                client.write_response_header(head).await.map_err(|_| Refusal::client_gone())?;
                client.set_read_timeout(None);
                request_done = false;
            }
            Piece::Head(head) => {
                answering = true;
                reply.start(client, head).await?;
            }
            Piece::Body(chunk) => reply.relay(client, chunk, ended).await?,
        }
        if ended {
            return Ok(Ok(()));
        }
    }
}

async fn send_held(backend: &mut Connection, spool: &mut Spool, edit: &Edit) -> Result<(), Refusal> {
    let mut offset = 0;
    while backend.is_intact()
        && let Some(chunk) = spool.next_chunk().await?
    {
        let length = chunk.len() as u64;
        backend.write(&edit.apply(offset, chunk)).await;
        offset += length;
    }
    backend.write(&edit.tail(offset)).await;
    Ok(())
}
