//! A session's tasks, as kagent's A2A gateway gives them.

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::{Value, json};

use super::controller::{KagentV1, endpoint_of};
use crate::backend::client::{Keep, MAX_ANSWER};
use crate::backend::credentials::Credentials;
use crate::backend::senders::Senders;
use crate::backend::task_calls::CallResult;
use crate::backend::traits::{Purpose, Tasks};
use crate::model::json::{Json, Node};
use crate::model::notice::Notice;
use crate::model::{Endpoint, Refusal, Session, SessionId, TaskId};

/// Of 100 tasks each.
const MAX_PAGES: usize = 200;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Page {
    tasks: Option<Vec<Json>>,
    next_page_token: String,
    total_size: usize,
}

/// A session's tasks from some page on, oldest first.
#[derive(Default)]
pub(super) struct Listed {
    pub tasks: Vec<Json>,
    /// The last page: its token, and how many of the tasks are on it.
    pub last_page: (String, usize),
    /// How many the session has.
    pub total: usize,
}

fn is_in(session: &Session, task: &Json) -> bool {
    task.node().get("contextId").text().as_deref() == Some(session.id.as_str())
}

/// A task that stands for those that are left out.
fn too_long() -> Json {
    let message = json!({"role": "ROLE_AGENT", "parts": [Notice::TooLong.part()]});
    Json::of(&json!({"id": "share-proxy-earlier", "history": [message]}))
}

impl KagentV1 {
    async fn page(&self, session: &Session, mut wanted: Value, credentials: &Credentials) -> Result<Page, Refusal> {
        wanted["contextId"] = json!(session.id);
        let endpoint = endpoint_of(session)?;
        let call = endpoint.rpc(["", "ListTasks"], wanted);
        match self.client.call(&endpoint, credentials, call, "", Keep::Session).await? {
            CallResult::Result(page) => serde_json::from_str(page.get()).map_err(Refusal::unreadable_answer),
            _ => Err(Refusal::backend_error("kagent would not list the session's tasks.")),
        }
    }

    pub(super) async fn count_tasks(&self, session: &Session, credentials: &Credentials) -> Result<usize, Refusal> {
        Ok(self.page(session, json!({"pageSize": 1, "historyLength": 0}), credentials).await?.total_size)
    }

    /// From the page with this `token` on, with each message under its sender's name.
    pub(super) async fn list_tasks(
        &self,
        session: &Session,
        mut token: String,
        credentials: &Credentials,
        senders: &mut Senders,
    ) -> Result<Listed, Refusal> {
        let mut listed = Listed::default();
        for _ in 0..MAX_PAGES {
            let wanted = json!({"pageSize": 100, "pageToken": token, "includeArtifacts": true});
            let Page { tasks, next_page_token, total_size } = self.page(session, wanted, credentials).await?;
            let tasks = Vec::from_iter(tasks.into_iter().flatten().filter(|task| is_in(session, task)));
            (listed.last_page, listed.total) =
                ((std::mem::replace(&mut token, next_page_token), tasks.len()), total_size);
            let mut size = tasks.iter().map(Json::size).sum::<usize>();
            if let Some(last_too_many) =
                listed.tasks.iter().rposition(|task| (size += task.size(), size > MAX_ANSWER).1)
            {
                listed.tasks.splice(..=last_too_many, [too_long()]);
            }
            listed.tasks.extend(tasks);
            if token.is_empty() {
                return senders.correct(&self.store, &session.owner, &mut listed.tasks).await.map(|()| listed);
            }
        }
        Err(Refusal::backend_error(format!(
            "The session has over {} turns, which is too many to read.",
            MAX_PAGES * 100
        )))
    }
}

#[async_trait]
impl Tasks for KagentV1 {
    /// The path or the tenant names the agent, and the policy has compared that with the link's.
    async fn is_endpoint_of(&self, _session: &Session, _endpoint: &Endpoint, _credentials: &Credentials) -> bool {
        true
    }

    async fn session_of(
        &self,
        task: &TaskId,
        _endpoint: Option<&Endpoint>,
        credentials: &Credentials,
        purpose: Purpose<'_>,
    ) -> Result<Option<SessionId>, Refusal> {
        let Purpose::Lending(lent) = purpose else { return Ok(None) };
        if let Some(session) = self.tasks.get(task).await {
            return Ok(Some(session));
        }
        let session = self.client.probe(&endpoint_of(lent)?, task, credentials).await?;
        if let Some(session) = &session {
            self.tasks.insert(task.clone(), session.clone()).await;
        }
        Ok(session)
    }

    async fn get(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<Option<Json>, Refusal> {
        Ok(match self.client.get_task(&endpoint_of(session)?, task, None, credentials, Keep::Session).await? {
            CallResult::Result(task) => Some(Node::new(&task).into()).filter(|task| is_in(session, task)),
            CallResult::NoSuchTask | CallResult::Declined => None,
        })
    }

    fn lists_by_user(&self) -> bool {
        true
    }
}
