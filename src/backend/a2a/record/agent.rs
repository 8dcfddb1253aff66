//! Our own questions to a plain agent, as its card wants them.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use serde::Deserialize;

use crate::backend::a2a::endpoints::Endpoints;
use crate::backend::client::{BackendClient, Keep};
use crate::backend::credentials::Credentials;
use crate::backend::task_calls::{CallResult, TaskIds};
use crate::model::json::{Json, Node};
use crate::model::{Endpoint, Refusal, SessionId, TaskId, Version};

/// The most pages of 100 that are read to find tasks whose answers we never saw.
const MAX_PAGES: usize = 50;

pub struct Agent {
    pub client: Arc<BackendClient>,
    pub endpoints: Arc<Endpoints>,
    /// By path, whether a JSON-RPC endpoint takes calls of 1.0, and of 0.3.
    versions: Cache<(String, bool), bool>,
}

impl Agent {
    pub fn new(client: Arc<BackendClient>, endpoints: Arc<Endpoints>) -> Self {
        let versions = Cache::builder().max_capacity(1024).time_to_live(Duration::from_secs(3600)).build();
        Self { client, endpoints, versions }
    }

    /// `None` unless the agent has the task in this session.
    pub async fn task(
        &self,
        endpoint: &Endpoint,
        session: &SessionId,
        task: &TaskId,
        credentials: &Credentials,
        keep: Keep,
    ) -> Result<Option<Json>, Refusal> {
        let (_, credentials) = self.endpoints.prepare(endpoint, credentials).await;
        match self.client.get_task(endpoint, task, Some(session), &credentials, keep).await? {
            CallResult::Result(task) => {
                let is_ours = TaskIds::of(&task).and_then(|ids| ids.session()).as_ref() == Some(session);
                Ok(is_ours.then(|| Node::new(&task).into()))
            }
            CallResult::NoSuchTask => Ok(None),
            CallResult::Declined => Err(Refusal::backend_error(
                "The agent would not give us a task. If it needs a credential, set --upstream-token-file or --forward-header.",
            )),
        }
    }

    /// A session's tasks, oldest first. Only a 1.0 agent can tell, so others have none.
    pub async fn task_ids(
        &self,
        endpoint: &Endpoint,
        session: &SessionId,
        credentials: &Credentials,
    ) -> Result<Vec<TaskId>, Refusal> {
        #[derive(Deserialize, Default)]
        #[serde(rename_all = "camelCase", default)]
        struct Page {
            tasks: Vec<TaskIds>,
            next_page_token: String,
        }
        if endpoint.version != Version::V1_0 || endpoint.enveloped {
            return Ok(Vec::new());
        }
        let (_, credentials) = self.endpoints.prepare(endpoint, credentials).await;
        let (mut newest_first, mut token) = (Vec::new(), None);
        for _ in 0..MAX_PAGES {
            let page = self.client.list_tasks(endpoint, session, token.as_deref(), &credentials).await?;
            let CallResult::Result(page) = page else { break };
            let page: Page = serde_json::from_str(page.get()).unwrap_or_default();
            let ours = page.tasks.iter().filter(|task| task.session().as_ref() == Some(session));
            newest_first.extend(ours.filter_map(|task| TaskId::parse(task.id.as_ref()?).ok()));
            token = Some(page.next_page_token).filter(|token| !token.is_empty());
            if token.is_none() {
                break;
            }
        }
        newest_first.reverse();
        Ok(newest_first)
    }

    /// Whether a JSON-RPC endpoint takes calls of its `version`, as asking for `task` shows. `None` if the agent is away.
    pub async fn speaks(&self, endpoint: &Endpoint, task: &TaskId, credentials: &Credentials) -> Option<bool> {
        let ask = async {
            let (_, credentials) = self.endpoints.prepare(endpoint, credentials).await;
            let result = self.client.get_task(endpoint, task, None, &credentials, Keep::Ids).await.ok()?;
            Some(!matches!(result, CallResult::Declined))
        };
        self.versions.optionally_get_with((endpoint.path.clone(), endpoint.version == Version::V1_0), ask).await
    }
}
