//! Calls to an agent that last as long as it works: a message of ours, and a task's stream.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Response, header};
use serde_json::{Value, json};

use super::Voice;
use super::lookup::{Keep, Lookup};
use crate::a2a::answer::{Observer, Sighting};
use crate::a2a::outgoing::Outgoing;
use crate::a2a::sse::{EventStream, Piece};
use crate::a2a::{Binding, Endpoint};
use crate::http_client::Deadline;
use crate::ids::TaskId;
use crate::refusal::Refusal;
use crate::target::encode_segment;

pub const TURN_DEADLINE: Duration = Duration::from_secs(30 * 60);
/// A larger event is reported without its content.
const MAX_EVENT: usize = 1 << 20;

pub type OnEvent<'a> = &'a mut (dyn FnMut(&Value) + Send);

impl Lookup {
    pub async fn send_message(
        &self,
        endpoint: &Endpoint,
        message: &Outgoing,
        voice: &Voice,
        limit: Duration,
    ) -> Result<Response<Bytes>, Refusal> {
        let (path, body) = message.call(endpoint);
        let mut request = self.request(&path, voice, Some(endpoint.version), Some(&body))?;
        request.extensions_mut().insert(Deadline(limit));
        self.send(request, Keep::All).await
    }

    /// Gives each of a task's events to `on_event`, until the stream ends. Returns its HTTP status.
    pub async fn subscribe(
        &self,
        endpoint: &Endpoint,
        task: &TaskId,
        voice: &Voice,
        on_event: OnEvent<'_>,
    ) -> Result<http::StatusCode, Refusal> {
        let (path, body) = match endpoint.binding {
            Binding::Rest => (format!("{}/tasks/{}:subscribe", endpoint.path, encode_segment(task.as_str())), None),
            Binding::JsonRpc => (
                endpoint.path.clone(),
                Some(endpoint.rpc(["tasks/resubscribe", "SubscribeToTask"], json!({"id": task}))),
            ),
        };
        let mut request = self.request(&path, voice, Some(endpoint.version), body.as_ref())?;
        request.headers_mut().insert(header::ACCEPT, HeaderValue::from_static("text/event-stream"));
        request.extensions_mut().insert(Deadline(TURN_DEADLINE));
        let (mut events, mut data) = (EventStream::new(), Vec::new());
        let take = |chunk: &[u8]| {
            events.feed(chunk, |piece| match piece {
                Piece::Data(more) if data.len() + more.len() <= MAX_EVENT => data.extend_from_slice(more),
                Piece::EventEnd if !data.is_empty() => {
                    on_event(&serde_json::from_slice(&std::mem::take(&mut data)).unwrap_or_default())
                }
                _ => {}
            });
            true
        };
        Ok(self.client.stream(request, take).await.map_err(Refusal::backend_unreachable)?.status())
    }
}

/// The session and task that a message went to, if the agent took it.
pub fn taken(answer: &Response<Bytes>) -> Result<Sighting, Refusal> {
    Observer::new(false).feed(answer.body()).pop().filter(|_| answer.status().is_success()).ok_or_else(|| {
        Refusal::backend_error(format!("The agent did not take the message (HTTP {}).", answer.status().as_u16()))
    })
}
