//! Whom a request of our own says that it is from.

use http::HeaderMap;

use crate::http::request::Request;

/// All that a backend could tell a request's sender by.
#[derive(Clone, Debug, Default)]
pub struct Credentials {
    pub headers: HeaderMap,
    pub query: Option<String>,
}

impl Credentials {
    /// A caller's own, so that the backend tells us just what it would tell them.
    pub fn of_caller(request: &Request) -> Self {
        Self { query: request.target.query.clone(), ..Self::from_headers(request) }
    }

    /// The same without the query, for a backend that finds no user there.
    pub fn from_headers(request: &Request) -> Self {
        const ABOUT_THE_EXCHANGE: [&str; 15] = [
            "accept",
            "content-",
            "if-",
            "range",
            "connection",
            "upgrade",
            "transfer-encoding",
            "expect",
            "a2a-version",
            "x-share",
            "x_share",
            "x-http-method",
            "grpc-",
            "keep-alive",
            "proxy-connection",
        ];
        let headers = request
            .headers()
            .iter()
            .filter(|(name, _)| !ABOUT_THE_EXCHANGE.iter().any(|start| name.as_str().starts_with(start)))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        Self { headers, query: None }
    }
}
