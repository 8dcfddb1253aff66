//! The routes that we answer ourselves. They ask the same policy as the proxy does.

pub mod agents;
mod events;
mod fork;
pub mod links;
mod origin;
mod overview;
mod response;
mod route;
pub mod sessions;
mod settings;
pub mod sidebar;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::{HeaderMap, Method};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

pub use fork::fork;
pub use response::{Content, CutOff, Response, event_stream, json_response, response, success};
pub use route::{OwnRoute, no_route};

use crate::access::Gate;
use crate::app::App;
use crate::model::{Caller, Subject};
use crate::refusal::Refusal;
use crate::target::Target;

/// The largest body that our own routes take.
pub const MAX_BODY: u64 = 64 * 1024;

/// A request to one of our routes.
pub struct Call<'a> {
    pub app: &'a Arc<App>,
    pub caller: &'a Caller,
    pub tried: &'a OnceLock<Subject>,
    pub method: &'a Method,
    pub target: &'a Target,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
}

impl Call<'_> {
    pub fn gate(&self) -> Gate<'_> {
        Gate { app: self.app, caller: self.caller, tried: self.tried }
    }

    /// The body's members. No body is the same as `{}`.
    pub fn json_object(&self) -> Result<Map<String, Value>, Refusal> {
        let body = self.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.body);
        if body.trim_ascii().is_empty() {
            return Ok(Map::new());
        }
        let mut reader = serde_json::Deserializer::from_slice(body);
        // serde's own text may quote the body, so only the position is passed on.
        let members =
            reader.deserialize_map(Members).and_then(|members| reader.end().map(|()| members)).map_err(|error| {
                let (line, column) = (error.line(), error.column());
                Refusal::bad_request(
                    "invalid_json",
                    format!("The request body must be one JSON object in UTF-8 (see line {line}, column {column})."),
                )
            })?;
        let mut object = Map::new();
        for (key, value) in members {
            if object.contains_key(&key) {
                return Err(invalid_setting(format!("The setting {:?} is given twice.", shown(&key))));
            }
            object.insert(key, value);
        }
        Ok(object)
    }
}

/// Reads an object's members with any repeats, which a map would hide.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

pub fn invalid_setting(sentence: impl Into<String>) -> Refusal {
    Refusal::bad_request("invalid_setting", sentence.into())
}

/// A key, unless it is long enough to be a secret in the wrong place.
fn shown(key: &str) -> &str {
    if key.len() <= 32 { key } else { "with a long name" }
}

pub fn unknown_setting(key: &str) -> Refusal {
    invalid_setting(format!("There is no setting {:?}.", shown(key)))
}
