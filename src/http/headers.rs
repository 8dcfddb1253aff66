//! Reads headers that servers could read differently.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use crate::model::Refusal;

/// Whether a header concerns one connection only.
pub fn is_hop_by_hop(name: &[u8]) -> bool {
    let names = ["connection", "keep-alive", "proxy-connection", "te", "trailer", "upgrade"];
    names.iter().any(|hop| name.eq_ignore_ascii_case(hop.as_bytes()))
}

/// The headers that `Connection` declares to be for this hop only.
pub fn nominated(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    items(headers, header::CONNECTION)
}

/// The items of a header that is a list.
pub fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lists = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    lists.flat_map(|list| list.split(',')).map(str::trim)
}

/// An offer of any other upgrade is dropped: h2c would be a tunnel for requests that we never see.
pub fn websocket_upgrade(headers: &HeaderMap) -> Option<&HeaderValue> {
    headers.get(header::UPGRADE).filter(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// A header's one value. Servers differ on which of several they take.
pub fn single<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a str>, Refusal> {
    let mut values = headers.get_all(name).iter();
    let Some(first) = values.next() else { return Ok(None) };
    if values.any(|other| other != first) {
        return Err(Refusal::ambiguous(format!("The header {name} is given twice, with different values.")));
    }
    let text = std::str::from_utf8(first.as_bytes())
        .map_err(|_| Refusal::bad_request("invalid_header", format!("The header {name} is not UTF-8.")))?;
    Ok(Some(text).filter(|text| !text.is_empty()))
}

pub fn is_event_stream(headers: &HeaderMap) -> bool {
    headers.get(header::CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"))
}

/// The cookies on a line that are our pages', or those that are not.
pub fn cookies_of(line: &HeaderValue, ours: bool) -> Option<HeaderValue> {
    let cookies = line.as_bytes().split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    let kept = Vec::from_iter(cookies.filter(|cookie| cookie.starts_with(b"share_") == ours)).join(&b"; "[..]);
    HeaderValue::from_bytes(&kept).ok().filter(|line| !line.is_empty())
}
