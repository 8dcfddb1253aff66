//! Reads a request's head, and refuses one that would mean something else by the time it reached the backend.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use http::header::{self, InvalidHeaderValue};
use http::{HeaderMap, HeaderValue, StatusCode, Uri};
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;

use crate::http::body::is_unframed;
use crate::http::headers::nominated;
use crate::http::request::ClientHead;
use crate::http::target::Target;
use crate::model::Refusal;

/// How long a connection may take to bring a whole request head, idle time included. Longer
/// than the 90 s for which Go's client keeps a connection, so that the client closes first.
pub const HEAD_DEADLINE: Duration = Duration::from_secs(120);
/// Twice what a login with 150 groups needs.
pub const MAX_HEADERS: usize = 128 * 1024;
/// pingora has the same limit in HTTP/1.1.
const MAX_HEADER_COUNT: usize = 256;

/// A copy, with its target as a path even if the client wrote a whole URL, and its headers as HTTP/1.1 has them.
pub fn read_head(
    client: &mut ServerSession,
    names_caller: impl Fn(&str) -> bool,
) -> Result<(ClientHead, Target), Refusal> {
    // HTTP/2 can give thousands in as many bytes, so they are not held for a moment longer than need be.
    if client.req_header().headers.len() > MAX_HEADER_COUNT {
        client.set_total_drain_timeout(Some(Duration::ZERO));
        return Err(Refusal::bad_request("invalid_http", format!("The request has over {MAX_HEADER_COUNT} headers.")));
    }
    check(client.req_header(), names_caller)?;
    let (is_unframed, sent) = (is_unframed(client), client.req_header());
    let mut head = ClientHead::of(sent);
    let target = if client.is_http2() {
        as_http_1(&mut head.headers, &sent.uri, is_unframed)
            .map_err(|_| Refusal::bad_request("invalid_http", "The request's headers cannot be passed on."))?;
        Target::parse(sent.uri.path_and_query().map_or("", |target| target.as_str()).as_bytes())?
    } else if sent.raw_path().starts_with(b"/") {
        Target::parse(sent.raw_path())?
    } else {
        let invalid = || Refusal::bad_request("invalid_path", "The request target must be a path, or an http URL.");
        let url = Uri::try_from(sent.raw_path()).ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
        let url = url.ok_or_else(invalid)?;
        let host = url.authority().filter(|host| !host.as_str().contains('@')).ok_or_else(invalid)?;
        head.headers.insert(header::HOST, host.as_str().try_into().map_err(|_| invalid())?);
        let path = url.query().map_or_else(|| url.path().to_owned(), |query| format!("{}?{query}", url.path()));
        Target::parse(path.as_bytes())?
    };
    Ok((head, target))
}

fn as_http_1(headers: &mut HeaderMap, uri: &Uri, is_unframed: bool) -> Result<(), InvalidHeaderValue> {
    if let Some(host) = uri.authority() {
        headers.insert(header::HOST, host.as_str().try_into()?);
    }
    let cookies = Vec::from_iter(headers.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes));
    if cookies.len() > 1 {
        headers.insert(header::COOKIE, cookies.join(&b"; "[..]).try_into()?);
    }
    if is_unframed {
        headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    Ok(())
}

pub fn peer_of(client: &ServerSession) -> Option<IpAddr> {
    client.client_addr().and_then(|address| address.as_inet()).map(SocketAddr::ip)
}

fn check(request: &RequestHeader, names_caller: impl Fn(&str) -> bool) -> Result<(), Refusal> {
    let headers = &request.headers;
    if headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum::<usize>() > MAX_HEADERS {
        let sentence = "The request's headers are larger than 128 KiB.";
        return Err(Refusal::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "headers_too_large", sentence));
    }
    // HTTP/2 can carry such a value. HTTP/1.1 cannot, so a backend would read another.
    let is_padded = |value: &HeaderValue| value.as_bytes().trim_ascii().len() < value.len();
    if request.version == http::Version::HTTP_2 && headers.values().any(is_padded) {
        return Err(Refusal::ambiguous("A header's value begins or ends with white space."));
    }
    let codings = headers.get_all(header::TRANSFER_ENCODING);
    if codings.iter().enumerate().any(|(index, value)| index > 0 || !value.as_bytes().eq_ignore_ascii_case(b"chunked"))
    {
        return Err(Refusal::ambiguous("The only Transfer-Encoding that is taken is chunked."));
    }
    let checked = ["host", "content-length", "content-type", "transfer-encoding", "a2a-version", "x-forwarded-for"];
    if nominated(headers).any(|name| names_caller(name) || checked.iter().any(|it| it.eq_ignore_ascii_case(name))) {
        return Err(Refusal::ambiguous("The Connection header asks to drop a header that access depends on."));
    }
    if request.method == http::Method::CONNECT {
        return Err(Refusal::method_not_allowed("GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS"));
    }
    Ok(())
}
