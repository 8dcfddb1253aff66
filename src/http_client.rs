//! The client for requests of our own, each bounded in time and size.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};

pub const CONNECT_DEADLINE: Duration = Duration::from_secs(2);
/// Below the 5 s after which uvicorn and Node close an idle connection, so that no request is
/// written to one that is just being closed.
pub const IDLE_CONNECTION: Duration = Duration::from_secs(4);
const DEADLINE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct HttpClient {
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    max_answer: usize,
}

impl HttpClient {
    /// The system's certificates take memory, so they are loaded only if `tls` is needed.
    pub fn new(tls: bool, max_answer: u64) -> anyhow::Result<Self> {
        let mut roots = rustls::RootCertStore::empty();
        if tls {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            anyhow::ensure!(!roots.is_empty(), "no CA certificates were found; install them or set SSL_CERT_FILE");
        }
        #[expect(deprecated, reason = "pingora uses ring, and one cryptography library is enough")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = rustls::ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_DEADLINE));
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_CONNECTION)
            .build(connector);
        Ok(Self { client, max_answer: usize::try_from(max_answer).unwrap_or(usize::MAX) })
    }

    /// The error is a short cause, with no address or header in it.
    pub async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        let exchange = async {
            let answer = self.client.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))?;
            let (head, body) = answer.into_parts();
            let body = Limited::new(body, self.max_answer).collect().await.map_err(|error| root_cause(&*error))?;
            Ok(Response::from_parts(head, body.to_bytes()))
        };
        tokio::time::timeout(DEADLINE, exchange).await.map_err(|_| "no answer in 10 s".to_owned())?
    }
}

fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
