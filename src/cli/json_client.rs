//! Calls to one server's JSON API, for the commands that the chart runs.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use http::{HeaderMap, Method, Request, StatusCode, header};
use rustls::RootCertStore;
use serde_json::Value;

use crate::http::client::{Deadline, read_whole};
use crate::http::http1::Http1Client;
use crate::http::tls::client_config;
use crate::http::url::HttpUrl;

const MAX_ANSWER: usize = 16 << 20;

#[derive(Clone)]
pub struct JsonClient {
    http: Arc<Http1Client>,
    pub headers: HeaderMap,
}

impl JsonClient {
    pub fn new(base: &str, roots: RootCertStore, headers: HeaderMap) -> Result<Self> {
        let url = HttpUrl::parse(base).map_err(|form| anyhow!("{base}: {form}"))?;
        Ok(Self { http: Http1Client::new(&url, client_config(roots)?)?, headers })
    }

    /// The answer is null if it is not JSON.
    pub async fn send(&self, method: Method, path: &str, body: Option<&Value>) -> Result<(StatusCode, Value)> {
        let kind = if method == Method::PATCH { "application/merge-patch+json" } else { "application/json" };
        let request = Request::builder()
            .method(method)
            .uri(self.http.url.uri_of(path).context("the path is not valid")?)
            .header(header::CONTENT_TYPE, kind);
        let mut request = request.body(body.map(Value::to_string).unwrap_or_default().into())?;
        request.headers_mut().extend(self.headers.clone());
        let answer = read_whole(Deadline::of(&request), self.http.open(request), MAX_ANSWER).await;
        let answer = answer.map_err(|cause| anyhow!("{} cannot be reached: {cause}", self.http.url))?;
        Ok((answer.status(), serde_json::from_slice(answer.body()).unwrap_or_default()))
    }

    /// Anything but a success is an error, in the server's words.
    pub async fn call(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Value> {
        let (status, answer) = self.send(method, path, body).await?;
        let words = answer["error"].as_str().or(answer["message"].as_str()).unwrap_or_default();
        ensure!(status.is_success(), "HTTP {}: {words}", status.as_u16());
        Ok(answer)
    }
}
