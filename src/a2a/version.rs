//! Which version of A2A a request speaks.

use crate::http::request::Request;
use crate::model::Version;

pub const VERSION_HEADER: &str = "a2a-version";

/// Reads `A2A-Version`. Without it the wire is 0.3.
pub fn declared_version(request: &Request) -> Version {
    let is_1 = match request.headers().get(VERSION_HEADER) {
        Some(value) => value.as_bytes().starts_with(b"1"),
        None => request.target.parameter("A2A-Version").is_some_and(|value| value.starts_with('1')),
    };
    if is_1 { Version::V1_0 } else { Version::V0_3 }
}
