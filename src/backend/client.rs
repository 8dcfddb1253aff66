//! Our own questions to the backend, asked through its API.

use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use http::header::{self, HeaderValue};
use http::{HeaderMap, Method, Response, StatusCode};
use serde_json::Value;

use super::credentials::Credentials;
use super::grpc_client;
use crate::a2a::grpc;
use crate::a2a::protobuf::wire::framed;
use crate::a2a::skim::Skimmer;
use crate::a2a::trim::{Trimmed, Trimmer};
use crate::a2a::version::VERSION_HEADER;
use crate::http::client::{Chunks, Deadline, Failure, Repeatable, read, read_whole};
use crate::http::headers::cookies_of;
use crate::http::request::Request;
use crate::http::upstream::Upstream;
use crate::http::url::HostHeader;
use crate::identity::{IdentityConfig, USER_ID, header_value};
use crate::model::json::Json;
use crate::model::{Binding, Endpoint, Refusal, Version};
use crate::policy::Principal;
use crate::runtime::secret_file::SecretFile;

/// The largest answer, or history, that is held in memory.
pub const MAX_ANSWER: usize = 64 << 20;

const MAX_CARD: usize = 1 << 20;

/// How much of an answer is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    All,
    /// All of it, if it is no larger than a card can be.
    Card,
    /// All but its large parts, so that memory does not grow with them.
    Trimmed,
    /// All of a session's tasks, or if that is too much, all but their large parts.
    Session,
    /// A task's session or an error's code, so that memory does not grow with the task.
    Ids,
}

#[derive(Clone)]
pub struct BackendClient {
    pub upstream: Arc<Upstream>,
    bearer: Option<Arc<SecretFile<HeaderValue>>>,
    pub(super) user_header: header::HeaderName,
    /// The headers of a visitor's that the operator lets travel on.
    forwarded: Vec<header::HeaderName>,
}

fn bearer(token: String) -> anyhow::Result<HeaderValue> {
    format!("Bearer {token}").try_into().ok().context("--upstream-token-file holds characters that no header can")
}

impl BackendClient {
    pub fn new(upstream: Upstream, identity: &IdentityConfig) -> anyhow::Result<Self> {
        let bearer = identity.upstream_token_file.as_deref().map(|file| SecretFile::open(file, bearer)).transpose()?;
        Ok(Self {
            upstream: Arc::new(upstream),
            bearer: bearer.map(Arc::new),
            user_header: identity.user_header.clone(),
            forwarded: identity.forward_header.clone(),
        })
    }

    /// The part of impersonating a user that all backends share.
    pub fn credentials(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal> {
        let mut headers = HeaderMap::new();
        // Nothing has checked what comes in on the guest port.
        if let Some(visitor) = visitor.filter(|visitor| !visitor.caller.is_on_guest_port) {
            for name in self.forwarded.iter().filter(|name| !name.as_str().starts_with("x-share-")) {
                let values = visitor.headers().get_all(name).into_iter();
                let lent = |value: &HeaderValue| {
                    if name == header::COOKIE { cookies_of(value, false) } else { Some(value.clone()) }
                };
                headers.extend(values.filter_map(lent).map(|value| (name.clone(), value)));
            }
        }
        if let Some(bearer) = &self.bearer {
            headers.entry(header::AUTHORIZATION).or_insert_with(|| bearer.get());
        }
        let user = header_value(user.user())?;
        headers.insert(&self.user_header, user.clone());
        headers.insert(USER_ID, user);
        Ok(Credentials { headers, query: None })
    }

    pub async fn get(&self, path: &str, credentials: &Credentials, keep: Keep) -> Result<Response<Bytes>, Refusal> {
        self.look_up(self.request(path, credentials, None, None)?, keep).await
    }

    pub(super) async fn look_up(
        &self,
        mut request: http::Request<Bytes>,
        keep: Keep,
    ) -> Result<Response<Bytes>, Refusal> {
        request.extensions_mut().insert(Repeatable);
        self.send(request, keep).await
    }

    /// For `share-proxy check`.
    pub async fn status_of(&self, path: &str) -> anyhow::Result<StatusCode> {
        let answer = self.get(path, &Credentials::default(), Keep::All).await;
        Ok(answer.with_context(|| format!("check --upstream ({})", self.upstream.http.url))?.status())
    }

    /// For `share-proxy check`: `path` must be there under the name that clients will call us by, too.
    pub async fn check_host(&self, path: &str, name: &str) -> anyhow::Result<()> {
        let credentials =
            Credentials { headers: HeaderMap::from_iter([(header::HOST, name.try_into()?)]), query: None };
        let (direct, through) = (self.status_of(path).await?, self.get(path, &credentials, Keep::All).await?.status());
        anyhow::ensure!(
            direct == through,
            "{path} gives HTTP {through} when it is asked for at {name}, as clients will, and {direct} at its own name. \
             Give --upstream-host upstream, or a --public-url that the backend knows."
        );
        Ok(())
    }

    /// A POST if there is a body, else a GET.
    pub fn request(
        &self,
        path: &str,
        credentials: &Credentials,
        version: Option<Version>,
        body: Option<&Json>,
    ) -> Result<http::Request<Bytes>, Refusal> {
        let query = credentials
            .query
            .as_ref()
            .map(|query| format!("{path}{}{query}", if path.contains('?') { '&' } else { '?' }));
        let mut request = http::Request::new(body.map(|body| body.node().json().to_owned()).unwrap_or_default().into());
        *request.method_mut() = if body.is_some() { Method::POST } else { Method::GET };
        *request.uri_mut() = self.upstream.http.url.uri_of(query.as_deref().unwrap_or(path)).ok_or_else(invalid_url)?;
        let headers = request.headers_mut();
        headers.clone_from(&credentials.headers);
        if self.upstream.host == HostHeader::Upstream {
            headers.remove(header::HOST);
        }
        headers.insert(header::USER_AGENT, HeaderValue::from_static("share-proxy"));
        headers.insert(header::ACCEPT, HeaderValue::from_static("application/json"));
        headers.extend(body.map(|_| (header::CONTENT_TYPE, HeaderValue::from_static("application/json"))));
        if let Some(version) = version {
            headers.insert(VERSION_HEADER, HeaderValue::from_static(version.as_str()));
        }
        Ok(request)
    }

    /// A JSON-RPC `call` to `path`, or the same call by gRPC if that is the endpoint's binding.
    pub fn rpc_request(
        &self,
        endpoint: &Endpoint,
        path: &str,
        call: &Value,
        credentials: &Credentials,
    ) -> Result<http::Request<Bytes>, Refusal> {
        if endpoint.binding != Binding::Grpc {
            return self.request(path, credentials, Some(endpoint.version), Some(&Json::of(call)));
        }
        let (method, message) = grpc::outgoing::from_json_rpc(endpoint.version, call)
            .ok_or_else(|| Refusal::backend_error("The agent's version of A2A has no such call in gRPC."))?;
        let mut request = self.grpc_request(&method.path(), &message, credentials)?;
        request.headers_mut().insert(VERSION_HEADER, HeaderValue::from_static(endpoint.version.as_str()));
        request.extensions_mut().insert(method);
        Ok(request)
    }

    pub(super) fn grpc_request(
        &self,
        path: &str,
        message: &[u8],
        credentials: &Credentials,
    ) -> Result<http::Request<Bytes>, Refusal> {
        let mut request = self.request("/", credentials, None, None)?;
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.upstream.grpc.url.uri_of(path).ok_or_else(invalid_url)?;
        *request.body_mut() = framed(message).into();
        request.headers_mut().remove(header::ACCEPT);
        Ok(request)
    }

    /// With no deadline but that for connecting. An A2A call by gRPC is answered as in JSON-RPC.
    pub(super) async fn open(&self, request: http::Request<Bytes>) -> Result<Response<Chunks>, Failure> {
        match request.extensions().get::<&grpc::methods::Method>().copied() {
            Some(method) => Ok(Box::pin(grpc_client::call(&self.upstream.grpc, request)).await?.into_json(method)),
            None => self.upstream.http.open(request).await,
        }
    }

    /// Gives the answer's body to `take` as it comes.
    pub(super) async fn stream(
        &self,
        request: http::Request<Bytes>,
        mut take: impl FnMut(&[u8]),
    ) -> Result<Response<()>, String> {
        read(Deadline::of(&request), self.open(request), usize::MAX, |chunk| (take(chunk), true).1).await
    }

    pub async fn send(&self, request: http::Request<Bytes>, keep: Keep) -> Result<Response<Bytes>, Refusal> {
        let answer = match keep {
            Keep::All | Keep::Card => {
                let room = if keep == Keep::Card { MAX_CARD } else { MAX_ANSWER };
                read_whole(Deadline::of(&request), self.open(request), room).await
            }
            Keep::Trimmed => {
                let mut trimmer = Trimmer::new();
                let head = self.stream(request, |chunk| trimmer.feed(chunk)).await;
                head.map(|head| head.map(|()| copy_of(trimmer)))
            }
            Keep::Session => {
                let (mut whole, mut trimmer) = (Vec::new(), None);
                let take = |chunk: &[u8]| {
                    whole.extend_from_slice(chunk);
                    if trimmer.is_some() || whole.len() > MAX_ANSWER {
                        trimmer.get_or_insert_with(Trimmer::of_session).feed(&std::mem::take(&mut whole));
                    }
                };
                let head = self.stream(request, take).await;
                head.map(|head| head.map(|()| trimmer.map_or_else(|| whole.into(), copy_of)))
            }
            Keep::Ids => {
                let mut skimmer = Skimmer::new();
                let head = self.stream(request, |chunk| skimmer.feed(chunk)).await;
                head.map(|head| head.map(|()| skimmer.finish().into()))
            }
        };
        answer.map_err(Refusal::backend_unreachable)
    }
}

fn invalid_url() -> Refusal {
    Refusal::bad_request("invalid_path", "The URL is not valid.")
}

fn copy_of(trimmer: Trimmer) -> Bytes {
    if let Trimmed::Copy { json, .. } = trimmer.finish() { json.into() } else { Bytes::new() }
}
