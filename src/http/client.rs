//! The client for our own requests to the backend, each bounded in time and size.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::stream::{BoxStream, StreamExt};
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::ClientConfig;

pub const CONNECT_DEADLINE: Duration = Duration::from_secs(2);
/// No server closes a connection that has been idle for only this long. A request that cannot be sent twice takes no other.
pub const RECENT: Duration = Duration::from_millis(500);
const DEADLINE: Duration = Duration::from_secs(10);

/// Put among a request's extensions to give it longer than usual.
#[derive(Clone, Copy)]
pub struct Deadline(pub Duration);

impl Deadline {
    pub fn of<B>(request: &Request<B>) -> Self {
        request.extensions().get().copied().unwrap_or(Self(DEADLINE))
    }
}

/// Put among the extensions of a request that only reads. It is then sent again if its connection closes unanswered.
#[derive(Clone, Copy)]
pub struct Repeatable;

pub type Chunks = BoxStream<'static, Result<Bytes, String>>;

pub struct Failure {
    pub cause: String,
    /// False if the server got nothing of the request.
    pub was_sent: bool,
}

#[derive(Clone)]
pub struct HttpClient {
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    max_answer: usize,
}

impl HttpClient {
    pub fn new(tls: ClientConfig, max_answer: usize) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_DEADLINE));
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(RECENT)
            .build(connector);
        Self { client, max_answer }
    }

    /// The error is a short cause, with no address or header in it.
    pub async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        let mut body = BytesMut::new();
        let keep = |chunk: &[u8]| {
            body.extend_from_slice(chunk);
            body.len() <= self.max_answer
        };
        let answer = read(Deadline::of(&request), self.open(request), self.max_answer, keep).await?;
        Ok(answer.map(|()| body.freeze()))
    }

    /// With no deadline but that for connecting.
    pub async fn open(&self, request: Request<Bytes>) -> Result<Response<Chunks>, Failure> {
        let copy = request.extensions().get::<Repeatable>().map(|_| request.clone());
        let mut answer = self.client.request(request.map(Full::new)).await;
        if let Some(copy) = copy.filter(|_| answer.as_ref().is_err_and(|error| !error.is_connect())) {
            answer = self.client.request(copy.map(Full::new)).await;
        }
        let answer = answer.map_err(|error| Failure { cause: root_cause(&error), was_sent: !error.is_connect() })?;
        Ok(answer.map(|body| body.into_data_stream().map(|chunk| chunk.map_err(|error| root_cause(&error))).boxed()))
    }
}

/// Gives an answer's body to `take` as it comes, for as long as that says that `room` is enough.
pub async fn read(
    Deadline(limit): Deadline,
    answer: impl Future<Output = Result<Response<Chunks>, Failure>>,
    room: usize,
    mut take: impl FnMut(&[u8]) -> bool,
) -> Result<Response<()>, String> {
    let exchange = async {
        let (head, mut body) = answer.await.map_err(|failure| failure.cause)?.into_parts();
        while let Some(chunk) = body.next().await {
            if !take(&chunk?) {
                return Err(format!("its answer is over {room} bytes"));
            }
        }
        Ok(Response::from_parts(head, ()))
    };
    tokio::time::timeout(limit, exchange).await.map_err(|_| format!("no answer in {} s", limit.as_secs()))?
}

pub fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
