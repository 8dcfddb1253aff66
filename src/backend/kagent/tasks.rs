//! kagent's task store, and messages to its agents.

use async_trait::async_trait;
use http::StatusCode;

use super::controller::{Kagent, data};
use crate::a2a::answer::AnswerIds;
use crate::a2a::outgoing::Outgoing;
use crate::backend::client::{Keep, TaskIds};
use crate::backend::credentials::Credentials;
use crate::backend::messages::OnEvents;
use crate::backend::traits::{Purpose, Tasks};
use crate::http::target::encode_segment;
use crate::model::json::Json;
use crate::model::{AgentRef, Binding, Endpoint, Refusal, Session, SessionId, TaskId, Version};
use crate::policy::Permit;

#[async_trait]
impl Tasks for Kagent {
    /// The path names the agent, and the policy has compared that with the link's.
    async fn is_endpoint_of(&self, _session: &Session, endpoint: &Endpoint, _credentials: &Credentials) -> bool {
        endpoint.binding == Binding::JsonRpc
    }

    async fn session_of(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        credentials: &Credentials,
        purpose: Purpose,
    ) -> Result<Option<SessionId>, Refusal> {
        if let Some(session) = self.tasks.get(task).await {
            return Ok(Some(session));
        }
        // Good enough to keep someone out, but only the backend's own word lets a visitor in.
        if purpose == Purpose::Guarding
            && let Some(session) = self.store.guarded_task(task).await?
        {
            return Ok(Some(session));
        }
        let answer =
            self.client.get(&format!("/api/tasks/{}", encode_segment(task.as_str())), credentials, Keep::Ids).await?;
        if !matches!(answer.status(), StatusCode::NOT_FOUND | StatusCode::UNAUTHORIZED) {
            let session = data::<TaskIds>(&answer, "a task")?.session();
            if let Some(session) = &session {
                self.tasks.insert(task.clone(), session.clone()).await;
            }
            return Ok(session);
        }
        // The agent may know a task that the controller does not show this caller: it loads tasks
        // under another name, or keeps them itself.
        match endpoint {
            Some(endpoint) if purpose == Purpose::Guarding => self.client.probe(endpoint, task, credentials).await,
            _ => Ok(None),
        }
    }

    async fn list(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Json>, Refusal> {
        self.read_tasks(session, credentials).await
    }

    async fn get(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<Option<Json>, Refusal> {
        let answer =
            self.client.get(&format!("/api/tasks/{}", encode_segment(task.as_str())), credentials, Keep::All).await?;
        if answer.status() == StatusCode::NOT_FOUND {
            return Ok(None);
        }
        let is_ours = |task: &Json| task.node().get("contextId").text().as_deref() == Some(session.id.as_str());
        Ok(Some(data(&answer, "a task")?).filter(is_ours))
    }

    /// As a stream, since that alone has the text that kagent's agents never store.
    async fn deliver(
        &self,
        permit: &Permit,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal> {
        for endpoint in endpoints(permit.session()) {
            if let Some(ids) = self.client.stream_message(&endpoint, message, credentials, on_events).await? {
                return Ok(ids);
            }
        }
        Err(Refusal::backend_error("kagent no longer has the session's agent."))
    }

    fn lists_by_user(&self) -> bool {
        true
    }
}

/// Where a session's agent may be: a session does not say whether it runs in a sandbox.
fn endpoints(session: &Session) -> Vec<Endpoint> {
    let at = |root, agent: &AgentRef| Endpoint {
        binding: Binding::JsonRpc,
        version: Version::V0_3,
        path: format!("/api/{root}/{}/", agent.as_str()),
        tenant: String::new(),
        enveloped: false,
    };
    session.agent.iter().flat_map(|agent| [at("a2a", agent), at("a2a-sandboxes", agent)]).collect()
}
