//! Any A2A server. It knows no owners, so we keep its sessions for it.

mod fork;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, Method};
use moka::future::Cache;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::lookup::{Keep, Lookup, MAX_ANSWER, Said, TaskIds, Voice};
use super::talk::{OnEvent, TURN_DEADLINE, taken};
use super::{Backend, Fork, KnownAgent, Listed, Purpose, Route, session_route};
use crate::a2a::answer::Sighting;
use crate::a2a::card::Addresses;
use crate::a2a::outgoing::Outgoing;
use crate::a2a::route::A2aPath;
use crate::a2a::{Binding, Endpoint, Version};
use crate::config::ServeConfig;
use crate::ids::{SessionId, TaskId, UserId};
use crate::model::{Ask, Guard, Session};
use crate::policy::{Mandate, Permit};
use crate::refusal::Refusal;
use crate::store::{A2aSessions, Store};
use crate::target::starts_with;

/// How many tasks are fetched at once for a session's history.
const PARALLEL_FETCHES: usize = 4;
/// The most pages of 100 that are read to find tasks whose answers we never saw.
const MAX_PAGES: usize = 50;
/// The most directories above an endpoint in which its card is looked for.
const MAX_CARD_DEPTH: usize = 6;

pub struct A2aServer {
    lookup: Lookup,
    pub sessions: A2aSessions,
    public: String,
    mount: String,
    opaque: Vec<String>,
    /// The interfaces on the card that is nearest to a path.
    cards: Cache<String, Arc<[Endpoint]>>,
}

impl A2aServer {
    pub(super) fn new(config: &ServeConfig, lookup: Lookup, store: Arc<Store>) -> Self {
        Self {
            lookup,
            sessions: A2aSessions::new(store, config.agent_name.clone()),
            public: config.public_url.as_ref().map(ToString::to_string).unwrap_or_default(),
            opaque: config.opaque_path.clone(),
            mount: config.upstream.path.clone(),
            cards: Cache::builder().max_capacity(256).time_to_live(Duration::from_secs(60)).build(),
        }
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
    pub async fn history(
        &self,
        session: &Session,
        wanted: Version,
        voice: &Voice,
    ) -> Result<Vec<Box<RawValue>>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(Vec::new()) };
        let tasks = self.task_ids(session, used, voice).await?;
        let preferred = Endpoint { version: wanted, ..used.clone() };
        let converts = match tasks.last() {
            Some(task) if used.binding == Binding::JsonRpc && used.version != wanted => {
                matches!(self.lookup.get_task(&preferred, task, voice, Keep::Ids).await, Ok(Said::Result(_)))
            }
            _ => false,
        };
        self.fetch(session, if converts { &preferred } else { used }, tasks, voice).await
    }

    async fn task_ids(&self, session: &Session, used: &Endpoint, voice: &Voice) -> Result<Vec<TaskId>, Refusal> {
        if used.version == Version::V1_0 {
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
    ) -> Result<Vec<Box<RawValue>>, Refusal> {
        let fetch = |task: TaskId| async move {
            match self.lookup.get_task(endpoint, &task, voice, Keep::All).await? {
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
            history.extend(task);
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

    async fn interfaces_near(&self, path: &str, voice: &Voice) -> Option<Arc<[Endpoint]>> {
        let look_up = async {
            let directories =
                std::iter::successors(Some(path.trim_end_matches('/')), |at| Some(at.rsplit_once('/')?.0));
            for directory in directories.take(MAX_CARD_DEPTH) {
                let answer = self
                    .lookup
                    .get(&format!("{directory}/.well-known/agent-card.json"), voice, Keep::All)
                    .await
                    .ok()?;
                if let (true, Ok(card)) = (answer.status().is_success(), serde_json::from_slice(answer.body())) {
                    return Some(Addresses { public: &self.public, mount: &self.mount }.endpoints(&card).into());
                }
            }
            None
        };
        self.cards.optionally_get_with_by_ref(path, look_up).await
    }
}

fn parsed(tasks: &[Box<RawValue>]) -> Result<Vec<Value>, Refusal> {
    let tasks = tasks.iter().map(|task| serde_json::from_str(task.get())).collect::<Result<_, _>>();
    tasks.map_err(|_| Refusal::backend_error("The agent gave a task that is nested too deep to read."))
}

/// An endpoint's path without what does not change where it leads.
fn place(endpoint: &Endpoint) -> &str {
    let path = endpoint.path.trim_end_matches('/');
    path.strip_suffix("/v1").filter(|_| endpoint.binding == Binding::Rest).unwrap_or(path)
}

/// The tenant that a call to `endpoint` is for, if it goes to one of `interfaces`.
fn tenant_at<'a>(interfaces: &[Endpoint], endpoint: &'a Endpoint) -> Option<&'a str> {
    let listed = |path| interfaces.iter().any(|it| it.binding == endpoint.binding && place(it) == path);
    if listed(place(endpoint)) {
        return Some(&endpoint.tenant);
    }
    let (base, tenant) = place(endpoint).rsplit_once('/')?;
    let agrees = endpoint.tenant.is_empty() || endpoint.tenant == tenant;
    (endpoint.binding == Binding::Rest && listed(base) && agrees).then_some(tenant)
}

#[async_trait]
impl Backend for A2aServer {
    fn route(&self, method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
        Ok(match segments {
            ["api", "sessions", rest @ ..] => Route::Local(session_route(method, rest)?),
            _ if self.opaque.iter().any(|path| starts_with(segments, path)) => Route::Plain(Ask::default()),
            _ => Route::A2a { path: A2aPath::of(method, segments), agent: None },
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

    /// A server may have other agents, tenants and routes. The owner's name goes only where the
    /// owner went, or to another interface of the same agent and tenant, as its card lists them.
    async fn is_endpoint_of(&self, session: &Session, endpoint: &Endpoint, voice: &Voice) -> bool {
        let used = session.endpoint.as_ref();
        let same = |used: &Endpoint| {
            (used.binding, place(used), &used.tenant) == (endpoint.binding, place(endpoint), &endpoint.tenant)
        };
        if used.is_some_and(same) {
            return true;
        }
        let Some(interfaces) = self.interfaces_near(used.map_or("", |used| &used.path), voice).await else {
            return false;
        };
        let tenant = match used {
            Some(used) => tenant_at(&interfaces, used),
            None => interfaces.first().map(|first| first.tenant.as_str()),
        };
        tenant.is_some() && tenant == tenant_at(&interfaces, endpoint)
    }

    async fn task_session(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        voice: &Voice,
        _purpose: Purpose,
    ) -> Result<Option<SessionId>, Refusal> {
        match (self.sessions.task_session(task).await?, endpoint) {
            (None, Some(endpoint)) => self.lookup.probe(endpoint, task, voice).await,
            (known, _) => Ok(known),
        }
    }

    async fn tasks(&self, session: &Session, voice: &Voice) -> Result<Vec<Value>, Refusal> {
        let as_sent = session.endpoint.as_ref().map_or(Version::V1_0, |endpoint| endpoint.version);
        parsed(&self.history(session, as_sent, voice).await?)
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
        let mut fetched = parsed(&self.fetch(session, used, wanted, voice).await?)?.into_iter().peekable();
        let listed = |id: TaskId| match settled.contains(id.as_str()) {
            true => Some(Listed::Settled(id)),
            false => fetched.next_if(|task| task["id"] == id.as_str()).map(Listed::Task),
        };
        Ok(ids.into_iter().filter_map(listed).collect())
    }

    async fn task(&self, session: &Session, task: &TaskId, voice: &Voice) -> Result<Option<Value>, Refusal> {
        let Some(used) = &session.endpoint else { return Ok(None) };
        Ok(parsed(&self.fetch(session, used, vec![task.clone()], voice).await?)?.pop())
    }

    async fn subscribe(
        &self,
        session: &Session,
        task: &TaskId,
        voice: &Voice,
        on_event: OnEvent<'_>,
    ) -> Result<(), Refusal> {
        let Some(used) = &session.endpoint else { return Ok(()) };
        self.lookup.subscribe(used, task, voice, on_event).await.map(drop)
    }

    async fn deliver(&self, permit: &Permit, message: &Outgoing, voice: &Voice) -> Result<Sighting, Refusal> {
        let session = permit.session();
        let endpoint = match &session.endpoint {
            Some(used) => Some(used.clone()),
            None => self.interfaces_near("", voice).await.and_then(|interfaces| interfaces.first().cloned()),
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
