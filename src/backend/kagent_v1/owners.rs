//! kagent 1.x lets nobody name a session or task of someone else's, so we guard none.

use async_trait::async_trait;

use super::controller::KagentV1;
use crate::backend::credentials::Credentials;
use crate::backend::traits::Owners;
use crate::http::request::Request;
use crate::model::{Guard, Intent, Refusal, Session, SessionId};
use crate::policy::Principal;

#[async_trait]
impl Owners for KagentV1 {
    async fn guard(&self, _id: &SessionId) -> Result<Option<Guard>, Refusal> {
        Ok(None)
    }

    /// The row only tells its links from those of plain agents in the same database.
    async fn protect(&self, _owner: Principal<'_>, session: &Session) -> Result<Guard, Refusal> {
        Ok(self.store.add_guard(session).await?.0)
    }

    async fn check_message(&self, _intent: &Intent, _credentials: &Credentials) -> Result<(), Refusal> {
        Ok(())
    }

    async fn claim(&self, _request: &Request, _intent: &Intent) -> Result<(), Refusal> {
        Ok(())
    }
}
