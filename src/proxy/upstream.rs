//! Connections to the backend.

use std::net::SocketAddr;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use pingora_core::connectors::TransportConnector;
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_core::{Error, ErrorType};

use super::idle::IdleConnections;
use crate::http::body::STALL_DEADLINE;
use crate::http::client::CONNECT_DEADLINE;
use crate::http::socket::Socket;
use crate::http::url::HttpUrl;
use crate::model::Refusal;

/// How long an address that works is used before the name is looked up again.
const ADDRESS_LIFE: Duration = Duration::from_secs(30);

pub struct Upstream {
    pub url: HttpUrl,
    connector: TransportConnector,
    idle: Arc<IdleConnections>,
    current: RwLock<Option<(SocketAddr, Instant)>>,
}

pub struct UpstreamConnection {
    pub session: HttpSession,
    address: SocketAddr,
}

impl Upstream {
    pub fn new(url: &HttpUrl) -> Self {
        let connector = TransportConnector::new(None);
        Self { url: url.clone(), connector, idle: IdleConnections::start(), current: RwLock::default() }
    }

    pub async fn connect(&self) -> Result<UpstreamConnection, Refusal> {
        let current = *self.current.read().unwrap_or_else(PoisonError::into_inner);
        let known = current.filter(|(_, since)| since.elapsed() < ADDRESS_LIFE).map(|(address, _)| address);
        let (stream, address) = match known.and_then(|address| Some((self.idle.take(address)?, address))) {
            Some(reused) => reused,
            // Boxed, as it is rare and would make every request's state large.
            None => Box::pin(self.dial(known)).await?,
        };
        let mut session = HttpSession::new(stream);
        // No deadline on reading: an agent may think for as long as its client will wait.
        session.write_timeout = Some(STALL_DEADLINE);
        Ok(UpstreamConnection { session, address })
    }

    pub async fn release(&self, UpstreamConnection { mut session, address }: UpstreamConnection) {
        session.respect_keepalive();
        if let Some(stream) = session.reuse().await {
            self.idle.put(stream, address);
        }
    }

    async fn dial(&self, known: Option<SocketAddr>) -> Result<(Stream, SocketAddr), Refusal> {
        if let Some(address) = known {
            return self.dial_at(address).await.inspect_err(|_| self.remember(None));
        }
        let addresses =
            tokio::time::timeout(CONNECT_DEADLINE, tokio::net::lookup_host((self.url.host(), self.url.port()))).await;
        let mut outcome = Err(Refusal::backend_unreachable("its name does not resolve"));
        for address in addresses.into_iter().flatten().flatten() {
            outcome = self.dial_at(address).await;
            if outcome.is_ok() {
                self.remember(Some((address, Instant::now())));
                break;
            }
        }
        outcome
    }

    fn remember(&self, address: Option<(SocketAddr, Instant)>) {
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = address;
    }

    async fn dial_at(&self, address: SocketAddr) -> Result<(Stream, SocketAddr), Refusal> {
        let mut peer = HttpPeer::new(address, self.url.tls, self.url.host().to_owned());
        peer.options.total_connection_timeout = Some(CONNECT_DEADLINE);
        Ok((Socket::to_backend(self.connector.new_stream(&peer).await.map_err(failure)?), address))
    }
}

/// Words a failure by its kind alone: pingora's own text may quote headers.
#[expect(clippy::boxed_local, reason = "pingora boxes its errors")]
pub fn failure(error: Box<Error>) -> Refusal {
    Refusal::backend_unreachable(match error.root_etype() {
        ErrorType::ConnectRefused => "connection refused",
        ErrorType::ConnectTimedout | ErrorType::TLSHandshakeTimedout => "no connection in 2 s",
        ErrorType::ConnectionClosed | ErrorType::ReadError | ErrorType::WriteError => "it closed the connection",
        ErrorType::WriteTimedout => "it stopped reading the request",
        ErrorType::InvalidCert | ErrorType::TLSHandshakeFailure => "the TLS handshake failed",
        ErrorType::InvalidHTTPHeader => "its answer is not valid HTTP",
        other => other.as_str(),
    })
}
