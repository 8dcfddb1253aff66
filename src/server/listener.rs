//! Accepts connections and gives each request on them, as pingora reads it, to a handler.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::select;
use pingora_core::ErrorType;
use pingora_core::apps::{HttpPersistentSettings, HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora_core::protocols::SocketDigest;
use pingora_core::protocols::http::ServerSession;
use pingora_core::protocols::http::v2::server::H2Options;
use pingora_core::server::ShutdownWatch;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::head::HEAD_DEADLINE;
use super::http2::{self, Http2, starts_with_preface};
use super::refusals::refusal_response;
use crate::a2a::error::Dialect;
use crate::http::body::STALL_DEADLINE;
use crate::http::respond::{Reuse, write_response};
use crate::http::socket::Socket;
use crate::model::Refusal;
use crate::runtime::metrics::{METRICS, Open};

/// How long the rest of a refused body is read. Closing at once would reset the client before
/// it had read why.
const DRAIN_DEADLINE: Duration = Duration::from_secs(5);

/// What the kernel holds for a slow client still reaches it after a revocation. Left alone, that is megabytes.
#[cfg(target_os = "linux")]
const MAX_UNSENT: u32 = 64 * 1024;

#[async_trait]
pub trait Handler: Send + Sync + 'static {
    async fn handle(&self, client: &mut ServerSession) -> Reuse;
}

/// Serves until `stopping` is set and every connection has ended.
pub async fn serve<H: Handler>(listener: TcpListener, handler: Arc<H>, max_connections: u32, stopping: ShutdownWatch) {
    let service = |http_2| Arc::new(Service { handler: Arc::clone(&handler), http_2 });
    let (http_1, http_2) = (service(None), service(Some(Http2::new(max_connections))));
    let slots = Arc::new(Semaphore::new(max_connections as usize));
    let mut stop = stopping.clone();
    loop {
        let next = async { (Arc::clone(&slots).acquire_owned().await, listener.accept().await) };
        let (slot, accepted) = tokio::select! {
            next = next => next,
            _ = stop.wait_for(|&stop| stop) => break,
        };
        match accepted {
            Ok((socket, peer)) => {
                let _ = socket.set_nodelay(true);
                #[cfg(target_os = "linux")]
                let _ = socket2::SockRef::from(&socket).set_tcp_notsent_lowat(MAX_UNSENT);
                let digest = SocketDigest::from_raw_fd(socket.as_raw_fd());
                let _ = digest.peer_addr.set(Some(peer.into()));
                let (http_1, http_2, mut stopping) = (Arc::clone(&http_1), Arc::clone(&http_2), stopping.clone());
                tokio::spawn(async move {
                    let _open = Open::in_gauge(&METRICS.connections);
                    let service = tokio::select! {
                        biased;
                        is_http_2 = timeout(HEAD_DEADLINE, starts_with_preface(&socket)) => match is_http_2 {
                            Ok(Ok(is_http_2)) => if is_http_2 { http_2 } else { http_1 },
                            _ => return,
                        },
                        _ = stopping.wait_for(|&stop| stop) => return,
                    };
                    let served = service.process_new(Socket::boxed(socket, digest), &stopping);
                    match &service.http_2 {
                        Some(http_2) => drop(select(served, Box::pin(http_2.drained(stopping.clone()))).await),
                        None => drop(served.await),
                    }
                    drop(slot);
                });
            }
            Err(error) => {
                tracing::warn!(cause = %error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    let _ = slots.acquire_many(max_connections).await;
}

struct Service<H> {
    handler: Arc<H>,
    /// Set on the one that is given HTTP/2 connections.
    http_2: Option<Http2>,
}

#[async_trait]
impl<H: Handler> HttpServerApp for Service<H> {
    fn server_options(&self) -> Option<&HttpServerOptions> {
        self.http_2.as_ref().map(|http_2| &http_2.options)
    }

    fn h2_options(&self) -> Option<H2Options> {
        Some(http2::settings())
    }

    async fn process_new_http(
        self: &Arc<Self>,
        mut client: ServerSession,
        stopping: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        let Ok(_stream) = self.http_2.as_ref().map(|http_2| http_2.streams.try_acquire()).transpose() else {
            METRICS.decided("refused", "too_many_streams");
            client.shutdown_with_reason(h2::Reason::REFUSED_STREAM);
            return None;
        };
        let mut stop = stopping.clone();
        let head = tokio::select! {
            biased;
            head = timeout(HEAD_DEADLINE, client.read_request()) => head.ok()?,
            _ = stop.wait_for(|&stop| stop) => return None,
        };
        client.set_write_timeout(Some(STALL_DEADLINE));
        client.set_read_timeout(Some(STALL_DEADLINE));
        client.set_total_drain_timeout(Some(DRAIN_DEADLINE));
        match head {
            Ok(true) => {}
            // pingora's own text quotes the request, token and all.
            Err(error) if error.etype == ErrorType::InvalidHTTPHeader => {
                let sentence = "The request is not valid HTTP/1.1, or has over 256 headers.";
                let refusal = Refusal::bad_request("invalid_http", sentence);
                METRICS.decided("refused", refusal.code);
                tracing::info!(status = 400, code = refusal.code, reason = sentence, "refused");
                client.set_keepalive(None);
                write_response(&mut client, refusal_response(&refusal, &Dialect::Plain)).await.ok()?;
                return None;
            }
            _ => return None,
        }
        if *stopping.borrow() {
            client.set_keepalive(None);
        } else if client.get_keepalive().is_some() {
            // No limit of pingora's own: the deadline above is the one.
            client.set_keepalive(Some(0));
        }
        if self.handler.handle(&mut client).await == Reuse::Abort {
            return None;
        }
        let settings = HttpPersistentSettings::for_session(&client);
        Some(ReusedHttpStream::from_reusable_stream(client.finish().await.ok()??, settings))
    }
}
