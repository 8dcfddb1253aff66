//! Lets a page of another origin use links and read our refusals, if the backend allows that origin. We allow none ourselves.

use std::time::{Duration, Instant};

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use moka::future::Cache;
use tokio::sync::Semaphore;

use crate::backend::{BackendClient, Credentials, Keep};
use crate::http::client::Deadline;
use crate::http::request::Request;
use crate::http::response::{Response, ResponseBody, response};
use crate::http::site::Site;
use crate::model::Refusal;

const ASK_EVERY: Duration = Duration::from_secs(10);
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);
const REMEMBERED_ORIGINS: u64 = 1024;
const ASKING_AT_ONCE: usize = 16;
const EXPOSED: &str = "Retry-After, WWW-Authenticate, Grpc-Status, Grpc-Message, Grpc-Status-Details-Bin";
const MAX_ORIGIN: usize = 256;
const DEADLINE: Duration = Duration::from_secs(1);

/// Which pages may read an answer of ours.
#[derive(Default)]
pub enum Readers {
    /// It is about a route that a login's cookie is enough for.
    OwnSite,
    /// Also those that the backend allows at its root.
    #[default]
    OfBackend,
    /// Also those that it allows at this A2A endpoint.
    OfEndpoint(String),
}

pub struct Cors {
    client: BackendClient,
    site: Site,
    known: Cache<(HeaderValue, String), (HeaderMap, Instant)>,
    asking: Semaphore,
}

/// A preflight's list of headers without ours, which the backend never gets and so need not allow. `None` if it has none of ours.
pub fn asked_of_backend(request: &Request) -> Option<String> {
    let (ours, others) = request.is_preflight().then(|| request.asked_headers())?;
    (!ours.is_empty()).then(|| others.join(","))
}

/// What the backend's answer to that preflight must allow instead, if it allows the origin.
pub fn allowed_with_ours(request: &Request, answer: &HeaderMap) -> Option<HeaderValue> {
    asked_of_backend(request).filter(|_| answer.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN))?;
    let allowed = answer.get_all(header::ACCESS_CONTROL_ALLOW_HEADERS).iter().filter_map(|list| list.to_str().ok());
    Vec::from_iter(allowed.chain(request.asked_headers().0)).join(", ").try_into().ok()
}

impl Cors {
    pub fn new(client: BackendClient, site: Site) -> Self {
        Self {
            client,
            site,
            known: Cache::builder().max_capacity(REMEMBERED_ORIGINS).time_to_live(REMEMBERED_FOR).build(),
            asking: Semaphore::new(ASKING_AT_ONCE),
        }
    }

    /// A preflight of our own, with nothing of the client's in it but its origin and our address.
    async fn ask(&self, from: &HeaderMap, path: &str, asks: HeaderMap) -> Result<(StatusCode, HeaderMap), Refusal> {
        let mut headers = asks;
        headers.extend(
            [header::ORIGIN, header::HOST].into_iter().filter_map(|name| Some((name.clone(), from.get(name)?.clone()))),
        );
        let mut request = self.client.request(path, &Credentials { headers, query: None }, None, None)?;
        *request.method_mut() = Method::OPTIONS;
        request.extensions_mut().insert(Deadline(DEADLINE));
        let answer = self.client.send(request, Keep::Ids).await?;
        let rules = answer.headers().iter().filter(|(name, _)| name.as_str().starts_with("access-control-"));
        Ok((answer.status(), rules.map(|(name, value)| (name.clone(), value.clone())).collect()))
    }

    /// For an answer of ours to a request with these headers.
    pub async fn headers(&self, from: &HeaderMap, readers: &Readers) -> HeaderMap {
        let origin = from.get(header::ORIGIN).filter(|it| it.len() <= MAX_ORIGIN && self.site.is_from_elsewhere(from));
        let (origin, path, method) = match (origin, readers) {
            (None, _) | (_, Readers::OwnSite) => return HeaderMap::new(),
            (Some(origin), Readers::OfEndpoint(path)) if !path.is_empty() => (origin, path.as_str(), "POST"),
            (Some(origin), _) => (origin, "/", "GET"),
        };
        let key = (origin.clone(), path.to_owned());
        let (last, at) = self.known.get(&key).await.unzip();
        let (last, is_due) = (last.unwrap_or_default(), at.is_none_or(|at| at.elapsed() > ASK_EVERY));
        let Some(_turn) = is_due.then(|| self.asking.try_acquire().ok()).flatten() else { return last };
        let asks = HeaderMap::from_iter([(header::ACCESS_CONTROL_REQUEST_METHOD, HeaderValue::from_static(method))]);
        // While the backend cannot be asked, its last word serves.
        let headers = self.ask(from, path, asks).await.map_or(last, |(_, rules)| for_reading(&rules, origin));
        self.known.insert(key, (headers.clone(), Instant::now())).await;
        headers
    }

    /// Answers a preflight as the backend does at its root.
    pub async fn preflight(&self, request: &Request) -> Result<Response, Refusal> {
        let (from, others) = (request.headers(), request.asked_headers().1.join(","));
        let mut asks = HeaderMap::new();
        asks.extend(
            from.get(header::ACCESS_CONTROL_REQUEST_METHOD)
                .map(|it| (header::ACCESS_CONTROL_REQUEST_METHOD, it.clone())),
        );
        let others = HeaderValue::try_from(others).ok().filter(|others| !others.is_empty());
        asks.extend(others.map(|others| (header::ACCESS_CONTROL_REQUEST_HEADERS, others)));
        let (status, mut rules) = self.ask(from, "/", asks).await?;
        if !status.is_success() || !rules.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN) {
            return Err(Refusal::new(
                StatusCode::FORBIDDEN,
                "cross_site",
                "The backend does not allow this call from that origin.",
            ));
        }
        rules.extend(allowed_with_ours(request, &rules).map(|allowed| (header::ACCESS_CONTROL_ALLOW_HEADERS, allowed)));
        let mut answer = response(StatusCode::OK, "text/plain", ResponseBody::Whole(Default::default()));
        answer.headers_mut().extend(rules);
        Ok(answer)
    }
}

fn for_reading(rules: &HeaderMap, origin: &HeaderValue) -> HeaderMap {
    let mut headers = HeaderMap::new();
    if rules.get(header::ACCESS_CONTROL_ALLOW_ORIGIN).is_some_and(|allowed| allowed == origin || allowed == "*") {
        for name in [header::ACCESS_CONTROL_ALLOW_ORIGIN, header::ACCESS_CONTROL_ALLOW_CREDENTIALS] {
            headers.extend(rules.get(&name).map(|value| (name, value.clone())));
        }
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
        headers.insert(header::VARY, HeaderValue::from_static("Origin"));
    }
    headers
}
