//! Messages of our own, which last as long as the agent works.
//!
//! We never subscribe to a task: on the Python SDK 0.3 every subscriber saves it too, so that
//! words are stored twice and a finished task is left working.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Request, StatusCode, header};
use serde_json::json;

use super::client::{BackendClient, Keep};
use super::credentials::Credentials;
use crate::a2a::answer::{AnswerIds, AnswerObserver};
use crate::a2a::outgoing::{Delivery, Outgoing};
use crate::http::client::Deadline;
use crate::http::target::encode_segment;
use crate::model::json::Node;
use crate::model::{Binding, Endpoint, Refusal, SessionId, TaskId};

pub const TURN_DEADLINE: Duration = Duration::from_secs(30 * 60);
const MAX_ERROR: usize = 16 * 1024;

/// Takes an event stream's bytes as they come.
pub type OnEvents<'a> = &'a mut (dyn FnMut(&[u8]) + Send);

impl BackendClient {
    pub fn message_request(
        &self,
        endpoint: &Endpoint,
        message: &Outgoing,
        delivery: Delivery,
        output_modes: &[String],
        credentials: &Credentials,
    ) -> Result<Request<Bytes>, Refusal> {
        let (path, body) = message.call(endpoint, delivery, output_modes);
        let mut request = self.rpc_request(endpoint, &path, &body, credentials)?;
        if delivery == Delivery::Streamed {
            request.headers_mut().insert(header::ACCEPT, HeaderValue::from_static("text/event-stream"));
        }
        Ok(request)
    }

    /// Sends a message, and reads its events to their end. The inner error is for an answer that names no session: its
    /// status, and any JSON-RPC code.
    pub async fn stream_turn(
        &self,
        mut request: Request<Bytes>,
        on_events: OnEvents<'_>,
    ) -> Result<Result<AnswerIds, (StatusCode, Option<i64>)>, Refusal> {
        request.headers_mut().insert(header::ACCEPT, HeaderValue::from_static("text/event-stream"));
        request.extensions_mut().insert(Deadline(TURN_DEADLINE));
        let (mut observer, mut ids, mut start) = (AnswerObserver::new(true), None, Vec::new());
        let take = |chunk: &[u8]| {
            ids = observer.feed(chunk).pop().or(ids.take());
            if ids.is_some() {
                on_events(chunk);
            } else if start.len() < MAX_ERROR {
                start.extend_from_slice(chunk);
            }
        };
        let status = self.stream(request, take).await.map_err(Refusal::backend_unreachable)?.status();
        let error =
            start.split(|byte| *byte == b'\n').map(|line| Node::parse(line.strip_prefix(b"data:").unwrap_or(line)));
        let code = error.into_iter().find_map(|event| event.get("error").get("code").json().parse().ok());
        Ok(ids.ok_or((status, code)))
    }

    /// False if nothing is at the endpoint.
    pub async fn cancel_task(
        &self,
        endpoint: &Endpoint,
        session: &SessionId,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<bool, Refusal> {
        let call = |params| endpoint.rpc(["tasks/cancel", "CancelTask"], params);
        let (path, body) = match endpoint.binding {
            _ if endpoint.enveloped => {
                (format!("{}/tasks:cancel", endpoint.path), call(json!({"id": task, "contextId": session})))
            }
            Binding::JsonRpc | Binding::Grpc => (endpoint.path.clone(), call(json!({"id": task}))),
            Binding::Rest => (format!("{}/tasks/{}:cancel", endpoint.path, encode_segment(task.as_str())), json!({})),
        };
        let request = self.rpc_request(endpoint, &path, &body, credentials)?;
        let answer = self.send(request, Keep::Trimmed).await?;
        match answer.status() {
            StatusCode::NOT_FOUND => Ok(false),
            status if status.is_success() && Node::parse(answer.body()).get("error").is_null() => Ok(true),
            _ => Err(not_stopped()),
        }
    }
}

pub fn not_accepted(status: StatusCode) -> Refusal {
    Refusal::backend_error(match status.as_u16() {
        200 => "The agent did not take the message: it answered with an error.".to_owned(),
        status => format!("The agent did not take the message (HTTP {status})."),
    })
}

pub fn not_stopped() -> Refusal {
    Refusal::backend_error("The agent did not stop this turn. It may have ended, or the agent may not be able to.")
}
