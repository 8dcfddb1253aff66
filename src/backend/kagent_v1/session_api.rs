//! The session API of kagent 0.x, as far as sharing needs it. 1.x has nothing at its paths.

use async_trait::async_trait;
use http::Method;
use serde_json::{Value, json};

use super::controller::KagentV1;
use crate::backend::classified::{LocalAnswer, LocalApi};
use crate::backend::senders::Senders;
use crate::backend::traits::Sessions;
use crate::http::request::Request;
use crate::model::{Intent, Operation, Refusal, Session};
use crate::policy::{self, Denial, Permit};

const USE_ITS_OWN: Denial = Denial::NotOffered("On kagent 1.x, sessions are made and changed with its SessionService.");

#[async_trait]
impl LocalApi for KagentV1 {
    async fn answer(
        &self,
        request: &Request,
        intent: &Intent,
        permit: Option<&Permit>,
        _body: &[u8],
    ) -> Result<LocalAnswer, Refusal> {
        let user =
            permit.map_or_else(|| policy::person(&request.caller), |permit| Ok(permit.admission().principal()))?;
        let session = match (permit, intent.sessions.first()) {
            (Some(permit), _) => Session::clone(permit.session()),
            (None, Some(id)) => self.get(user, id).await?.ok_or(Denial::NotYours)?,
            (None, None) if intent.operation == Operation::CreateSession => return Err(USE_ITS_OWN.into()),
            (None, None) => {
                let is_wanted = |session: &Session| intent.agent.is_none() || intent.agent == session.agent;
                let sessions = self.list(user).await?.into_iter().filter(is_wanted);
                return Ok(LocalAnswer::ok(
                    &Value::from_iter(sessions.map(|session| session.to_value())),
                    "sessions listed",
                ));
            }
        };
        match (intent.operation, request.target.segments().len()) {
            (Operation::GetSession, _) => Ok(LocalAnswer::session(&session, permit)),
            (Operation::ListSessionTasks, _) => {
                let credentials = self.impersonate(user, Some(request))?;
                let listed = self.list_tasks(&session, String::new(), &credentials, &mut Senders::default()).await?;
                Ok(LocalAnswer::tasks(listed.tasks))
            }
            (Operation::ChangeSession, 3) if request.method() == Method::DELETE => {
                self.delete(user, &session.id).await?;
                Ok(LocalAnswer::ok(&json!({}), "session deleted"))
            }
            (_, 3) => Err(USE_ITS_OWN.into()),
            _ => Err(Refusal::no_route()),
        }
    }
}
