//! Gives out connections to one server, and takes them back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::{Request, Response, Version, header};
use rustls::ClientConfig;

use super::answer::Piece;
use super::connection::{Broken, Connection};
use super::idle::{IdleConnections, life_within};
use crate::http::client::{Chunks, Failure, Repeatable};
use crate::http::dialer::Dialer;
use crate::http::head::Head;
use crate::http::url::HttpUrl;

/// No server closes a connection that has been idle for only this long. A request that cannot be sent twice takes no other.
const RECENT: Duration = Duration::from_millis(500);

/// Which connections a request may take. Only one that changes nothing is ever sent twice: when it met an idle connection
/// that was being closed.
pub struct Attempt {
    is_repeatable: bool,
    max_idle: Duration,
}

impl Attempt {
    pub fn first(is_repeatable: bool) -> Self {
        Self { is_repeatable, max_idle: if is_repeatable { Duration::MAX } else { RECENT } }
    }

    /// The error is a short cause.
    pub fn after(self, connection: &Connection, broken: Broken) -> Result<Self, &'static str> {
        let may_repeat = self.is_repeatable && connection.is_reused && broken == Broken::Unanswered;
        if may_repeat { Ok(Self { max_idle: Duration::ZERO, ..self }) } else { Err(broken.cause()) }
    }
}

pub struct Http1Client {
    pub url: HttpUrl,
    dialer: Dialer,
    idle: Arc<IdleConnections>,
}

impl Http1Client {
    pub fn new(url: &HttpUrl, tls: ClientConfig) -> anyhow::Result<Arc<Self>> {
        let dialer = Dialer::new(url, tls, Version::HTTP_11)?;
        Ok(Arc::new(Self { url: url.clone(), dialer, idle: IdleConnections::start() }))
    }

    /// The error is a short cause.
    pub async fn connect(&self, attempt: &Attempt) -> Result<Connection, &'static str> {
        let addresses = self.dialer.addresses().await;
        let (is_reused, (stream, address)) = match self.idle.take(&addresses, attempt.max_idle) {
            Some(reused) => (true, reused),
            // Boxed, as it is rare and would make every request's state large.
            None => (false, Box::pin(self.dialer.dial(&addresses)).await?),
        };
        Ok(Connection::new(stream, address, is_reused))
    }

    pub fn release(&self, connection: Connection) {
        if let Some(announced) = connection.keep_alive() {
            self.idle.put(connection.stream, connection.address, life_within(announced));
        }
    }

    /// Sends a request of our own, whose URI is its whole path. It has no deadline but that for connecting.
    pub async fn open(self: &Arc<Self>, request: Request<Bytes>) -> Result<Response<Chunks>, Failure> {
        let mut head = Head::of(&request);
        if head.get(&header::HOST).is_none() {
            head.add(header::HOST, self.url.host_header());
        }
        if !request.body().is_empty() || !request.method().is_safe() {
            head.set(header::CONTENT_LENGTH, request.body().len().into());
        }
        let mut attempt = Attempt::first(request.extensions().get::<Repeatable>().is_some());
        loop {
            let connected = self.connect(&attempt).await;
            let mut connection = connected.map_err(|cause| Failure { cause: cause.into(), was_sent: false })?;
            connection.begin(&head, false);
            connection.write(request.body()).await;
            connection.end_body();
            connection.flush().await;
            let broken = match connection.read().await {
                Ok((Piece::Head(answer), _)) if !connection.is_tunnel() => {
                    return Ok(Response::from_parts((*answer).into(), self.body(connection)));
                }
                Ok(_) => Broken::Invalid,
                Err(broken) => broken,
            };
            attempt =
                attempt.after(&connection, broken).map_err(|cause| Failure { cause: cause.into(), was_sent: true })?;
        }
    }

    fn body(self: &Arc<Self>, connection: Connection) -> Chunks {
        let next = |open: Option<(Arc<Self>, Connection)>| async move {
            let Some((client, mut connection)) = open else { return Ok(None) };
            Ok(match connection.read().await.map_err(|broken| broken.cause())? {
                (Piece::Body(chunk), false) => Some((chunk, Some((client, connection)))),
                (Piece::Body(chunk), true) => {
                    client.release(connection);
                    Some((chunk, None))
                }
                (Piece::Head(_), _) => None,
            })
        };
        stream::try_unfold(Some((Arc::clone(self), connection)), next).boxed()
    }
}
