//! The answers that we write ourselves.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, FutureExt, Shared};
use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use http::StatusCode;
use http::header::{self, HeaderName, HeaderValue};
use serde::Serialize;

use crate::model::Refusal;
use crate::runtime::quota::Reservation;

/// Below the minute after which nginx and most load balancers give up on a silent stream.
const KEEPALIVE: Duration = Duration::from_secs(20);
/// How long a client gets to take the last event of a stream that we end.
pub const LAST_EVENT_DEADLINE: Duration = Duration::from_millis(100);

pub enum ResponseBody {
    Whole(Bytes),
    Stream(BoxStream<'static, Bytes>),
}

impl ResponseBody {
    /// Ends a stream once `stop` is ready.
    pub fn until(self, stop: impl Future<Output = bool> + Send + 'static) -> Self {
        match self {
            Self::Stream(chunks) => Self::Stream(chunks.take_until(stop).boxed()),
            whole @ Self::Whole(_) => whole,
        }
    }
}

/// Put among a response's extensions to have it cut off, wherever it stands, once the future is ready.
#[derive(Clone)]
pub struct CutOff(pub Shared<BoxFuture<'static, ()>>);

impl CutOff {
    pub fn when(revoked: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(revoked.boxed().shared())
    }
}

/// Put among a response's extensions, it is the text of the status line.
#[derive(Clone)]
pub struct Reason(pub String);

pub type Response = http::Response<ResponseBody>;

pub fn response(status: StatusCode, content_type: &'static str, content: ResponseBody) -> Response {
    let mut response = Response::new(content);
    *response.status_mut() = status;
    response.headers_mut().extend([
        (header::CONTENT_TYPE, HeaderValue::from_static(content_type)),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    response
}

/// What HTTP asks to be said beside a refusal's status.
pub fn explain(response: &mut Response, refusal: &Refusal) {
    let challenge = (refusal.status == StatusCode::UNAUTHORIZED).then_some(match refusal.code {
        "invalid_bearer" => r#"Bearer realm="share-proxy", error="invalid_token""#,
        "passcode_required" | "wrong_passcode" => r#"Share-Passcode realm="share-proxy""#,
        _ => r#"Bearer realm="share-proxy""#,
    });
    let headers = response.headers_mut();
    headers.extend(challenge.map(|challenge| (header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge))));
    headers.extend(refusal.allow.map(|methods| (header::ALLOW, HeaderValue::from_static(methods))));
    headers.extend(refusal.retry_after.map(|seconds| (header::RETRY_AFTER, seconds.into())));
}

pub fn json_response(status: StatusCode, body: &impl Serialize) -> Response {
    // Serialising our own maps and strings cannot fail.
    response(status, "application/json", ResponseBody::Whole(serde_json::to_vec(body).unwrap_or_default().into()))
}

/// A success in kagent's envelope.
pub fn success(status: StatusCode, data: impl Serialize, message: &str) -> Response {
    #[derive(Serialize)]
    struct Envelope<'a, T> {
        error: bool,
        data: T,
        message: &'a str,
    }
    json_response(status, &Envelope { error: false, data, message })
}

/// Server-sent events, which hold `open` for as long as they last.
pub fn event_stream(
    open: Reservation,
    events: impl Stream<Item = impl Into<Bytes> + 'static> + Send + 'static,
) -> Response {
    let next = |mut events: BoxStream<'static, Bytes>| async move {
        let event = tokio::time::timeout(KEEPALIVE, events.next()).await;
        Some((event.unwrap_or(Some(Bytes::from_static(b": waiting\n\n")))?, events))
    };
    let events = stream::unfold(events.map(Into::into).boxed(), next).inspect(move |_| {
        let _held = &open;
    });
    let mut response = response(StatusCode::OK, "text/event-stream", ResponseBody::Stream(events.boxed()));
    response.headers_mut().insert(HeaderName::from_static("x-accel-buffering"), HeaderValue::from_static("no"));
    response
}
