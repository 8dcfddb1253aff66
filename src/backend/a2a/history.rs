//! Reads a session's tasks from the agent, one by one.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::server::A2aServer;
use crate::backend::client::{CallResult, Keep, MAX_ANSWER, TaskIds};
use crate::backend::credentials::Credentials;
use crate::model::json::{Json, Node};
use crate::model::{Binding, Endpoint, Refusal, Session, TaskId, Version};

/// How many tasks are fetched at once for a session's history.
const PARALLEL_FETCHES: usize = 4;
/// The most pages of 100 that are read to find tasks whose answers we never saw.
const MAX_PAGES: usize = 50;

impl A2aServer {
    /// A session's tasks, oldest first, in the shape of `wanted` if the agent speaks that.
    pub(super) async fn history(
        &self,
        session: &Session,
        wanted: Version,
        credentials: &Credentials,
    ) -> Result<Vec<Json>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(Vec::new()) };
        let tasks = self.task_ids(session, used, credentials).await?;
        let preferred = Endpoint { version: wanted, ..used.clone() };
        let converts = match tasks.last() {
            Some(task) if used.binding == Binding::JsonRpc && used.version != wanted => {
                matches!(
                    self.client.get_task(&preferred, task, None, credentials, Keep::Ids).await,
                    Ok(CallResult::Result(_))
                )
            }
            _ => false,
        };
        self.fetch(session, if converts { &preferred } else { used }, tasks, credentials).await
    }

    pub(super) async fn task_ids(
        &self,
        session: &Session,
        used: &Endpoint,
        credentials: &Credentials,
    ) -> Result<Vec<TaskId>, Refusal> {
        if used.version == Version::V1_0 && !used.enveloped {
            self.find_unseen_tasks(session, used, credentials).await?;
        }
        self.sessions.tasks_of(session).await
    }

    /// Those of `tasks` that the agent still has in the session.
    pub(super) async fn fetch(
        &self,
        session: &Session,
        endpoint: &Endpoint,
        tasks: Vec<TaskId>,
        credentials: &Credentials,
    ) -> Result<Vec<Json>, Refusal> {
        let fetch = |task: TaskId| async move {
            match self.client.get_task(endpoint, &task, Some(&session.id), credentials, Keep::All).await? {
                CallResult::Result(task) => {
                    let of = TaskIds::of(&task).and_then(|ids| ids.session());
                    Ok(Some(task).filter(|_| of.as_ref() == Some(&session.id)))
                }
                CallResult::NoSuchTask => Ok(None),
                CallResult::Declined => Err(Refusal::backend_error(
                    "The agent would not give us a task. If it needs a credential, set --upstream-token-file or --forward-header.",
                )),
            }
        };
        let mut fetched = std::pin::pin!(stream::iter(tasks).map(fetch).buffered(PARALLEL_FETCHES));
        let (mut history, mut size) = (Vec::new(), 0);
        while let Some(task) = fetched.try_next().await? {
            size += task.as_deref().map_or(0, |task: &RawValue| task.get().len());
            if size > MAX_ANSWER {
                return Err(Refusal::backend_error(
                    "The session's tasks are over 64 MiB together. Get them one by one over A2A.",
                ));
            }
            history.extend(task.as_deref().map(|task| Json::from(Node::new(task))));
        }
        Ok(history)
    }

    /// A client may hang up before the answer names its task. Only a 1.0 agent can tell us later.
    async fn find_unseen_tasks(
        &self,
        session: &Session,
        endpoint: &Endpoint,
        credentials: &Credentials,
    ) -> Result<(), Refusal> {
        #[derive(Deserialize, Default)]
        #[serde(rename_all = "camelCase", default)]
        struct Page {
            tasks: Vec<TaskIds>,
            next_page_token: String,
        }
        let (mut newest_first, mut token) = (Vec::new(), String::new());
        for _ in 0..MAX_PAGES {
            let Ok(CallResult::Result(page)) = self.client.list_tasks(endpoint, &session.id, &token, credentials).await
            else {
                break;
            };
            let page: Page = serde_json::from_str(page.get()).unwrap_or_default();
            let ours = page.tasks.iter().filter(|task| task.session().as_ref() == Some(&session.id));
            newest_first.extend(ours.filter_map(|task| TaskId::parse(task.id.as_ref()?).ok()));
            token = page.next_page_token;
            if token.is_empty() {
                break;
            }
        }
        newest_first.reverse();
        self.sessions.add_tasks(&session.id, &newest_first).await
    }
}
