//! The one agent, and its sessions as our own tables have them.

use std::sync::Arc;

use async_trait::async_trait;

use super::config::RouteConfig;
use super::endpoints::Endpoints;
use super::record::Record;
use crate::backend::client::BackendClient;
use crate::backend::credentials::Credentials;
use crate::backend::traits::{Agents, KnownAgent, SessionEdits, Sessions};
use crate::http::request::Request;
use crate::model::{AgentRef, Binding, Refusal, Session, SessionId, random_uuid};
use crate::policy::Principal;
use crate::store::{A2aSessions, Actor, Generation};

pub(super) struct A2aServer {
    pub(super) client: Arc<BackendClient>,
    pub(super) sessions: Arc<A2aSessions>,
    pub(super) endpoints: Arc<Endpoints>,
    pub(super) record: Arc<Record>,
    pub(super) routes: RouteConfig,
}

impl A2aServer {
    /// Those that cards advertise. A client that prefers gRPC must not switch to it unless the operator has asked for that.
    pub(super) fn bindings(&self) -> &'static [Binding] {
        &[Binding::JsonRpc, Binding::Rest, Binding::Grpc][..if self.client.upstream.names_grpc { 3 } else { 2 }]
    }
}

#[async_trait]
impl Sessions for A2aServer {
    fn impersonate(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal> {
        self.client.credentials(user, visitor)
    }

    async fn get(&self, user: Principal<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
        self.sessions.get(user.user(), id).await
    }

    async fn list(&self, user: Principal<'_>) -> Result<Vec<Session>, Refusal> {
        self.sessions.list(user.user()).await
    }

    /// It is listed, and named, with its first turn.
    async fn create(
        &self,
        user: Principal<'_>,
        _: &AgentRef,
        _: Option<&str>,
        _: &Credentials,
    ) -> Result<Session, Refusal> {
        let id = SessionId::parse(&random_uuid()?)?;
        self.sessions.claim(user.user(), &id, None).await?;
        self.get(user, &id).await?.ok_or_else(Refusal::database_unavailable)
    }

    fn edits(&self) -> Option<&dyn SessionEdits> {
        Some(self)
    }

    async fn generation(&self) -> Result<Option<Generation>, Refusal> {
        self.sessions.generation().await.map(Some)
    }
}

#[async_trait]
impl SessionEdits for A2aServer {
    async fn rename(&self, session: &Session, name: &str) -> Result<(), Refusal> {
        self.sessions.keep(&session.id, Some(name)).await.map(drop)
    }

    async fn delete(&self, by: &Actor, session: &Session) -> Result<(), Refusal> {
        self.sessions.delete(by, session).await
    }
}

#[async_trait]
impl Agents for A2aServer {
    async fn list(&self, _user: Principal<'_>) -> Result<Vec<KnownAgent>, Refusal> {
        Ok(vec![KnownAgent { name: self.sessions.agent().clone(), uid: None, description: None, tools: Vec::new() }])
    }

    fn default_agent(&self) -> Option<&AgentRef> {
        Some(self.sessions.agent())
    }
}
