//! kagent's task store.

use async_trait::async_trait;
use http::StatusCode;

use super::controller::{Kagent, data};
use crate::backend::client::Keep;
use crate::backend::credentials::Credentials;
use crate::backend::task_calls::TaskIds;
use crate::backend::traits::{Purpose, Tasks};
use crate::http::target::encode_segment;
use crate::model::json::Json;
use crate::model::{Binding, Endpoint, Refusal, Session, SessionId, TaskId};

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
        purpose: Purpose<'_>,
    ) -> Result<Option<SessionId>, Refusal> {
        if let Some(session) = self.tasks.get(task).await {
            return Ok(Some(session));
        }
        // Good enough to keep someone out, but only the backend's own word lets a visitor in.
        if matches!(purpose, Purpose::Guarding)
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
            Some(endpoint) if matches!(purpose, Purpose::Guarding) => {
                self.client.probe(endpoint, task, credentials).await
            }
            _ => Ok(None),
        }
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

    fn lists_by_user(&self) -> bool {
        true
    }
}
