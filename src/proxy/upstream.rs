//! Connections to the backend.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_core::{Error, ErrorType};
use rustls::ClientConfig;

use super::idle::{IdleConnections, life_after};
use crate::http::body::STALL_DEADLINE;
use crate::http::dialer::Dialer;
use crate::http::http2::Http2Client;
use crate::http::url::{HostHeader, HttpUrl};
use crate::model::Refusal;

pub struct Upstream {
    pub(super) url: HttpUrl,
    pub(super) host: HostHeader,
    pub(super) grpc: Arc<Http2Client>,
    dialer: Dialer,
    idle: Arc<IdleConnections>,
}

pub struct UpstreamConnection {
    pub session: HttpSession,
    pub is_reused: bool,
    address: SocketAddr,
}

impl Upstream {
    pub fn new(url: &HttpUrl, host: HostHeader, tls: ClientConfig, grpc: Arc<Http2Client>) -> anyhow::Result<Self> {
        let dialer = Dialer::new(url, tls, http::Version::HTTP_11)?;
        Ok(Self { url: url.clone(), host, grpc, dialer, idle: IdleConnections::start() })
    }

    /// Reuses a connection that has been idle for less than `max_idle`, if there is one.
    pub(super) async fn connect(&self, max_idle: Duration) -> Result<UpstreamConnection, Refusal> {
        let addresses = self.dialer.addresses().await;
        let (is_reused, (stream, address)) = match self.idle.take(&addresses, max_idle) {
            Some(reused) => (true, reused),
            // Boxed, as it is rare and would make every request's state large.
            None => (false, Box::pin(self.dialer.dial(&addresses)).await.map_err(Refusal::backend_unreachable)?),
        };
        let mut session = HttpSession::new(stream);
        // No deadline on reading: an agent may think for as long as its client will wait.
        session.write_timeout = Some(STALL_DEADLINE);
        Ok(UpstreamConnection { session, is_reused, address })
    }

    pub(super) async fn release(&self, UpstreamConnection { mut session, address, .. }: UpstreamConnection) {
        let life = session.resp_header().map(|head| life_after(&head.headers)).unwrap_or_default();
        session.respect_keepalive();
        if let Some(stream) = session.reuse().await {
            self.idle.put(stream, address, life);
        }
    }
}

pub fn is_closed(error: &Error) -> bool {
    matches!(error.root_etype(), ErrorType::ConnectionClosed | ErrorType::ReadError | ErrorType::WriteError)
}

/// Words a failure by its kind alone: pingora's own text may quote headers.
pub fn failure(error: Box<Error>) -> Refusal {
    Refusal::backend_unreachable(match error.root_etype() {
        _ if is_closed(&error) => "it closed the connection",
        ErrorType::WriteTimedout => "it stopped reading the request",
        ErrorType::InvalidHTTPHeader => "its answer is not valid HTTP",
        other => other.as_str(),
    })
}
