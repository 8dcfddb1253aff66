//! Refuses a change that another site made a browser ask for: a login proxy's cookie would authorise it.

use http::{Method, StatusCode, header};

use super::Call;
use crate::proxy::public_address;
use crate::refusal::Refusal;

/// Browsers say where a request comes from. Other clients say nothing, and carry no cookie unasked.
pub fn check(call: &Call<'_>) -> Result<(), Refusal> {
    let text = |name: &str| call.headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = |address: &str| address.split('/').nth(2).map(str::to_ascii_lowercase);
    let ours = match (text("sec-fetch-site"), text(header::ORIGIN.as_str())) {
        _ if matches!(*call.method, Method::GET | Method::HEAD) => true,
        (Some(site), _) => site == "same-origin" || site == "none",
        // Over plain HTTP browsers send only this.
        (None, Some(origin)) => host(origin).is_some_and(|from| {
            Some(&*from) == text("host") || Some(&from) == host(&public_address(call.app, call.headers)).as_ref()
        }),
        (None, None) => true,
    };
    ours.then_some(()).ok_or_else(|| {
        Refusal::new(StatusCode::FORBIDDEN, "cross_site", "A page of another site may not make this call.")
    })
}
