//! kagent's session API, which we answer for a plain agent.

use async_trait::async_trait;
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::server::A2aServer;
use crate::a2a::version::declared_version;
use crate::backend::classified::{LocalAnswer, LocalApi};
use crate::backend::credentials::Credentials;
use crate::http::request::Request;
use crate::model::fields::{self, Fields};
use crate::model::{AgentRef, Caller, Intent, Operation, Refusal, Session, SessionId, random_uuid};
use crate::policy::{self, Denial, Permit};
use crate::store::Actor;

#[async_trait]
impl LocalApi for A2aServer {
    async fn answer(
        &self,
        request: &Request,
        intent: &Intent,
        permit: Option<&Permit>,
        body: &[u8],
    ) -> Result<LocalAnswer, Refusal> {
        let caller = &request.caller;
        let Some(id) = intent.sessions.first() else {
            return match intent.operation {
                Operation::CreateSession if request.method() == Method::POST => self.create(caller, body).await,
                Operation::CreateSession => Err(Refusal::method_not_allowed("GET, HEAD, POST")),
                _ => Ok(LocalAnswer::ok(&self.list_own(caller, intent.agent.as_ref()).await?, "sessions listed")),
            };
        };
        let session = match permit {
            Some(permit) => Session::clone(permit.session()),
            None => self.own(caller, id).await?,
        };
        let on_the_session_itself = request.target.segments().len() == 3;
        match (intent.operation, request.method()) {
            (Operation::GetSession, _) => Ok(LocalAnswer::session(&session, permit)),
            (Operation::ListSessionTasks, _) => {
                let credentials = match permit {
                    Some(permit) => self.client.credentials(permit.admission().principal(), Some(request))?,
                    None => Credentials::from_headers(request),
                };
                let tasks = self.record.history(&session, declared_version(request), &credentials).await?;
                Ok(LocalAnswer::tasks(tasks))
            }
            _ if !on_the_session_itself => Err(Refusal::no_route()),
            (_, &Method::PUT | &Method::PATCH) => {
                let given = self.fields(body, &["name", "agent_ref"])?;
                let name =
                    fields::session_name(&given)?.ok_or_else(|| Refusal::invalid_setting("name is required."))?;
                Ok(LocalAnswer::ok(&self.sessions.keep(&session.id, Some(name)).await?.to_value(), "session updated"))
            }
            (_, &Method::DELETE) => {
                self.sessions.delete(&Actor::of(caller), &session).await?;
                Ok(LocalAnswer::ok(&json!({}), "session deleted"))
            }
            _ => Err(Refusal::method_not_allowed("GET, HEAD, PUT, PATCH, DELETE")),
        }
    }
}

impl A2aServer {
    async fn own(&self, caller: &Caller, id: &SessionId) -> Result<Session, Refusal> {
        Ok(self.sessions.get(policy::as_owner(caller)?.user(), id).await?.ok_or(Denial::NotYours)?)
    }

    async fn list_own(&self, caller: &Caller, agent: Option<&AgentRef>) -> Result<Value, Refusal> {
        let user = policy::signed_in(caller)?.user();
        if agent.is_some_and(|agent| agent != self.sessions.agent()) {
            return Err(Refusal::not_found("There is no such agent."));
        }
        Ok(self.sessions.list(user).await?.iter().map(Session::to_value).collect())
    }

    async fn create(&self, caller: &Caller, body: &[u8]) -> Result<LocalAnswer, Refusal> {
        let user = policy::signed_in(caller)?.user();
        let given = self.fields(body, &["id", "name", "agent_ref"])?;
        let name = fields::session_name(&given)?;
        let id = match fields::text(&given, "id")? {
            Some(id) => SessionId::parse(id)?,
            None => SessionId::parse(&random_uuid()?)?,
        };
        policy::owns(caller, &self.sessions.claim(user, &id, None).await?)?;
        let session = self.sessions.get(user, &id).await?.ok_or_else(|| {
            let sentence = "This id belongs to a session that was deleted, or that differs only in letter case.";
            Refusal::new(StatusCode::CONFLICT, "id_in_use", sentence)
        })?;
        let data = self.sessions.keep(&session.id, name).await?.json;
        Ok(LocalAnswer { status: StatusCode::CREATED, data, message: "session created" })
    }

    fn fields(&self, body: &[u8], known: &[&str]) -> Result<Fields, Refusal> {
        let given = fields::parse(body)?;
        fields::allow_only(&given, known)?;
        let ours = self.sessions.agent();
        if fields::text(&given, "agent_ref")?.is_some_and(|agent| AgentRef::parse(agent).as_ref() != Ok(ours)) {
            return Err(Refusal::invalid_setting(format!("agent_ref must be {}.", ours.as_str())));
        }
        Ok(given)
    }
}
