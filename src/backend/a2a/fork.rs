//! A fork on plain A2A: a new context whose first message carries the transcript.

use std::time::Duration;

use serde_json::Value;

use super::A2aServer;
use crate::a2a::answer::Observer;
use crate::a2a::outgoing::Outgoing;
use crate::backend::Fork;
use crate::backend::lookup::Keep;
use crate::http_client::Deadline;
use crate::ids::{SessionId, random_uuid};
use crate::model::Session;
use crate::refusal::Refusal;
use crate::transcript::{Turn, as_prompt, state_of};

/// How long the agent gets to read the transcript.
const READING_TIME: Duration = Duration::from_secs(120);

impl A2aServer {
    /// The copy is recorded only once the agent has taken the transcript, so a failure leaves nothing.
    pub(super) async fn copy(&self, fork: Fork<'_>) -> Result<Session, Refusal> {
        let user = fork.forker.user();
        let turns: Vec<Turn> = fork.contents.tasks.iter().map(Turn::of).collect();
        let id = match fork.of.endpoint.as_ref().filter(|_| !turns.is_empty()) {
            Some(endpoint) => {
                let (path, body) = Outgoing { id: &random_uuid()?, text: &as_prompt(&turns) }.call(endpoint);
                let mut request = self.lookup.request(&path, fork.own_voice, Some(endpoint.version), Some(&body))?;
                request.extensions_mut().insert(Deadline(READING_TIME));
                let answer = self.lookup.send(request, Keep::All).await?;
                let json: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
                let result = json.get("result").unwrap_or(&json);
                let failed = matches!(&*state_of(result.get("task").unwrap_or(result)), "failed" | "rejected");
                let sighting =
                    Observer::new(false).feed(answer.body()).pop().filter(|_| answer.status().is_success() && !failed);
                let sighting = sighting.ok_or_else(|| {
                    let status = answer.status().as_u16();
                    Refusal::backend_error(format!(
                        "The agent did not take the transcript (HTTP {status}), so no fork was made."
                    ))
                })?;
                if self.sessions.guard(&sighting.session).await?.is_some() {
                    return Err(Refusal::backend_error(
                        "The agent answered in a context that exists, so no fork was made.",
                    ));
                }
                let id = sighting.session.clone();
                self.record(user, endpoint, sighting).await?;
                id
            }
            None => {
                let id = SessionId::parse(&random_uuid()?)?;
                self.sessions.claim(user, &id, fork.of.endpoint.as_ref()).await?;
                id
            }
        };
        if let Some(name) = fork.name {
            self.sessions.rename(&id, name).await?;
        }
        self.sessions.get(user, &id).await?.ok_or_else(Refusal::database_unavailable)
    }
}
