//! Connections to the backend, from pingora's pool.

use std::net::SocketAddr;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use pingora_core::connectors::ConnectorOptions;
use pingora_core::connectors::http::v1::Connector;
use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_core::{Error, ErrorType};

use super::listener::STALL_DEADLINE;
use crate::config::HttpUrl;
use crate::http_client::{CONNECT_DEADLINE, IDLE_CONNECTION};
use crate::refusal::Refusal;

/// How long an address that works is used before the name is looked up again.
const ADDRESS_LIFE: Duration = Duration::from_secs(30);
const IDLE_CONNECTIONS: usize = 256;

pub struct Upstream {
    url: HttpUrl,
    connector: Connector,
    current: RwLock<Option<(Arc<HttpPeer>, Instant)>>,
}

pub struct Connection {
    pub session: HttpSession,
    peer: Arc<HttpPeer>,
}

impl Upstream {
    pub fn new(url: &HttpUrl) -> Self {
        let connector = Connector::new(Some(ConnectorOptions::new(IDLE_CONNECTIONS)));
        Self { url: url.clone(), connector, current: RwLock::default() }
    }

    pub async fn connect(&self) -> Result<Connection, Refusal> {
        let current = self.current.read().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some((peer, _)) = current.filter(|(_, since)| since.elapsed() < ADDRESS_LIFE) {
            return self.connect_to(peer).await.inspect_err(|_| self.remember(None));
        }
        let addresses =
            tokio::time::timeout(CONNECT_DEADLINE, tokio::net::lookup_host((self.url.host(), self.url.port()))).await;
        let mut outcome = Err(Refusal::backend_unreachable("its name does not resolve"));
        for address in addresses.into_iter().flatten().flatten() {
            outcome = self.connect_to(self.peer(address)).await;
            if let Ok(connection) = &outcome {
                self.remember(Some((Arc::clone(&connection.peer), Instant::now())));
                break;
            }
        }
        outcome
    }

    pub async fn release(&self, connection: Connection) {
        self.connector.release_http_session(connection.session, &*connection.peer, Some(IDLE_CONNECTION)).await;
    }

    fn remember(&self, peer: Option<(Arc<HttpPeer>, Instant)>) {
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = peer;
    }

    fn peer(&self, address: SocketAddr) -> Arc<HttpPeer> {
        let mut peer = HttpPeer::new(address, self.url.tls, self.url.host().to_owned());
        peer.options.total_connection_timeout = Some(CONNECT_DEADLINE);
        Arc::new(peer)
    }

    async fn connect_to(&self, peer: Arc<HttpPeer>) -> Result<Connection, Refusal> {
        let (mut session, _) = self.connector.get_http_session(&*peer).await.map_err(failure)?;
        // No deadline on reading: an agent may think for as long as its client will wait.
        session.write_timeout = Some(STALL_DEADLINE);
        Ok(Connection { session, peer })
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
