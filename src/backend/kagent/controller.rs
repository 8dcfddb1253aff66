//! How the controller is asked, and how its answers are read.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use chrono::{DateTime, SubsecRound, Utc};
use http::Response;
use http::header::{AUTHORIZATION, HeaderValue};
use moka::future::Cache;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::backend::client::{BackendClient, Keep};
use crate::backend::credentials::Credentials;
use crate::backend::senders::Senders;
use crate::http::request::Request;
use crate::http::target::encode_segment;
use crate::identity::AGENT_NAME;
use crate::model::json::Json;
use crate::model::{AgentRef, Refusal, Session, SessionId, TaskId, UserId};
use crate::policy::Principal;
use crate::store::{CACHE_ENTRIES, Store};

/// In trusted-proxy mode kagent wants some JWT, and checks no signature. This one is unsigned,
/// says `{"sub":"share-proxy"}`, and is no secret.
const PLACEHOLDER_BEARER: &str = "Bearer eyJhbGciOiJub25lIn0.eyJzdWIiOiJzaGFyZS1wcm94eSJ9.";
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

pub(super) struct Kagent {
    pub(super) client: BackendClient,
    pub(super) store: Arc<Store>,
    pub(super) tasks: Cache<TaskId, SessionId>,
    /// An agent stores each task many times.
    pub(super) on_record: Cache<TaskId, ()>,
    /// Has its one entry while kagent is known to honour the identity that we give.
    pub(super) identity_checked: Cache<(), ()>,
}

impl Kagent {
    pub(super) fn new(client: BackendClient, store: Arc<Store>) -> Self {
        let on_record = Cache::new(CACHE_ENTRIES);
        store.forget_with_database(&on_record);
        let tasks = Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(REMEMBERED_FOR).build();
        Self {
            client,
            store,
            tasks,
            on_record,
            identity_checked: Cache::builder().time_to_live(REMEMBERED_FOR).build(),
        }
    }

    pub(super) fn credentials(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal> {
        agent_credentials(&self.client, user, visitor)
    }

    pub(super) async fn read_tasks(
        &self,
        session: &Session,
        credentials: &Credentials,
        keep: Keep,
    ) -> Result<Vec<Json>, Refusal> {
        let path = format!("/api/sessions/{}/tasks", encode_segment(session.id.as_str()));
        let tasks: Option<Vec<Json>> = data(&self.client.get(&path, credentials, keep).await?, "a session's tasks")?;
        Ok(tasks.into_iter().flatten().filter(|task| task.node().is_object()).collect())
    }

    /// The same, with each message under its sender's name.
    pub(super) async fn attributed_tasks(
        &self,
        session: &Session,
        credentials: &Credentials,
        senders: &mut Senders,
    ) -> Result<Vec<Json>, Refusal> {
        let mut tasks = self.read_tasks(session, credentials, Keep::Session).await?;
        senders.correct(&self.store, &session.owner, &mut tasks).await.map(|()| tasks)
    }
}

/// Speaks as agents do when they call back, which kagent honours in both of its auth modes.
/// The visitor's own bearer travels on to the agent.
pub(super) fn agent_credentials(
    client: &BackendClient,
    user: Principal<'_>,
    visitor: Option<&Request>,
) -> Result<Credentials, Refusal> {
    let mut credentials = client.credentials(user, visitor)?;
    credentials.headers.insert(AGENT_NAME, HeaderValue::from_static("share-proxy"));
    if let Some(bearer) = visitor
        .and_then(|visitor| visitor.headers().get(AUTHORIZATION))
        .filter(|value| value.as_bytes().starts_with(b"Bearer "))
    {
        credentials.headers.insert(AUTHORIZATION, bearer.clone());
    }
    credentials.headers.entry(AUTHORIZATION).or_insert(HeaderValue::from_static(PLACEHOLDER_BEARER));
    Ok(credentials)
}

/// The `data` of a successful answer.
pub(super) fn data<T: DeserializeOwned>(answer: &Response<Bytes>, about: &str) -> Result<T, Refusal> {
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

pub(super) fn session_from(json: Json) -> Option<Session> {
    let members = json.node().object();
    let text = |key| members.get(key).text();
    let created_at: DateTime<Utc> = text("created_at")?.parse().ok()?;
    Some(Session {
        id: SessionId::parse(&text("id")?).ok()?,
        owner: UserId::parse(&text("user_id")?).ok()?,
        agent: text("agent_id").and_then(|agent| AgentRef::parse(&agent).ok()),
        // As precise as Postgres keeps it.
        created_at: created_at.trunc_subsecs(6),
        endpoint: None,
        json,
    })
}
