//! A request's head and its caller. Every step borrows this one copy.

use std::borrow::Cow;
use std::sync::OnceLock;

use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, header};
use pingora_http::RequestHeader;

use super::head::Header;
use super::headers::{items, single};
use super::target::Target;
use crate::model::{Caller, Refusal, Subject};

pub const TOKEN: HeaderName = HeaderName::from_static("x-share-token");
pub const PASSCODE: HeaderName = HeaderName::from_static("x-share-passcode");

/// Our copy of what pingora has read. Its own would take a second map, of the names' letter case.
#[derive(Clone)]
pub struct ClientHead {
    pub method: Method,
    pub version: Version,
    pub headers: HeaderMap,
    /// The names as the client wrote them, each with a colon.
    spellings: Vec<u8>,
}

impl ClientHead {
    pub fn of(head: &RequestHeader) -> Self {
        let mut spellings = Vec::with_capacity(head.headers.len() * 16);
        for (name, _) in head.case_header_iter() {
            spellings.extend_from_slice(name.as_slice());
            spellings.push(b':');
        }
        Self { method: head.method.clone(), version: head.version, headers: head.headers.clone(), spellings }
    }

    /// The headers that `passes`, each in the client's letter case.
    pub fn spelled(&self, passes: impl Fn(&HeaderName) -> bool) -> impl Iterator<Item = Header<'_>> {
        let spellings = self.spellings.split(|byte| *byte == b':');
        let mut in_order = spellings.clone();
        self.headers.iter().filter_map(move |(name, value)| {
            // The order holds until a header is removed.
            let mut likely_first = in_order.next().into_iter().chain(spellings.clone());
            passes(name).then(|| {
                let spelling = likely_first.find(|spelling| spelling.eq_ignore_ascii_case(name.as_ref()));
                Header { name: Cow::Borrowed(name), spelling, value: Cow::Borrowed(value) }
            })
        })
    }
}

#[derive(Clone)]
pub struct Request {
    pub head: ClientHead,
    pub target: Target,
    pub caller: Caller,
    /// Whether its share token is the backend's own, and so goes on.
    pub has_backends_token: bool,
    /// Gets the link that was tried, so that a refusal can be put in its audit trail.
    pub tried_link: OnceLock<Subject>,
}

impl Request {
    pub fn method(&self) -> &Method {
        &self.head.method
    }

    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// As in kagent, an empty header is no token.
    pub fn share_tokens(&self) -> impl Iterator<Item = &[u8]> {
        self.headers()
            .get_all(TOKEN)
            .iter()
            .map(HeaderValue::as_bytes)
            .filter(|token| !token.is_empty() && !self.has_backends_token)
    }

    /// Whether it has one share token, which has nothing of one of ours, even mistyped.
    pub fn has_foreign_token(&self) -> bool {
        let is_like_ours =
            |token: &[u8]| token.split(|byte| !byte.is_ascii_hexdigit()).any(|digits| digits.len() >= 24);
        matches!(Vec::from_iter(self.share_tokens())[..], [token] if !is_like_ours(token))
    }

    /// Whether it has the head of a browser's preflight, which carries no identity.
    pub fn is_preflight(&self) -> bool {
        self.method() == Method::OPTIONS
            && self.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
            && !self.headers().contains_key(header::UPGRADE)
    }

    /// The headers of ours that a preflight asks leave for, and the others.
    pub fn asked_headers(&self) -> (Vec<&str>, Vec<&str>) {
        let asked = items(self.headers(), header::ACCESS_CONTROL_REQUEST_HEADERS);
        asked.partition(|name| [TOKEN, PASSCODE].iter().any(|ours| name.eq_ignore_ascii_case(ours.as_str())))
    }

    pub fn passcode(&self) -> Result<Option<&str>, Refusal> {
        single(self.headers(), &PASSCODE)
    }
}
