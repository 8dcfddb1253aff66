//! A fork on plain A2A: a new context whose first message carries the transcript.

use std::time::Duration;

use super::A2aServer;
use crate::a2a::outgoing::{Outgoing, Said};
use crate::backend::Fork;
use crate::backend::talk::taken;
use crate::ids::{SessionId, random_uuid};
use crate::json::Node;
use crate::model::Session;
use crate::refusal::Refusal;
use crate::transcript::{Turn, as_prompt, state_of};

/// How long the agent gets to read the transcript.
const READING_TIME: Duration = Duration::from_secs(120);

impl A2aServer {
    /// The copy is recorded only once the agent has taken the transcript, so a failure leaves nothing.
    pub(super) async fn copy(&self, fork: Fork<'_>) -> Result<Session, Refusal> {
        let user = fork.forker.user();
        let turns: Vec<Turn> = fork.contents.tasks.iter().map(|task| Turn::of(task.node())).collect();
        let id = match fork.of.endpoint.as_ref().filter(|_| !turns.is_empty()) {
            Some(endpoint) => {
                let said = Said::Text(as_prompt(&turns));
                let message =
                    Outgoing { id: random_uuid()?, said, session: None, task: None, sender: None, waits: true };
                let answer = self.lookup.send_message(endpoint, &message, fork.own_voice, READING_TIME).await?;
                let sighting = taken(&answer)?;
                let json = serde_json::from_slice(answer.body()).map_or(Node::NULL, Node::new);
                let result = json.get("result").or(json);
                if matches!(&*state_of(result.get("task").or(result)), "failed" | "rejected") {
                    return Err(Refusal::backend_error("The agent failed on the transcript, so no fork was made."));
                }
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
