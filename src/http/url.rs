//! The URLs that flags give.

use http::uri::PathAndQuery;
use http::{HeaderValue, Uri};

/// An http or https address with an optional path.
#[derive(Clone, Debug)]
pub struct HttpUrl {
    pub tls: bool,
    pub authority: http::uri::Authority,
    /// Empty, or starts with a slash; never ends with one.
    pub path: String,
}

impl HttpUrl {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const FORM: &str = "expected http://host:port or https://host:port, with no user, query or fragment";
        let uri: Uri = text.trim().parse().map_err(|_| FORM)?;
        let authority = uri.authority().ok_or(FORM)?.clone();
        let valid_port = authority.port().is_some() || authority.as_str() == authority.host();
        if !matches!(uri.scheme_str(), Some("http" | "https")) || !valid_port || text.contains(['@', '?', '#']) {
            return Err(FORM);
        }
        Ok(Self {
            tls: uri.scheme_str() == Some("https"),
            authority,
            path: uri.path().trim_end_matches('/').to_owned(),
        })
    }

    pub fn host(&self) -> &str {
        self.authority.host().trim_matches(['[', ']'])
    }

    pub fn host_header(&self) -> HeaderValue {
        // An authority is always a valid value.
        HeaderValue::from_str(self.authority.as_str()).unwrap_or(HeaderValue::from_static(""))
    }

    /// The URI of a request for `path` under it.
    pub fn uri_of(&self, path: &str) -> Option<Uri> {
        let slash = if self.path.is_empty() && !path.starts_with('/') { "/" } else { "" };
        Some(PathAndQuery::try_from([&self.path, slash, path].concat()).ok()?.into())
    }

    pub fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(if self.tls { 443 } else { 80 })
    }
}

impl std::fmt::Display for HttpUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}{}", if self.tls { "https" } else { "http" }, self.authority, self.path)
    }
}

/// Whose name for the backend goes into `Host`.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum HostHeader {
    /// The one that the client sent
    Client,
    /// That of --upstream, for a backend that is a virtual host
    Upstream,
}

/// A URL that is fetched as it is.
pub fn web_address(text: &str) -> Result<String, &'static str> {
    let uri = text.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    uri.map(|_| text.to_owned()).ok_or("expected an http or https URL")
}
