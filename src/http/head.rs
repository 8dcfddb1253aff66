//! The head of a request that we send. It borrows what it passes on, and no map is built unless HTTP/2 needs one.

use std::borrow::Cow;

use http::header::{HeaderMap, HeaderName, HeaderValue};
use http::{Method, Request};

pub struct Header<'a> {
    pub name: Cow<'a, HeaderName>,
    /// The name in its sender's letter case.
    pub spelling: Option<&'a [u8]>,
    pub value: Cow<'a, HeaderValue>,
}

pub struct Head<'a> {
    pub method: &'a Method,
    /// The path and query. It must have been parsed as such, so that it has no space or line break.
    pub target: Cow<'a, [u8]>,
    pub headers: Vec<Header<'a>>,
}

impl<'a> Head<'a> {
    pub fn of<B>(request: &'a Request<B>) -> Self {
        let header = |(name, value)| Header { name: Cow::Borrowed(name), spelling: None, value: Cow::Borrowed(value) };
        let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
        Self {
            method: request.method(),
            target: target.as_bytes().into(),
            headers: request.headers().iter().map(header).collect(),
        }
    }

    pub fn get(&self, name: &HeaderName) -> Option<&HeaderValue> {
        self.headers.iter().find(|header| *header.name == name).map(|header| &*header.value)
    }

    pub fn remove(&mut self, name: &HeaderName) {
        self.headers.retain(|header| *header.name != name);
    }

    pub fn add(&mut self, name: HeaderName, value: HeaderValue) {
        self.headers.push(Header { name: Cow::Owned(name), spelling: None, value: Cow::Owned(value) });
    }

    /// A header that is there keeps its spelling.
    pub fn set(&mut self, name: HeaderName, value: HeaderValue) {
        let spelling = self.headers.iter().find(|header| *header.name == name).and_then(|header| header.spelling);
        self.remove(&name);
        self.headers.push(Header { name: Cow::Owned(name), spelling, value: Cow::Owned(value) });
    }

    pub fn write_as_http_1(&self, wire: &mut Vec<u8>) {
        for piece in [self.method.as_str().as_bytes(), b" ", &self.target, b" HTTP/1.1\r\n"] {
            wire.extend_from_slice(piece);
        }
        for Header { name, spelling, value } in &self.headers {
            wire.extend_from_slice(spelling.unwrap_or(name.as_str().as_bytes()));
            wire.extend_from_slice(b": ");
            wire.extend_from_slice(value.as_bytes());
            wire.extend_from_slice(b"\r\n");
        }
        wire.extend_from_slice(b"\r\n");
    }

    pub fn into_headers(self) -> Option<HeaderMap> {
        let mut headers = HeaderMap::try_with_capacity(self.headers.len() + 1).ok()?;
        for Header { name, value, .. } in self.headers {
            headers.try_append(name.into_owned(), value.into_owned()).ok()?;
        }
        Some(headers)
    }
}
