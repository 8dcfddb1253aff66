//! Any A2A server. It knows no owners, so we keep its sessions for it.

mod endpoints;
mod fork;

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, Method};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::lookup::{Keep, Lookup, MAX_ANSWER, Said, TaskIds, Voice};
use super::talk::{OnEvents, TURN_DEADLINE, taken};
use super::{Backend, Fork, KnownAgent, Listed, Purpose, Route, session_route};
use crate::a2a::answer::Sighting;
use crate::a2a::outgoing::Outgoing;
use crate::a2a::route::A2aPath;
use crate::a2a::{Binding, Endpoint, Version};
use crate::config::{RouteConfig, ServeConfig};
use crate::ids::{SessionId, TaskId, UserId};
use crate::json::{Json, Node};
use crate::model::{Guard, Session};
use crate::policy::{Denial, Mandate, Permit};
use crate::refusal::Refusal;
use crate::store::{A2aSessions, Store};
use crate::uuids;
use endpoints::Endpoints;

/// How many tasks are fetched at once for a session's history.
const PARALLEL_FETCHES: usize = 4;
/// The most pages of 100 that are read to find tasks whose answers we never saw.
const MAX_PAGES: usize = 50;

pub struct A2aServer {
    lookup: Arc<Lookup>,
    pub sessions: Arc<A2aSessions>,
    pub endpoints: Endpoints,
    pub routes: RouteConfig,
}

impl A2aServer {
    pub(super) fn new(config: &ServeConfig, lookup: Lookup, store: Arc<Store>) -> Self {
        let (lookup, sessions) = (Arc::new(lookup), Arc::new(A2aSessions::new(store, config.agent_name.clone())));
        let endpoints = Endpoints::new(config, Arc::clone(&lookup), Arc::clone(&sessions));
        Self { lookup, sessions, endpoints, routes: config.routes.clone() }
    }

    /// Notes what the agent answered to a message that was sent as `user`.
    pub async fn record(&self, user: &UserId, endpoint: &Endpoint, sighting: Sighting) -> Result<(), Refusal> {
        self.sessions.claim(user, &sighting.session, Some(endpoint)).await?;
        match sighting.task {
            Some(task) => self.sessions.add_tasks(&sighting.session, &[task]).await,
            None => Ok(()),
        }
    }

    /// A session's tasks, oldest first, in the shape of `wanted` if the agent speaks that.
    pub async fn history(&self, session: &Session, wanted: Version, voice: &Voice) -> Result<Vec<Json>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(Vec::new()) };
        let tasks = self.task_ids(session, used, voice).await?;
        let preferred = Endpoint { version: wanted, ..used.clone() };
        let converts = match tasks.last() {
            Some(task) if used.binding == Binding::JsonRpc && used.version != wanted => {
                matches!(self.lookup.get_task(&preferred, task, None, voice, Keep::Ids).await, Ok(Said::Result(_)))
            }
            _ => false,
        };
        self.fetch(session, if converts { &preferred } else { used }, tasks, voice).await
    }

    async fn task_ids(&self, session: &Session, used: &Endpoint, voice: &Voice) -> Result<Vec<TaskId>, Refusal> {
        if used.version == Version::V1_0 && !used.enveloped {
            self.find_unseen_tasks(session, used, voice).await?;
        }
        self.sessions.tasks_of(session).await
    }

    /// Those of `tasks` that the agent still has in the session.
    async fn fetch(
        &self,
        session: &Session,
        endpoint: &Endpoint,
        tasks: Vec<TaskId>,
        voice: &Voice,
    ) -> Result<Vec<Json>, Refusal> {
        let fetch = |task: TaskId| async move {
            match self.lookup.get_task(endpoint, &task, Some(&session.id), voice, Keep::All).await? {
                Said::Result(task) => {
                    let of = TaskIds::of(&task).and_then(|ids| ids.session());
                    Ok(Some(task).filter(|_| of.as_ref() == Some(&session.id)))
                }
                Said::NoSuchTask => Ok(None),
                Said::Declined => Err(Refusal::backend_error(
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
    async fn find_unseen_tasks(&self, session: &Session, endpoint: &Endpoint, voice: &Voice) -> Result<(), Refusal> {
        #[derive(Deserialize, Default)]
        #[serde(rename_all = "camelCase", default)]
        struct Page {
            tasks: Vec<TaskIds>,
            next_page_token: String,
        }
        let (mut newest_first, mut token) = (Vec::new(), String::new());
        for _ in 0..MAX_PAGES {
            let Ok(Said::Result(page)) = self.lookup.list_tasks(endpoint, &session.id, &token, voice).await else {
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

#[async_trait]
impl Backend for A2aServer {
    fn route(&self, method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
        Ok(match segments {
            ["api", "sessions", rest @ ..] => Route::Local(session_route(method, rest)?),
            _ if self.routes.opaque_path.iter().any(|path| path.contains(segments)) => Route::Opaque,
            _ => Route::MaybeA2a(A2aPath::of(method, segments)),
        })
    }

    fn bindings(&self) -> &'static [Binding] {
        &[Binding::JsonRpc, Binding::Rest]
    }

    fn speak_as(&self, user: Mandate<'_>, visitor: &HeaderMap) -> Result<Voice, Refusal> {
        self.lookup.voice(user, visitor)
    }

    async fn session(&self, user: Mandate<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
        self.sessions.get(user.user(), id).await
    }

    async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal> {
        self.sessions.guard(id).await
    }

    /// Every session is guarded from its first message on.
    async fn protect(&self, _owner: Mandate<'_>, session: &Session) -> Result<Guard, Refusal> {
        Ok(Guard { owner: session.owner.clone(), agent: session.agent.clone() })
    }

    async fn is_endpoint_of(&self, session: &Session, endpoint: &Endpoint, voice: &Voice) -> bool {
        self.endpoints.reaches_agent_of(session, endpoint, voice).await
    }

    async fn task_session(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        voice: &Voice,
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
            Some(endpoint) => self.lookup.probe(endpoint, task, voice).await,
            None => Ok(None),
        }
    }

    async fn tasks(&self, session: &Session, voice: &Voice) -> Result<Vec<Json>, Refusal> {
        let as_sent = session.endpoint.as_ref().map_or(Version::V1_0, |endpoint| endpoint.version);
        self.history(session, as_sent, voice).await
    }

    async fn tasks_except(
        &self,
        session: &Session,
        settled: &HashSet<&str>,
        voice: &Voice,
    ) -> Result<Vec<Listed>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(Vec::new()) };
        let ids = self.task_ids(session, used, voice).await?;
        let wanted = ids.iter().filter(|id| !settled.contains(id.as_str())).cloned().collect();
        let mut fetched = self.fetch(session, used, wanted, voice).await?.into_iter().peekable();
        let listed = |id: TaskId| match settled.contains(id.as_str()) {
            true => Some(Listed::Settled(id)),
            false => {
                fetched.next_if(|task| task.node().get("id").text().as_deref() == Some(id.as_str())).map(Listed::Task)
            }
        };
        Ok(ids.into_iter().filter_map(listed).collect())
    }

    async fn task(&self, session: &Session, task: &TaskId, voice: &Voice) -> Result<Option<Json>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(None) };
        Ok(self.fetch(session, used, vec![task.clone()], voice).await?.pop())
    }

    async fn deliver(
        &self,
        permit: &Permit,
        message: &Outgoing,
        voice: &Voice,
        _on_events: OnEvents<'_>,
    ) -> Result<Sighting, Refusal> {
        let session = permit.session();
        let endpoint = match &session.endpoint {
            Some(used) => Some(used.clone()),
            None => self.endpoints.near("", voice).await.and_then(|interfaces| interfaces.first().cloned()),
        };
        let endpoint = endpoint
            .ok_or_else(|| Refusal::backend_error("The agent has no card that says where to send a message."))?;
        let answer = self.lookup.send_message(&endpoint, message, voice, TURN_DEADLINE).await?;
        let sighting = taken(&answer)?;
        self.record(&session.owner, &endpoint, sighting.clone()).await.map(|()| sighting)
    }

    async fn agents(&self, _user: Mandate<'_>) -> Result<Vec<KnownAgent>, Refusal> {
        Ok(vec![KnownAgent { name: self.sessions.agent().clone(), description: None, tools: Vec::new() }])
    }

    async fn sessions(&self, user: Mandate<'_>) -> Result<Vec<Session>, Refusal> {
        self.sessions.list(user.user()).await
    }

    async fn fork(&self, fork: Fork<'_>) -> Result<Session, Refusal> {
        self.copy(fork).await
    }

    async fn discard(&self, _forker: Mandate<'_>, copy: &Session) {
        let _ = self.sessions.delete(copy).await;
    }

    fn kept(&self) -> Option<&A2aServer> {
        Some(self)
    }
}
