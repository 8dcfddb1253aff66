//! The pages, with every asset and call under the prefix. Their addresses are all relative.

mod cookies;
mod export;
mod live;
mod markdown;
mod pages;
mod render;
mod send;
mod snapshots;
mod viewer;
mod watcher;

use http::{HeaderName, HeaderValue, Method, StatusCode};

pub use snapshots::Snapshots;
pub use watcher::Watchers;

use crate::api::{Call, Content, Response, no_route, response};
use crate::proxy::public_address;
use crate::refusal::Refusal;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 9] = [
    ("agents.js", SCRIPT, include_str!("assets/agents.js")),
    ("style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("common.js", SCRIPT, include_str!("assets/common.js")),
    ("unlock.js", SCRIPT, include_str!("assets/unlock.js")),
    ("viewer.js", SCRIPT, include_str!("assets/viewer.js")),
    ("manage.js", SCRIPT, include_str!("assets/manage.js")),
    ("links.js", SCRIPT, include_str!("assets/links.js")),
    ("settings.js", SCRIPT, include_str!("assets/settings.js")),
];

/// Beside `no-store` and `nosniff`, which all our answers have.
const PROTECTIONS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("referrer-policy", "no-referrer"),
    ("x-robots-tag", "noindex, nofollow"),
    ("x-frame-options", "DENY"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];

/// `path` follows the prefix.
pub async fn answer(call: &Call<'_>, path: &[&str]) -> Result<Response, Refusal> {
    let reads = call.method == Method::GET || call.method == Method::HEAD;
    let ends_in_slash = call.target.path.ends_with('/');
    let mut response = match *path {
        [] if reads && !ends_in_slash => pages::redirect(&format!("{}/", call.target.segments().last().unwrap_or(&""))),
        [] if reads => pages::manage(call).or_else(|refusal| pages::notice(call, refusal, None))?,
        [page] if reads && ends_in_slash => pages::redirect(&format!("../{}", crate::target::encode_segment(page))),
        ["resume"] if reads => pages::resume(call),
        [token] if reads => {
            viewer::page(call, token).await.or_else(|refusal| pages::notice(call, refusal, Some(token)))?
        }
        ["assets", name] if reads => {
            let &(_, kind, text) = ASSETS.iter().find(|(known, ..)| *known == name).ok_or_else(no_route)?;
            response(StatusCode::OK, kind, Content::Whole(text.into()))
        }
        [token, what] => viewer::call(call, token, what).await?,
        _ => return Err(no_route()),
    };
    let protections = PROTECTIONS.map(|(name, value)| (HeaderName::from_static(name), HeaderValue::from_static(value)));
    response.headers_mut().extend(protections);
    Ok(response)
}

/// The prefix as the browser sees it.
fn base_path(call: &Call<'_>) -> String {
    let public = public_address(call.app, call.headers);
    let outer = public.splitn(4, '/').nth(3).map(|path| format!("/{}", path.trim_start_matches('/')));
    outer.unwrap_or_default() + &call.app.config.prefix
}
