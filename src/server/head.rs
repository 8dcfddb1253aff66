//! Reads a request's head, and refuses one that would mean something else by the time it reached the backend.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use http::{HeaderValue, StatusCode, Uri, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;

use crate::http::body::is_unframed;
use crate::http::headers::nominated;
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
) -> Result<(RequestHeader, Target), Refusal> {
    // HTTP/2 can give thousands in as many bytes, so they are not held for a moment longer than need be.
    if client.req_header().headers.len() > MAX_HEADER_COUNT {
        client.set_total_drain_timeout(Some(Duration::ZERO));
        return Err(Refusal::bad_request("invalid_http", format!("The request has over {MAX_HEADER_COUNT} headers.")));
    }
    check(client.req_header(), names_caller)?;
    let mut head = client.req_header().clone();
    if client.is_http2() {
        as_http_1(&mut head, is_unframed(client))
            .map_err(|_| Refusal::bad_request("invalid_http", "The request's path or headers cannot be passed on."))?;
    }
    if !head.raw_path().starts_with(b"/") {
        let invalid = || Refusal::bad_request("invalid_path", "The request target must be a path, or an http URL.");
        let url = Uri::try_from(head.raw_path()).ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
        let url = url.ok_or_else(invalid)?;
        let host = url.authority().filter(|host| !host.as_str().contains('@')).ok_or_else(invalid)?;
        let path = url.query().map_or_else(|| url.path().to_owned(), |query| format!("{}?{query}", url.path()));
        head.insert_header(header::HOST, host.as_str()).map_err(|_| invalid())?;
        head.set_raw_path(path.as_bytes()).map_err(|_| invalid())?;
    }
    let target = Target::parse(head.raw_path())?;
    Ok((head, target))
}

fn as_http_1(head: &mut RequestHeader, is_unframed: bool) -> pingora_core::Result<()> {
    if let Some(host) = head.uri.authority().cloned() {
        head.insert_header(header::HOST, host.as_str())?;
    }
    if let Some(path) = head.uri.path_and_query().cloned() {
        head.set_uri(path.into());
    }
    let cookies = Vec::from_iter(head.headers.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes));
    if cookies.len() > 1 {
        head.insert_header(header::COOKIE, cookies.join(&b"; "[..]))?;
    }
    if is_unframed {
        head.insert_header(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"))?;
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
