//! Messages of our own, which last as long as the agent works.
//!
//! We never subscribe to a task: on the Python SDK 0.3 every subscriber saves it too, so that
//! words are stored twice and a finished task is left working.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

use super::client::{BackendClient, Keep};
use super::credentials::Credentials;
use crate::a2a::answer::{AnswerIds, AnswerObserver};
use crate::a2a::outgoing::Outgoing;
use crate::http::client::Deadline;
use crate::model::json::Json;
use crate::model::{Endpoint, Refusal};

pub const TURN_DEADLINE: Duration = Duration::from_secs(30 * 60);

/// Takes an event stream's bytes as they come.
pub type OnEvents<'a> = &'a mut (dyn FnMut(&[u8]) + Send);

impl BackendClient {
    pub async fn send_message(
        &self,
        endpoint: &Endpoint,
        message: &Outgoing,
        credentials: &Credentials,
        limit: Duration,
    ) -> Result<Response<Bytes>, Refusal> {
        let (path, body) = message.call(endpoint, false);
        let mut request = self.request(&path, credentials, Some(endpoint.version), Some(&Json::of(&body)))?;
        request.extensions_mut().insert(Deadline(limit));
        self.send(request, Keep::All).await
    }

    /// `None` if there is no agent at the endpoint.
    pub async fn stream_message(
        &self,
        endpoint: &Endpoint,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<Option<AnswerIds>, Refusal> {
        let (path, body) = message.call(endpoint, true);
        let mut request = self.request(&path, credentials, Some(endpoint.version), Some(&Json::of(&body)))?;
        request.headers_mut().insert(header::ACCEPT, HeaderValue::from_static("text/event-stream"));
        request.extensions_mut().insert(Deadline(TURN_DEADLINE));
        let (mut observer, mut ids) = (AnswerObserver::new(true), None);
        let take = |chunk: &[u8]| {
            ids = observer.feed(chunk).pop().or(ids.take());
            if ids.is_some() {
                on_events(chunk);
            }
            true
        };
        match self.http.stream(request, take).await.map_err(Refusal::backend_unreachable)?.status() {
            StatusCode::NOT_FOUND => Ok(None),
            status => ids.map(Some).ok_or_else(|| not_accepted(status)),
        }
    }
}

fn not_accepted(status: StatusCode) -> Refusal {
    Refusal::backend_error(format!("The agent did not take the message (HTTP {}).", status.as_u16()))
}

/// The session and task that a message went to, if the agent took it.
pub fn accepted(answer: &Response<Bytes>) -> Result<AnswerIds, Refusal> {
    let ids = AnswerObserver::new(false).feed(answer.body()).pop().filter(|_| answer.status().is_success());
    ids.ok_or_else(|| not_accepted(answer.status()))
}
