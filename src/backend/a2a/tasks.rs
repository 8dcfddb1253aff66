//! A plain agent's tasks, and messages to it.

use std::collections::HashSet;

use async_trait::async_trait;

use super::server::A2aServer;
use crate::a2a::answer::AnswerIds;
use crate::a2a::outgoing::Outgoing;
use crate::backend::credentials::Credentials;
use crate::backend::messages::{OnEvents, TURN_DEADLINE, accepted};
use crate::backend::traits::{Listed, Purpose, Tasks};
use crate::model::json::Json;
use crate::model::{Endpoint, Refusal, Session, SessionId, TaskId, UserId, Version, uuids};
use crate::policy::{Denial, Permit};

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
        purpose: Purpose,
    ) -> Result<Option<SessionId>, Refusal> {
        if let Some(known) = self.sessions.task_session(task).await? {
            return Ok(Some(known));
        }
        // It may be another spelling of a task's id, or start with its session's as LangGraph's do.
        if purpose == Purpose::Guarding {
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
            Some(endpoint) => self.client.probe(endpoint, task, credentials).await,
            None => Ok(None),
        }
    }

    async fn list(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Json>, Refusal> {
        let as_sent = session.endpoint.as_ref().map_or(Version::V1_0, |endpoint| endpoint.version);
        self.history(session, as_sent, credentials).await
    }

    async fn list_except(
        &self,
        session: &Session,
        settled: &HashSet<&str>,
        credentials: &Credentials,
    ) -> Result<Vec<Listed>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(Vec::new()) };
        let ids = self.task_ids(session, used, credentials).await?;
        let wanted = ids.iter().filter(|id| !settled.contains(id.as_str())).cloned().collect();
        let mut fetched = self.fetch(session, used, wanted, credentials).await?.into_iter().peekable();
        let listed = |id: TaskId| match settled.contains(id.as_str()) {
            true => Some(Listed::Settled(id)),
            false => {
                fetched.next_if(|task| task.node().get("id").text().as_deref() == Some(id.as_str())).map(Listed::Task)
            }
        };
        Ok(ids.into_iter().filter_map(listed).collect())
    }

    async fn get(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<Option<Json>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(None) };
        Ok(self.fetch(session, used, vec![task.clone()], credentials).await?.pop())
    }

    async fn deliver(
        &self,
        permit: &Permit,
        message: &Outgoing,
        credentials: &Credentials,
        _on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal> {
        let session = permit.session();
        let endpoint = match &session.endpoint {
            Some(used) => Some(used.clone()),
            None => self.endpoints.near("", credentials).await.and_then(|interfaces| interfaces.first().cloned()),
        };
        let endpoint = endpoint
            .ok_or_else(|| Refusal::backend_error("The agent has no card that says where to send a message."))?;
        let answer = self.client.send_message(&endpoint, message, credentials, TURN_DEADLINE).await?;
        let ids = accepted(&answer)?;
        self.record_turn(&session.owner, &endpoint, ids.clone()).await.map(|()| ids)
    }

    fn lists_by_user(&self) -> bool {
        false
    }

    async fn count(&self, user: &UserId) -> Result<u64, Refusal> {
        self.sessions.count_tasks(user).await
    }
}
