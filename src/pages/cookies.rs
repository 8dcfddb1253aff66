//! The pages' two cookies.

use http::{HeaderMap, HeaderValue, header};

use super::context::Pages;
use crate::http::request::Request;
use crate::http::response::Response;

/// A guest's proof that they gave a link's passcode.
pub const UNLOCK: &str = "share_unlock";
/// The link to come back to after signing in, which so stays out of the login's addresses and logs.
pub const RETURN: &str = "share_return";
const LIFETIME_SECONDS: u32 = 12 * 3600;

pub fn values<'a>(headers: &'a HeaderMap, name: &str) -> Vec<&'a str> {
    let pairs = headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    pairs
        .filter_map(|pair| std::str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('='))
        .take(8)
        .collect()
}

/// Sets a cookie for all the pages, or for the one at `page`. An empty value removes it.
pub fn set(pages: &Pages, request: &Request, response: &mut Response, name: &str, value: &str, page: Option<&str>) {
    let secure = if pages.site.public_address(request).starts_with("https:") { "; Secure" } else { "" };
    let path = format!("{}/{}", pages.site.base_path(request), page.unwrap_or_default()).replace(';', "%3B");
    let lifetime = if value.is_empty() { 0 } else { LIFETIME_SECONDS };
    let cookie = format!("{name}={value}; Path={path}; Max-Age={lifetime}; HttpOnly; SameSite=Lax{secure}");
    response.headers_mut().extend(HeaderValue::try_from(cookie).ok().map(|cookie| (header::SET_COOKIE, cookie)));
}
