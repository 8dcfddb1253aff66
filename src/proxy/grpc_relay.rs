//! Sends a gRPC call to the backend by HTTP/2, and passes its answer on. Each side is read only as fast as the other takes it.

use std::pin::pin;

use bytes::Bytes;
use h2::{RecvStream, SendStream};
use pingora_core::protocols::http::ServerSession;
use tokio::time::timeout;

use super::exchange::Exchange;
use super::head::Payload;
use super::reply::Reply;
use crate::backend::BodyCheck;
use crate::http::body::{STALL_DEADLINE, invite_body};
use crate::http::head::Head;
use crate::http::http2::{Call, cause, send_some};
use crate::model::Refusal;

/// The call's body on its way to the backend.
struct Upload<'a> {
    backend: SendStream<Bytes>,
    /// The rest of what is held, and how much of that has been taken.
    payload: (Payload, u64),
    check: Option<Box<dyn BodyCheck + 'a>>,
    unsent: Bytes,
    /// Whether `unsent` is all that is left.
    is_last: bool,
    is_done: bool,
}

impl Upload<'_> {
    /// Sends all that is held. A backend may answer early and stop reading, so a failure here is no reason not to listen.
    async fn send_held(&mut self) -> Result<(), Refusal> {
        while !self.is_done {
            (self.unsent, self.is_last) = match &mut self.payload {
                (Payload::Live(_) | Payload::Started(_), _) => return Ok(()),
                (Payload::None, _) => (Bytes::new(), true),
                (Payload::Whole(bytes), _) => (std::mem::take(bytes), true),
                (Payload::Held(spool, edit), offset) => match spool.next_chunk().await? {
                    Some(chunk) => {
                        let at = std::mem::replace(offset, *offset + chunk.len() as u64);
                        (edit.apply(at, chunk), false)
                    }
                    None => (edit.tail(*offset).into(), true),
                },
            };
            while !self.is_done && (self.is_last || !self.unsent.is_empty()) {
                let sent = timeout(STALL_DEADLINE, self.send()).await;
                sent.map_err(|_| Refusal::backend_unreachable("it stopped reading the request"))?;
            }
        }
        Ok(())
    }

    async fn send(&mut self) {
        let failed = send_some(&mut self.backend, &mut self.unsent, self.is_last).await.is_err();
        self.is_done = failed || self.is_last && self.unsent.is_empty();
    }

    /// Passes the client's body on until `event`, and fails if the client leaves.
    async fn until<T>(&mut self, client: &mut ServerSession, event: impl Future<Output = T>) -> Result<T, Refusal> {
        let mut event = pin!(event);
        loop {
            let has_unsent = !self.is_done && (self.is_last || !self.unsent.is_empty());
            let wants_body = !self.is_done && !has_unsent;
            if wants_body && client.is_body_done() {
                self.is_last = true;
                continue;
            }
            // In HTTP/1.1 only the end of a body can be followed by a wait for the client to hang up.
            let can_wait = client.is_http2() || client.is_body_done();
            tokio::select! {
                outcome = &mut event => return Ok(outcome),
                () = self.send(), if has_unsent => {}
                chunk = client.read_body_or_idle(!wants_body), if wants_body || can_wait => {
                    let chunk = chunk.map_err(|_| Refusal::client_gone())?;
                    self.is_last = chunk.is_none() || client.is_body_done();
                    self.unsent = chunk.unwrap_or_default();
                    if let Some(check) = &mut self.check {
                        check.pass(&self.unsent, self.is_last).await?;
                    }
                }
            }
        }
    }
}

/// The client's own library decides whether to try again, so a reset reaches it as it came.
fn broken(client: &mut ServerSession, error: &h2::Error) -> Refusal {
    match error.reason().filter(|_| error.is_reset() && error.is_remote() && client.is_http2()) {
        Some(reason) => {
            client.shutdown_with_reason(reason);
            Refusal::client_gone()
        }
        None => Refusal::backend_unreachable(cause(error)),
    }
}

pub async fn relay(
    exchange: &Exchange<'_>,
    client: &mut ServerSession,
    (head, payload): (Head<'_>, Payload),
    check: Option<Box<dyn BodyCheck + '_>>,
    reply: &mut Reply<'_>,
) -> Result<(), Refusal> {
    let backend = &exchange.upstream.grpc;
    let open = async {
        let head = backend.request(head).ok_or("the call's path cannot be passed on")?;
        backend.connect().await?.call(head).map_err(|error| cause(&error))
    };
    let Call { answer, body, counted: _counted } = match open.await {
        Ok(call) => call,
        Err(cause) => {
            reply.unsent().await;
            return Err(Refusal::backend_unreachable(cause));
        }
    };
    reply.sending();
    let mut upload =
        Upload { backend: body, payload: (payload, 0), check, unsent: Bytes::new(), is_last: false, is_done: false };
    upload.send_held().await?;
    upload.payload.0 = Payload::None;
    if !client.is_body_done() {
        invite_body(client).await?;
    }

    let answer = upload.until(client, answer).await?.map_err(|error| broken(client, &error))?;
    let (mut head, mut body): (_, RecvStream) = answer.into_parts();
    // A client of gRPC-Web may speak either, and pingora writes this one in both.
    head.version = http::Version::HTTP_11;
    reply.start(client, Box::new(head.into())).await?;
    while let Some(chunk) = upload.until(client, body.data()).await? {
        let chunk = chunk.map_err(|error| broken(client, &error))?;
        let length = chunk.len();
        reply.relay(client, chunk, false).await?;
        let _ = body.flow_control().release_capacity(length);
    }
    let trailers = body.trailers().await.map_err(|error| broken(client, &error))?;
    reply.finish(client, trailers).await
}
