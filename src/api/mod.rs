//! The routes that we answer ourselves. They ask the same policy as the proxy does.

mod links;
pub mod sessions;
pub mod sidebar;

use bytes::Bytes;
use http::header::{self, HeaderValue};
use http::{HeaderMap, Method, StatusCode};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::app::App;
use crate::ids::{AgentRef, SessionId};
use crate::model::Caller;
use crate::refusal::Refusal;
use crate::target::{Target, starts_with};

/// The largest body that our own routes take.
pub const MAX_BODY: u64 = 64 * 1024;

pub type Response = http::Response<Bytes>;

/// A request to one of our routes.
pub struct Call<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    pub method: &'a Method,
    pub target: &'a Target,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
}

impl Call<'_> {
    /// The body's members. No body is the same as `{}`.
    fn json_object(&self) -> Result<Map<String, Value>, Refusal> {
        if self.body.trim_ascii().is_empty() {
            return Ok(Map::new());
        }
        let invalid = |sentence: String| Refusal::bad_request("invalid_json", sentence);
        // serde's own text may quote the body, so only the position is passed on.
        let body = serde_json::from_slice(&self.body).map_err(|error| {
            invalid(format!("The request body is not valid JSON (line {}, column {}).", error.line(), error.column()))
        })?;
        match body {
            Value::Object(members) => Ok(members),
            _ => Err(invalid("The request body must be a JSON object.".into())),
        }
    }
}

/// A route that is ours with every backend.
#[derive(Clone, Copy)]
pub enum OwnRoute<'a> {
    Links { session: &'a str },
    Link { session: &'a str, token: &'a str },
    Me,
    Unknown,
}

impl<'a> OwnRoute<'a> {
    pub fn of(method: &Method, target: &Target, segments: &[&'a str], prefix: &str) -> Option<Self> {
        if starts_with(segments, prefix) {
            let rest = &segments[prefix.matches('/').count()..];
            return Some(if rest == ["api", "me"] { Self::Me } else { Self::Unknown });
        }
        // A login proxy that exempts the prefix may have read the path the other way.
        if target.lenient_segments().is_some_and(|lenient| starts_with(&lenient, prefix)) {
            return Some(Self::Unknown);
        }
        match *segments {
            // The sidebar of an agent in a namespace called "shares".
            ["api", "sessions", "agent", _, _] if method == Method::GET => None,
            ["api", "sessions", session, "shares"] => Some(Self::Links { session }),
            ["api", "sessions", session, "shares", token] => Some(Self::Link { session, token }),
            ["api", "sessions", _, "shares", ..] => Some(Self::Unknown),
            _ => None,
        }
    }

    pub async fn answer(self, call: &Call<'_>) -> Result<Response, Refusal> {
        match (self, call.method) {
            (Self::Links { session }, &Method::POST) => links::create(call, &SessionId::parse(session)?).await,
            (Self::Links { session }, &Method::GET) => links::list(call, &SessionId::parse(session)?).await,
            (Self::Links { session }, &Method::DELETE) => links::revoke_all(call, &SessionId::parse(session)?).await,
            (Self::Link { session, token }, &Method::DELETE) => {
                links::revoke(call, &SessionId::parse(session)?, token).await
            }
            (Self::Me, &Method::GET) => Ok(me(call.caller)),
            (Self::Unknown, _) => Err(Refusal::not_found("There is no such route.")),
            _ => Err(Refusal::method_not_allowed()),
        }
    }
}

/// Who we take the caller for, so that an identity set-up can be checked.
fn me(Caller { user, profile, agent }: &Caller) -> Response {
    let agent = agent.as_ref().map(AgentRef::as_str);
    let me =
        json!({"user_id": user, "email": profile.email, "groups": profile.groups, "org": profile.org, "agent": agent});
    success(StatusCode::OK, me, "caller identified")
}

pub fn json_response(status: StatusCode, body: &impl Serialize) -> Response {
    // Serialising our own maps and strings cannot fail.
    let mut response = Response::new(serde_json::to_vec(body).unwrap_or_default().into());
    *response.status_mut() = status;
    response.headers_mut().extend([
        (header::CONTENT_TYPE, HeaderValue::from_static("application/json")),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    response
}

/// A success in kagent's envelope.
fn success(status: StatusCode, data: impl Serialize, message: &str) -> Response {
    #[derive(Serialize)]
    struct Envelope<'a, T> {
        error: bool,
        data: T,
        message: &'a str,
    }
    json_response(status, &Envelope { error: false, data, message })
}

fn invalid_setting(sentence: impl Into<String>) -> Refusal {
    Refusal::bad_request("invalid_setting", sentence.into())
}

/// Names a key that we do not know, unless it is long enough to be a secret in the wrong place.
fn unknown_setting(key: &str) -> Refusal {
    let shown = if key.len() <= 32 { key } else { "with a long name" };
    invalid_setting(format!("There is no setting {shown:?}."))
}
