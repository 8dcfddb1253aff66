//! A fork on plain A2A: a new context whose first message carries the transcript.

use std::time::Duration;

use async_trait::async_trait;

use super::server::A2aServer;
use crate::a2a::outgoing::{MessageContent, Outgoing};
use crate::backend::credentials::Credentials;
use crate::backend::messages::accepted;
use crate::backend::traits::{Contents, Fork, Forks, Tasks};
use crate::conversation::{Turn, as_prompt, state_of};
use crate::model::json::Node;
use crate::model::{Refusal, Session, SessionId, random_uuid};
use crate::policy::Principal;

/// How long the agent gets to read the transcript.
const READING_TIME: Duration = Duration::from_secs(120);

#[async_trait]
impl Forks for A2aServer {
    async fn contents(&self, session: &Session, credentials: &Credentials) -> Result<Contents, Refusal> {
        Ok(Contents { events: Vec::new(), tasks: Tasks::list(self, session, credentials).await? })
    }

    /// The copy is recorded only once the agent has taken the transcript, so a failure leaves nothing.
    async fn fork(&self, fork: Fork<'_>) -> Result<Session, Refusal> {
        let user = fork.forker.user();
        let turns: Vec<Turn> = fork.contents.tasks.iter().map(|task| Turn::of(task.node())).collect();
        let id = match fork.of.endpoint.as_ref().filter(|_| !turns.is_empty()) {
            Some(endpoint) => {
                let content = MessageContent::Text(as_prompt(&turns));
                let message =
                    Outgoing { id: random_uuid()?, content, session: None, task: None, sender: None, waits: true };
                let answer = self.client.send_message(endpoint, &message, fork.own_credentials, READING_TIME).await?;
                let ids = accepted(&answer)?;
                let json = serde_json::from_slice(answer.body()).map_or(Node::NULL, Node::new);
                let result = json.get("result").or(json);
                if matches!(&*state_of(result.get("task").or(result)), "failed" | "rejected") {
                    return Err(Refusal::backend_error("The agent failed on the transcript, so no fork was made."));
                }
                if self.sessions.guard(&ids.session).await?.is_some() {
                    return Err(Refusal::backend_error(
                        "The agent answered in a context that exists, so no fork was made.",
                    ));
                }
                let id = ids.session.clone();
                self.record_turn(user, endpoint, ids).await?;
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

    async fn discard(&self, _forker: Principal<'_>, copy: &Session) {
        let _ = self.sessions.delete(copy).await;
    }
}
