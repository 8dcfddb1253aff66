//! kagent's sessions, asked for as their user.

use async_trait::async_trait;
use chrono::{DateTime, SubsecRound, Utc};
use http::StatusCode;
use serde_json::{Value, json};

use super::controller::{KagentV1, agent_in, ask, busy, credentials, fetch, unusable};
use super::messages::{CREATE_SESSION, DELETE_SESSION, DELETED, GET_SESSION, LIST_SESSIONS};
use crate::backend::credentials::Credentials;
use crate::backend::traits::Sessions;
use crate::http::grpc::Code;
use crate::http::request::Request;
use crate::model::json::Json;
use crate::model::{AgentRef, Refusal, Session, SessionId, UserId, random_uuid};
use crate::policy::Principal;

/// Of 100 sessions each. kagent lists the oldest first.
const MAX_PAGES: usize = 100;

/// kagent gives a user only their own sessions. Its `creator` is a name of its own making, so that is not compared.
fn session_from(session: &Value, owner: &UserId) -> Result<Option<Session>, Refusal> {
    let read = || {
        let (id, agent) = (SessionId::parse(session["id"].as_str()?).ok()?, agent_in(&session["agent"]["ref"])?);
        // As precise as Postgres keeps it.
        let created_at = session["createdAt"].as_str()?.parse::<DateTime<Utc>>().ok()?.trunc_subsecs(6);
        let json = json!({
            "id": id, "name": session["name"], "user_id": owner, "agent_id": agent.identifier(),
            "created_at": created_at, "updated_at": session.get("updatedAt").unwrap_or(&session["createdAt"]),
        });
        Some(Session {
            id,
            owner: owner.clone(),
            agent: Some(agent),
            created_at,
            endpoint: None,
            json: Json::of(&json),
        })
    };
    if DELETED.iter().any(|state| session["state"] == *state) {
        return Ok(None);
    }
    read()
        .map(Some)
        .ok_or_else(|| Refusal::backend_error("kagent reported a session with no id, agent or creation time."))
}

#[async_trait]
impl Sessions for KagentV1 {
    fn impersonate(&self, user: Principal<'_>, visitor: Option<&Request>) -> Result<Credentials, Refusal> {
        credentials(&self.client, self.issuer.as_deref(), user, visitor)
    }

    async fn get(&self, user: Principal<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
        self.session_for(user, id, &self.impersonate(user, None)?).await
    }

    async fn list(&self, user: Principal<'_>) -> Result<Vec<Session>, Refusal> {
        let (credentials, mut sessions, mut token) = (self.impersonate(user, None)?, Vec::new(), Value::Null);
        for _ in 0..MAX_PAGES {
            let wanted = json!({"page": {"limit": 100, "pageToken": token}});
            let mut page = fetch(&self.client, &LIST_SESSIONS, &wanted, &credentials).await?;
            let listed = page["sessions"].as_array().into_iter().flatten();
            sessions.extend(listed.filter_map(|session| session_from(session, user.user()).ok()?));
            token = page["page"]["nextPageToken"].take();
            if token.as_str().is_none_or(str::is_empty) {
                break;
            }
        }
        sessions.reverse();
        Ok(sessions)
    }

    async fn create(
        &self,
        user: Principal<'_>,
        agent: &AgentRef,
        title: Option<&str>,
        credentials: &Credentials,
    ) -> Result<Session, Refusal> {
        let (namespace, name) = agent.as_str().split_once('/').unwrap_or_default();
        let wanted =
            json!({"requestId": random_uuid()?, "name": title, "agent": {"namespace": namespace, "name": name}});
        let created = fetch(&self.client, &CREATE_SESSION, &wanted, credentials).await?;
        session_from(&created["session"], user.user())?.ok_or_else(|| unusable(&CREATE_SESSION, Code::OK))
    }

    async fn explain_missing(
        &self,
        user: Principal<'_>,
        id: &SessionId,
        own_credentials: &Credentials,
    ) -> Option<Refusal> {
        self.session_for(user, id, own_credentials).await.ok()??;
        let sentence = format!(
            "kagent knows you by another name than share-proxy, to which you are {:?}. Set --auth, --user-claim, \
             --default-user and --kagent-issuer so that both name users alike.",
            user.user().as_str()
        );
        Some(Refusal::new(StatusCode::BAD_GATEWAY, "identity_mismatch", sentence))
    }
}

impl KagentV1 {
    async fn session_for(
        &self,
        user: Principal<'_>,
        id: &SessionId,
        credentials: &Credentials,
    ) -> Result<Option<Session>, Refusal> {
        match ask(&self.client, &GET_SESSION, &json!({"sessionId": id}), credentials).await? {
            Ok(found) => Ok(session_from(&found["session"], user.user())?.filter(|session| session.id == *id)),
            Err(Code::NOT_FOUND | Code::INVALID_ARGUMENT) => Ok(None),
            Err(code) => Err(unusable(&GET_SESSION, code)),
        }
    }

    pub(super) async fn delete(&self, user: Principal<'_>, id: &SessionId) -> Result<(), Refusal> {
        match ask(&self.client, &DELETE_SESSION, &json!({"sessionId": id}), &self.impersonate(user, None)?).await? {
            Ok(_) => Ok(()),
            Err(Code::FAILED_PRECONDITION | Code::ABORTED) => Err(busy()),
            Err(code) => Err(unusable(&DELETE_SESSION, code)),
        }
    }
}
