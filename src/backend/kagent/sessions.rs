//! kagent's sessions, asked for as their user.

use std::sync::Arc;

use async_trait::async_trait;
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::controller::{Kagent, data, session_from};
use crate::backend::client::{BackendClient, Keep};
use crate::backend::credentials::Credentials;
use crate::backend::traits::{Routes, Sessions};
use crate::http::request::Request;
use crate::http::target::encode_segment;
use crate::model::json::Json;
use crate::model::{AgentRef, Refusal, Session, SessionId, random_uuid};
use crate::policy::Principal;

/// Asks for a session without its history, which reaches many megabytes.
const NO_EVENTS: &str = "limit=1&after=9999-01-01T00:00:00Z";

#[async_trait]
impl Sessions for Kagent {
    fn impersonate(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal> {
        self.credentials(user, visitor)
    }

    async fn get(&self, user: Principal<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
        let credentials = self.impersonate(user, None)?;
        match self.session_for(&credentials, id).await? {
            Some(session) if session.owner == *user.user() => Ok(Some(session)),
            Some(_) => Err(identity_ignored()),
            None => self.check_identity(user, &credentials).await.map(|()| None),
        }
    }

    async fn list(&self, user: Principal<'_>) -> Result<Vec<Session>, Refusal> {
        let answer = self.client.get("/api/sessions", &self.credentials(user, None)?, Keep::All).await?;
        let listed = data::<Option<Vec<Json>>>(&answer, "your sessions")?.into_iter().flatten();
        // Sub-agents' sessions are not in kagent's own sidebar either.
        let listed = listed
            .filter(|session| session.node().get("source").text().as_deref() != Some("agent"))
            .filter_map(session_from);
        Ok(listed.filter(|session| session.owner == *user.user()).collect())
    }

    async fn create(
        &self,
        user: Principal<'_>,
        agent: &AgentRef,
        title: Option<&str>,
        credentials: &Credentials,
    ) -> Result<Session, Refusal> {
        let body = Json::of(&json!({"id": random_uuid()?, "agent_ref": agent.as_str(), "name": title}));
        let request = self.client.request("/api/sessions", credentials, None, Some(&body))?;
        let created = session_from(data(&self.client.send(request, Keep::All).await?, "the new session")?);
        created.filter(|session| session.owner == *user.user()).ok_or_else(identity_ignored)
    }

    async fn explain_missing(
        &self,
        user: Principal<'_>,
        id: &SessionId,
        own_credentials: &Credentials,
    ) -> Option<Refusal> {
        let owner = self.session_for(own_credentials, id).await.ok()??.owner;
        if owner == *user.user() {
            return Some(identity_ignored());
        }
        let sentence = format!(
            "kagent knows you as {:?}, but share-proxy as {:?}. Set --auth, --user-claim, --default-user and \
             --strip-identity-prefix so that both name users alike.",
            owner.as_str(),
            user.user().as_str()
        );
        Some(Refusal::new(StatusCode::BAD_GATEWAY, "identity_mismatch", sentence))
    }
}

impl Kagent {
    async fn session_for(&self, credentials: &Credentials, id: &SessionId) -> Result<Option<Session>, Refusal> {
        #[derive(Deserialize)]
        struct Found {
            session: Json,
        }
        self.check_id(id.as_str())?;
        let answer = self
            .client
            .get(&format!("/api/sessions/{}?{NO_EVENTS}", encode_segment(id.as_str())), credentials, Keep::All)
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
    async fn check_identity(&self, user: Principal<'_>, credentials: &Credentials) -> Result<(), Refusal> {
        self.identity_checked
            .try_get_with((), probe_identity(&self.client, user, credentials))
            .await
            .map_err(Arc::unwrap_or_clone)
    }
}

pub(super) async fn probe_identity(
    client: &BackendClient,
    user: Principal<'_>,
    credentials: &Credentials,
) -> Result<(), Refusal> {
    let answer = client.get("/api/me", credentials, Keep::All).await?;
    let me: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
    let mistaken = me["sub"].as_str().is_some_and(|reported| reported != user.user().as_str());
    if mistaken || answer.status() == StatusCode::UNAUTHORIZED { Err(identity_ignored()) } else { Ok(()) }
}

fn identity_ignored() -> Refusal {
    let sentence = "kagent ignores the user that share-proxy names in X-User-Id and X-Agent-Name, so no link can work. \
                    Point --upstream straight at a controller in unsecure or trusted-proxy mode, or give \
                    --upstream-token-file.";
    Refusal::new(StatusCode::BAD_GATEWAY, "identity_ignored", sentence)
}
