//! A plain agent's tasks.

use async_trait::async_trait;

use super::server::A2aServer;
use crate::backend::client::Keep;
use crate::backend::credentials::Credentials;
use crate::backend::traits::{Purpose, Tasks};
use crate::model::json::Json;
use crate::model::{Endpoint, Refusal, Session, SessionId, TaskId, UserId, uuids};
use crate::policy::Denial;

#[async_trait]
impl Tasks for A2aServer {
    async fn is_endpoint_of(&self, session: &Session, endpoint: &Endpoint, credentials: &Credentials) -> bool {
        self.endpoints.reaches_agent_of(session, endpoint, credentials).await
    }

    async fn session_of(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        credentials: &Credentials,
        purpose: Purpose<'_>,
    ) -> Result<Option<SessionId>, Refusal> {
        if let Some(known) = self.sessions.task_session(task).await? {
            return Ok(Some(known));
        }
        // It may be another spelling of a task's id, or start with its session's as LangGraph's do.
        if matches!(purpose, Purpose::Guarding) {
            let claims = self.sessions.claims(&Vec::from_iter(uuids::within(task.as_str().as_bytes()))).await?;
            let mut sessions = claims.into_values().map(|claim| claim.session);
            if let Some(session) = sessions.next() {
                return match sessions.all(|other| other == session) {
                    true => Ok(Some(session)),
                    false => Err(Denial::NotYours.into()),
                };
            }
        }
        match endpoint {
            Some(endpoint) => {
                self.client.probe(endpoint, task, &self.endpoints.prepare(endpoint, credentials).await.1).await
            }
            None => Ok(None),
        }
    }

    async fn get(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<Option<Json>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(None) };
        self.record.agent.task(used, &session.id, task, credentials, Keep::Trimmed).await
    }

    fn lists_by_user(&self) -> bool {
        false
    }

    async fn count(&self, user: &UserId) -> Result<u64, Refusal> {
        self.sessions.count_tasks(user).await
    }
}
