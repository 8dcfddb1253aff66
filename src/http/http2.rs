//! HTTP/2 connections to the backend, for gRPC. There are as many as its limit on streams makes necessary.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use h2::client::{Builder, ResponseFuture, SendRequest};
use h2::{Ping, SendStream};
use http::header::{self, HeaderValue};
use http::uri::{Authority, Scheme};
use http::{Request, Uri, Version};
use rustls::ClientConfig;
use tokio::time::timeout;

use super::client::CONNECT_DEADLINE;
use super::dialer::Dialer;
use super::head::Head;
use super::url::HttpUrl;
use crate::runtime::lock::lock;

/// Each may fill its window without holding up the others.
const MAX_STREAMS: u32 = 100;
const STREAM_WINDOW: u32 = 128 * 1024;
const MAX_HEADERS: u32 = 128 * 1024;
const MAX_IDLE: Duration = Duration::from_secs(30);

struct Connection {
    sender: SendRequest<Bytes>,
    address: SocketAddr,
    /// Each open call holds a copy.
    calls: Arc<()>,
    used: Instant,
}

pub struct Http2Client {
    pub url: HttpUrl,
    dialer: Dialer,
    connections: Mutex<Vec<Connection>>,
    /// Held while dialling, so that calls that come together share the new connection.
    dialling: tokio::sync::Mutex<()>,
}

/// A call whose head has been sent. Dropping it cancels it.
pub struct Call {
    pub answer: ResponseFuture,
    pub body: SendStream<Bytes>,
    pub counted: Arc<()>,
}

/// Room for one call on a connection.
pub struct Room(SendRequest<Bytes>, Arc<()>);

impl Http2Client {
    pub fn new(url: &HttpUrl, tls: ClientConfig) -> anyhow::Result<Self> {
        let dialer = Dialer::new(url, tls, Version::HTTP_2)?;
        Ok(Self { url: url.clone(), dialer, connections: Mutex::default(), dialling: tokio::sync::Mutex::default() })
    }

    /// The error is a short cause.
    pub async fn connect(&self) -> Result<Room, &'static str> {
        let addresses = self.dialer.addresses().await;
        match self.room(&addresses) {
            Some(room) => Ok(room),
            None => Box::pin(self.dial(&addresses)).await,
        }
    }

    fn room(&self, addresses: &[SocketAddr]) -> Option<Room> {
        let (mut connections, now) = (lock(&self.connections), Instant::now());
        // One that is taken out stays open for the calls that it has.
        connections.retain_mut(|it| {
            let waker = &mut std::task::Context::from_waker(std::task::Waker::noop());
            addresses.contains(&it.address)
                && (Arc::strong_count(&it.calls) > 1 || now - it.used < MAX_IDLE)
                && !matches!(it.sender.poll_ready(waker), std::task::Poll::Ready(Err(_)))
        });
        let has_room = |it: &&mut Connection| {
            Arc::strong_count(&it.calls) <= it.sender.current_max_send_streams().min(MAX_STREAMS as usize)
        };
        let connection = connections.iter_mut().find(has_room)?;
        connection.used = now;
        Some(Room(connection.sender.clone(), Arc::clone(&connection.calls)))
    }

    async fn dial(&self, addresses: &[SocketAddr]) -> Result<Room, &'static str> {
        const NO_HTTP_2: &str = "it does not answer in HTTP/2; if gRPC has a port of its own, give --grpc-upstream";
        // Calls must not queue up behind a backend that is silent.
        let _turn = timeout(CONNECT_DEADLINE, self.dialling.lock()).await;
        if let Some(room) = self.room(addresses) {
            return Ok(room);
        }
        let (stream, address) = self.dialer.dial(addresses).await?;
        let mut settings = Builder::new();
        settings.initial_window_size(STREAM_WINDOW).initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS);
        settings.max_header_list_size(MAX_HEADERS).max_send_buffer_size(STREAM_WINDOW as usize).enable_push(false);
        // The windows bound them. With a budget, a few clients that stall on small events would end everyone's calls.
        settings.data_frame_budget(usize::MAX);
        let (sender, mut connection) = settings.handshake(stream).await.map_err(|_| NO_HTTP_2)?;
        // The answer to a ping follows the server's settings. So nothing is sent to one that speaks something else.
        let mut pings = connection.ping_pong().ok_or(NO_HTTP_2)?;
        tokio::select! {
            pong = timeout(CONNECT_DEADLINE, pings.ping(Ping::opaque())) => pong.ok().and_then(Result::ok),
            _ = &mut connection => None,
        }
        .ok_or(NO_HTTP_2)?;
        tokio::spawn(connection);
        let calls = Arc::new(());
        let room = Room(sender.clone(), Arc::clone(&calls));
        lock(&self.connections).push(Connection { sender, address, calls, used: Instant::now() });
        Ok(room)
    }

    pub fn request(&self, mut head: Head<'_>) -> Option<Request<()>> {
        let host = head.get(&header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let uri = Uri::builder().scheme(if self.url.tls { Scheme::HTTPS } else { Scheme::HTTP });
        let uri = uri.authority(host.unwrap_or_else(|| self.url.authority.clone())).path_and_query(&*head.target);
        let mut request =
            Request::builder().method(head.method).uri(uri.build().ok()?).version(Version::HTTP_2).body(()).ok()?;
        head.headers.retain(|it| ![header::HOST, header::TRANSFER_ENCODING, header::TE].contains(&it.name));
        head.add(header::TE, HeaderValue::from_static("trailers"));
        *request.headers_mut() = head.into_headers()?;
        Some(request)
    }
}

impl Room {
    pub fn call(mut self, head: Request<()>) -> Result<Call, h2::Error> {
        let (answer, body) = self.0.send_request(head, false)?;
        Ok(Call { answer, body, counted: self.1 })
    }
}

/// Sends as much of `chunk` as the backend has room for, once it has some. Nothing is lost if this is dropped.
pub async fn send_some(body: &mut SendStream<Bytes>, chunk: &mut Bytes, is_last: bool) -> Result<(), h2::Error> {
    body.reserve_capacity(chunk.len());
    while body.capacity() == 0 && !chunk.is_empty() {
        poll_fn(|context| body.poll_capacity(context)).await.ok_or(h2::Reason::STREAM_CLOSED)??;
    }
    let piece = chunk.split_to(body.capacity().min(chunk.len()));
    body.send_data(piece, is_last && chunk.is_empty())
}

/// Words a failure by its kind alone.
pub fn cause(error: &h2::Error) -> &'static str {
    if error.is_reset() { "it reset the stream" } else { "it closed the connection" }
}
