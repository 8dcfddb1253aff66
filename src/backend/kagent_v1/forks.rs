//! kagent 1.x forks a session only from a checkpoint, and only for its creator. No copy for someone else would be whole.

use async_trait::async_trait;

use super::controller::KagentV1;
use crate::backend::credentials::Credentials;
use crate::backend::traits::{Contents, Fork, Forks};
use crate::model::{Refusal, Session};
use crate::policy::{Denial, Principal};

const REFUSED: Denial = Denial::NotOffered(
    "On kagent 1.x a conversation cannot be copied, as its agent would remember nothing of it. Export it instead.",
);

#[async_trait]
impl Forks for KagentV1 {
    fn are_offered(&self) -> bool {
        false
    }

    async fn contents(&self, _session: &Session, _credentials: &Credentials) -> Result<Contents, Refusal> {
        Err(REFUSED.into())
    }

    async fn fork(&self, _fork: Fork<'_>) -> Result<Session, Refusal> {
        Err(REFUSED.into())
    }

    async fn discard(&self, _forker: Principal<'_>, _copy: &Session) {}
}
