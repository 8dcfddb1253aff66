//! The connections to the backend, which passed-on requests and our own share.

use std::sync::Arc;

use rustls::RootCertStore;

use super::http1::Http1Client;
use super::http2::Http2Client;
use super::tls::{client_config, system_roots};
use super::url::{HostHeader, HttpUrl};

pub struct Upstream {
    pub http: Arc<Http1Client>,
    pub grpc: Http2Client,
    /// Whether the operator has said where gRPC is.
    pub names_grpc: bool,
    pub host: HostHeader,
}

impl Upstream {
    pub fn new(url: &HttpUrl, grpc_url: Option<&HttpUrl>, host: HostHeader) -> anyhow::Result<Self> {
        let (names_grpc, grpc_url) = (grpc_url.is_some(), grpc_url.unwrap_or(url));
        let tls = client_config(if url.tls || grpc_url.tls { system_roots()? } else { RootCertStore::empty() })?;
        Ok(Self { http: Http1Client::new(url, tls.clone())?, grpc: Http2Client::new(grpc_url, tls)?, names_grpc, host })
    }
}
