//! The kagent controller, 0.9 and 0.10.

mod copying;
mod fork;
mod routes;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::{DateTime, SubsecRound, Utc};
use http::header::{AUTHORIZATION, HeaderValue};
use http::{HeaderMap, Method, Response, StatusCode};
use moka::future::Cache;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::lookup::{Keep, Lookup, TaskIds, Voice};
use super::talk::OnEvents;
use super::{Backend, Contents, Fork, KnownAgent, Purpose, Route};
use crate::a2a::answer::Sighting;
use crate::a2a::manifest::Manifest;
use crate::a2a::outgoing::Outgoing;
use crate::a2a::{Binding, Endpoint, Version};
use crate::identity::AGENT_NAME;
use crate::ids::{AgentRef, SessionId, TaskId, UserId};
use crate::json::Json;
use crate::model::{Caller, Guard, Session};
use crate::policy::{self, Mandate, Permit};
use crate::refusal::Refusal;
use crate::store::{CACHE_ENTRIES, Store};
use crate::target::encode_segment;

/// In trusted-proxy mode kagent wants some JWT, and checks no signature. This one is unsigned,
/// says `{"sub":"share-proxy"}`, and is no secret.
const PLACEHOLDER_BEARER: &str = "Bearer eyJhbGciOiJub25lIn0.eyJzdWIiOiJzaGFyZS1wcm94eSJ9.";

/// Asks for a session without its history, which reaches many megabytes.
const NO_EVENTS: &str = "limit=1&after=9999-01-01T00:00:00Z";

const REMEMBERED_FOR: Duration = Duration::from_secs(60);

pub struct Kagent {
    lookup: Lookup,
    store: Arc<Store>,
    tasks: Cache<TaskId, SessionId>,
    /// An agent stores each task many times.
    on_record: Cache<TaskId, ()>,
    /// Has its one entry while kagent is known to honour the identity that we give.
    heard: Cache<(), ()>,
}

impl Kagent {
    pub fn new(lookup: Lookup, store: Arc<Store>) -> Self {
        let tasks = Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(REMEMBERED_FOR).build();
        Self {
            lookup,
            store,
            tasks,
            on_record: Cache::new(CACHE_ENTRIES),
            heard: Cache::builder().time_to_live(REMEMBERED_FOR).build(),
        }
    }

    fn voice(&self, user: Mandate<'_>, visitor: &HeaderMap) -> Result<Voice, Refusal> {
        agents_voice(&self.lookup, user, visitor)
    }

    async fn read_tasks(&self, session: &Session, voice: &Voice) -> Result<Vec<Json>, Refusal> {
        let path = format!("/api/sessions/{}/tasks", encode_segment(session.id.as_str()));
        let tasks: Option<Vec<Json>> = data(&self.lookup.get(&path, voice, Keep::All).await?, "a session's tasks")?;
        Ok(tasks.into_iter().flatten().filter(|task| task.node().is_object()).collect())
    }

    async fn session_for(&self, voice: &Voice, id: &SessionId) -> Result<Option<Session>, Refusal> {
        #[derive(Deserialize)]
        struct Found {
            session: Value,
        }
        self.check_id(id.as_str())?;
        let answer = self
            .lookup
            .get(&format!("/api/sessions/{}?{NO_EVENTS}", encode_segment(id.as_str())), voice, Keep::All)
            .await?;
        match answer.status() {
            StatusCode::NOT_FOUND => return Ok(None),
            StatusCode::UNAUTHORIZED => return Err(identity_ignored()),
            _ => {}
        }
        let session = session_from(data::<Found>(&answer, "a session")?.session)
            .ok_or_else(|| Refusal::backend_error("kagent reported a session with no id, user or creation time."))?;
        Ok(Some(session).filter(|session| session.id == *id))
    }

    /// A 404 means "no such session" only if kagent took us for the user that we spoke as.
    async fn check_heard(&self, user: Mandate<'_>, voice: &Voice) -> Result<(), Refusal> {
        self.heard.try_get_with((), is_heard(&self.lookup, user, voice)).await.map_err(Arc::unwrap_or_clone)
    }
}

/// Speaks as agents do when they call back, which kagent honours in both of its auth modes.
/// The visitor's own bearer travels on to the agent.
fn agents_voice(lookup: &Lookup, user: Mandate<'_>, visitor: &HeaderMap) -> Result<Voice, Refusal> {
    let mut voice = lookup.voice(user, visitor)?;
    voice.headers.insert(AGENT_NAME, HeaderValue::from_static("share-proxy"));
    if let Some(bearer) = visitor.get(AUTHORIZATION).filter(|value| value.as_bytes().starts_with(b"Bearer ")) {
        voice.headers.insert(AUTHORIZATION, bearer.clone());
    }
    voice.headers.entry(AUTHORIZATION).or_insert(HeaderValue::from_static(PLACEHOLDER_BEARER));
    Ok(voice)
}

async fn is_heard(lookup: &Lookup, user: Mandate<'_>, voice: &Voice) -> Result<(), Refusal> {
    let answer = lookup.get("/api/me", voice, Keep::All).await?;
    let me: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
    let misheard = me["sub"].as_str().is_some_and(|heard| heard != user.user().as_str());
    if misheard || answer.status() == StatusCode::UNAUTHORIZED { Err(identity_ignored()) } else { Ok(()) }
}

/// Whether kagent takes our word for a user, tried on one that has no sessions.
pub async fn try_identity(lookup: &Lookup) -> Result<(), Refusal> {
    let nobody = Caller { user: Some(UserId::parse("share-proxy-check")?), ..Caller::default() };
    let user = policy::signed_in(&nobody)?;
    is_heard(lookup, user, &agents_voice(lookup, user, &HeaderMap::new())?).await
}

/// Which agent an entry of kagent's list is.
pub fn agent_in(entry: &Value) -> Option<AgentRef> {
    let metadata = &entry["agent"]["metadata"];
    AgentRef::from_parts(metadata["namespace"].as_str()?, metadata["name"].as_str()?).ok()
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

fn identity_ignored() -> Refusal {
    let sentence = "kagent ignores the user that share-proxy names in X-User-Id and X-Agent-Name, so no link can work. \
                    Point --upstream straight at a controller in unsecure or trusted-proxy mode, or give \
                    --upstream-token-file.";
    Refusal::new(StatusCode::BAD_GATEWAY, "identity_ignored", sentence)
}

/// The `data` of a successful answer.
fn data<T: DeserializeOwned>(answer: &Response<Bytes>, about: &str) -> Result<T, Refusal> {
    #[derive(Deserialize)]
    struct Envelope<T> {
        data: T,
    }
    let envelope = serde_json::from_slice::<Envelope<T>>(answer.body()).ok().filter(|_| answer.status().is_success());
    envelope.map(|envelope| envelope.data).ok_or_else(|| {
        let status = answer.status().as_u16();
        Refusal::backend_error(format!("kagent gave no usable answer (HTTP {status}) about {about}."))
    })
}

fn session_from(json: Value) -> Option<Session> {
    let created_at: DateTime<Utc> = json["created_at"].as_str()?.parse().ok()?;
    Some(Session {
        id: SessionId::parse(json["id"].as_str()?).ok()?,
        owner: UserId::parse(json["user_id"].as_str()?).ok()?,
        agent: json["agent_id"].as_str().and_then(|agent| AgentRef::parse(agent).ok()),
        // As precise as Postgres keeps it.
        created_at: created_at.trunc_subsecs(6),
        endpoint: None,
        json,
    })
}

#[async_trait]
impl Backend for Kagent {
    fn route(&self, method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
        routes::route(method, segments)
    }

    fn agent_route(&self, method: &Method, segments: &[&str]) -> Result<Option<Route>, Refusal> {
        routes::agent_route(method, segments)
    }

    /// kagent's agents put ids into the URLs of their callbacks without escaping them.
    fn check_id(&self, id: &str) -> Result<(), Refusal> {
        if id.contains(['/', '\\', '?', '#', '%', ';']) || id == "." || id == ".." {
            return Err(Refusal::ambiguous("With kagent, an id cannot be a dot segment or hold / \\ ? # % or ;."));
        }
        Ok(())
    }

    fn bindings(&self) -> &'static [Binding] {
        &[Binding::JsonRpc]
    }

    fn speak_as(&self, user: Mandate<'_>, visitor: &HeaderMap) -> Result<Voice, Refusal> {
        self.voice(user, visitor)
    }

    async fn session(&self, user: Mandate<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
        let voice = self.speak_as(user, &HeaderMap::new())?;
        match self.session_for(&voice, id).await? {
            Some(session) if session.owner == *user.user() => Ok(Some(session)),
            Some(_) => Err(identity_ignored()),
            None => self.check_heard(user, &voice).await.map(|()| None),
        }
    }

    async fn explain_missing(&self, user: Mandate<'_>, id: &SessionId, own_voice: &Voice) -> Option<Refusal> {
        let owner = self.session_for(own_voice, id).await.ok()??.owner;
        if owner == *user.user() {
            return Some(identity_ignored());
        }
        let sentence = format!(
            "kagent knows you as {:?}, but share-proxy as {:?}. Set --auth, --user-claim and --default-user so that \
             both name users alike.",
            owner.as_str(),
            user.user().as_str()
        );
        Some(Refusal::new(StatusCode::BAD_GATEWAY, "identity_mismatch", sentence))
    }

    async fn tasks(&self, session: &Session, voice: &Voice) -> Result<Vec<Json>, Refusal> {
        self.read_tasks(session, voice).await
    }

    async fn task(&self, session: &Session, task: &TaskId, voice: &Voice) -> Result<Option<Json>, Refusal> {
        let answer =
            self.lookup.get(&format!("/api/tasks/{}", encode_segment(task.as_str())), voice, Keep::All).await?;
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
        voice: &Voice,
        on_events: OnEvents<'_>,
    ) -> Result<Sighting, Refusal> {
        for endpoint in endpoints(permit.session()) {
            if let Some(sighting) = self.lookup.stream_message(&endpoint, message, voice, on_events).await? {
                return Ok(sighting);
            }
        }
        Err(Refusal::backend_error("kagent no longer has the session's agent."))
    }

    async fn agents(&self, user: Mandate<'_>) -> Result<Vec<KnownAgent>, Refusal> {
        let answer = self.lookup.get("/api/agents", &self.voice(user, &HeaderMap::new())?, Keep::All).await?;
        let known = |entry: &Value| {
            Some(KnownAgent {
                name: agent_in(entry)?,
                tools: Manifest::tools_of(&entry["agent"]),
                description: entry["agent"]["spec"]["description"].as_str().map(str::to_owned),
            })
        };
        Ok(data::<Option<Vec<Value>>>(&answer, "its agents")?.iter().flatten().filter_map(known).collect())
    }

    async fn sessions(&self, user: Mandate<'_>) -> Result<Vec<Session>, Refusal> {
        let answer = self.lookup.get("/api/sessions", &self.voice(user, &HeaderMap::new())?, Keep::All).await?;
        let listed = data::<Option<Vec<Value>>>(&answer, "your sessions")?.into_iter().flatten();
        // Sub-agents' sessions are not in kagent's own sidebar either.
        let listed = listed.filter(|session| session["source"] != "agent").filter_map(session_from);
        Ok(listed.filter(|session| session.owner == *user.user()).collect())
    }

    async fn contents(&self, session: &Session, voice: &Voice) -> Result<Contents, Refusal> {
        self.read_contents(session, voice).await
    }

    async fn fork(&self, fork: Fork<'_>) -> Result<Session, Refusal> {
        self.copy(fork).await
    }

    /// Its tasks follow with the next sweep that finds the fork in the journal.
    async fn discard(&self, forker: Mandate<'_>, copy: &Session) {
        let _ = self.delete(forker, &format!("/api/sessions/{}", copy.id.as_str())).await;
    }

    async fn sweep(&self) -> Result<(), Refusal> {
        self.remove_abandoned_forks().await
    }

    async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal> {
        self.store.guard(id).await
    }

    /// A task that does not get on record here is still found by asking kagent, so failing is no error.
    async fn protect(&self, owner: Mandate<'_>, session: &Session) -> Result<Guard, Refusal> {
        let (guard, is_new) = self.store.add_guard(session).await?;
        if is_new && guard.owner == session.owner {
            let tasks = self.read_tasks(session, &self.voice(owner, &HeaderMap::new())?).await.unwrap_or_default();
            let ids: Vec<_> = tasks.iter().filter_map(|task| task.node().get("id").text()).collect();
            let _ = self.store.add_guarded_tasks(session.id.as_str(), ids.iter().map(|id| &**id).collect()).await;
        }
        Ok(guard)
    }

    async fn protect_task(&self, session: &SessionId, task: &TaskId) {
        let store = self.store.add_guarded_tasks(session.as_str(), vec![task.as_str()]);
        let _ = self.on_record.try_get_with_by_ref(task, store).await;
    }

    /// The path names the agent, and the policy has compared that with the link's.
    async fn is_endpoint_of(&self, _session: &Session, endpoint: &Endpoint, _voice: &Voice) -> bool {
        endpoint.binding == Binding::JsonRpc
    }

    async fn task_session(
        &self,
        task: &TaskId,
        endpoint: Option<&Endpoint>,
        voice: &Voice,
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
            self.lookup.get(&format!("/api/tasks/{}", encode_segment(task.as_str())), voice, Keep::Ids).await?;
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
            Some(endpoint) if purpose == Purpose::Guarding => self.lookup.probe(endpoint, task, voice).await,
            _ => Ok(None),
        }
    }
}
