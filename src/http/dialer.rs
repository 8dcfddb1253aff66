//! Opens connections to the backend.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http::Version;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::client::CONNECT_DEADLINE;
use super::resolver::Resolver;
use super::url::HttpUrl;
use crate::runtime::race::first_success;

/// How long an address is given before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
/// How long an HTTP/2 connection may leave data unacknowledged. Until it is closed, new calls would go on taking it.
#[cfg(target_os = "linux")]
const MAX_UNACKNOWLEDGED: Duration = Duration::from_secs(20);

pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Transport for S {}

pub type Stream = Box<dyn Transport>;

/// Its errors are short causes, with no address in them.
pub struct Dialer {
    version: Version,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    resolver: Arc<Resolver>,
}

impl Dialer {
    pub fn new(url: &HttpUrl, mut tls: ClientConfig, version: Version) -> anyhow::Result<Self> {
        tls.alpn_protocols.extend((version == Version::HTTP_2).then(|| b"h2".to_vec()));
        let name = url.tls.then(|| ServerName::try_from(url.host().to_owned())).transpose()?;
        Ok(Self { version, tls: name.map(|name| (Arc::new(tls).into(), name)), resolver: Resolver::new(url) })
    }

    pub async fn addresses(&self) -> Arc<[SocketAddr]> {
        self.resolver.recent().await
    }

    pub async fn dial(&self, known: &[SocketAddr]) -> Result<(Stream, SocketAddr), &'static str> {
        let outcome = self.dial_any(known).await;
        if outcome.is_ok() {
            return outcome;
        }
        let now = Arc::clone(&self.resolver).look_up().await;
        if now.iter().all(|address| known.contains(address)) { outcome } else { self.dial_any(&now).await }
    }

    async fn dial_any(&self, addresses: &[SocketAddr]) -> Result<(Stream, SocketAddr), &'static str> {
        let attempt = |&address| async move {
            let stream = timeout(CONNECT_DEADLINE, self.dial_at(address)).await;
            Ok((stream.unwrap_or(Err("no connection in 2 s"))?, address))
        };
        match first_success(addresses.iter().map(attempt).collect(), HEAD_START).await {
            Ok((_, connection)) => Ok(connection),
            Err(mut errors) => Err(errors.pop().unwrap_or("its name does not resolve")),
        }
    }

    async fn dial_at(&self, address: SocketAddr) -> Result<Stream, &'static str> {
        let stream = TcpStream::connect(address).await.map_err(|error| match error.kind() {
            ErrorKind::ConnectionRefused => "connection refused",
            _ => "no connection can be made",
        })?;
        let _ = stream.set_nodelay(true);
        #[cfg(target_os = "linux")]
        if self.version == Version::HTTP_2 {
            let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(MAX_UNACKNOWLEDGED));
        }
        let Some((tls, name)) = &self.tls else { return Ok(Box::new(stream)) };
        let stream = tls.connect(name.clone(), stream).await.map_err(|_| "the TLS handshake failed")?;
        Ok(Box::new(stream))
    }
}
