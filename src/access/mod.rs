//! Gathers what the policy needs to admit a token's holder, wherever the token is used.

pub mod agents;
mod hex_runs;
pub mod judge;
pub mod passcode;
pub mod token_mask;
pub mod turns;

use std::sync::OnceLock;
use std::time::Duration;

use chrono::Utc;
use http::{HeaderMap, HeaderName};
use tokio::time::{sleep, timeout};

use crate::app::App;
use crate::identity::single;
use crate::ids::Token;
use crate::model::{Caller, Holding, Subject};
use crate::policy::{self, Admission, Conditions, Denial};
use crate::refusal::Refusal;
use crate::store::Action;
use passcode::Proof;

pub const TOKEN: HeaderName = HeaderName::from_static("x-share-token");
pub const PASSCODE: HeaderName = HeaderName::from_static("x-share-passcode");

/// How often a request that is still open is judged again, and how long Postgres may take to
/// say. Together they stay under the second within which a revoked link's streams must end.
const RECHECK_INTERVAL: Duration = Duration::from_millis(200);
const RECHECK_DEADLINE: Duration = Duration::from_millis(700);

/// One caller's attempts to use links.
#[derive(Clone, Copy)]
pub struct Gate<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    /// Gets the link that was tried, so that a refusal can be put in its audit trail.
    pub tried: &'a OnceLock<Subject>,
}

impl Gate<'_> {
    async fn conditions(&self, holding: &Holding) -> Result<Conditions, Refusal> {
        let owner_has_agent = match holding {
            Holding::Link(link) => self.app.agents.owner_has_agent(link).await?,
            _ => true,
        };
        Ok(Conditions { now: Utc::now(), allow_guests: self.app.config.links.allow_guests, owner_has_agent })
    }

    /// Admits the caller to the link whose token is in `headers`, if there is one. As in kagent,
    /// an empty header is no token.
    pub async fn admit_by(&self, headers: &HeaderMap) -> Result<Option<Admission>, Refusal> {
        let mut values = headers.get_all(TOKEN).iter().filter(|value| !value.is_empty());
        let Some(value) = values.next() else { return Ok(None) };
        let token = Token::parse(value.as_bytes()).filter(|_| values.next().is_none()).ok_or(Denial::MalformedToken)?;
        self.admit(&token, Proof { passcode: single(headers, &PASSCODE)?, tickets: &[] }).await.map(Some)
    }

    pub async fn admit(&self, token: &Token, proof: Proof<'_>) -> Result<Admission, Refusal> {
        let Self { app, caller, tried } = self;
        let holding = app.store.holding(token).await?;
        if let Some(subject) = holding.subject() {
            let _ = tried.set(subject);
        }
        let conditions = self.conditions(&holding).await?;
        let candidate = policy::candidate(caller, holding, conditions)?;
        if caller.user.is_none() {
            let key = format!("guest {}", caller.network(32, 64));
            Box::pin(app.store.limit(&key, app.config.links.guest_rate, "requests from guests at your address"))
                .await?;
        }
        let unlocked = match candidate.passcode() {
            Some(_) => Box::pin(app.passcodes.unlock(caller, &candidate, proof)).await?,
            None => None,
        };
        Ok(candidate.admit(unlocked)?)
    }

    /// Admits a signed-in caller to a link that they have opened before, if it is still open to them.
    pub async fn admit_again(&self, holding: Holding) -> Option<Admission> {
        let conditions = self.conditions(&holding).await.ok()?;
        let candidate = policy::candidate(self.caller, holding, conditions).ok()?;
        let unlocked = self.app.passcodes.unlock(self.caller, &candidate, Proof::default()).await.ok()?;
        candidate.admit(unlocked).ok()
    }

    /// Puts a use of the link in its counts and its audit trail.
    pub async fn record(&self, admission: &Admission, action: Action) -> Result<(), Refusal> {
        self.app.store.record_visit(admission).await?;
        self.app.store.audit(admission.link().subject(), action, self.caller).await
    }

    /// The admission as it stands now.
    pub async fn renew(&self, admission: &Admission) -> Result<Admission, Refusal> {
        let holding = self.app.store.holding(&admission.link().token).await?;
        let conditions = self.conditions(&holding).await?;
        Ok(admission.renew(self.caller, holding, conditions)?)
    }

    /// Returns once the link no longer passes `allows`, or its session is gone, or either can no
    /// longer be checked.
    pub async fn until_withdrawn(
        &self,
        admission: &Admission,
        allows: impl Fn(&Admission) -> Result<(), Denial>,
    ) -> Refusal {
        sleep(RECHECK_INTERVAL).await;
        let link = || promptly(async { Ok(allows(&self.renew(admission).await?)?) });
        let session = || async { self.app.live.session(admission).await.map(drop) };
        // Two loops, so that a slow backend cannot delay a revocation. Boxed, as most requests
        // end before they start.
        tokio::select! {
            refusal = Box::pin(keep_checking(link)) => refusal,
            refusal = Box::pin(keep_checking(session)) => refusal,
        }
    }
}

/// For a check of Postgres that an open request depends on.
async fn promptly(check: impl Future<Output = Result<(), Refusal>>) -> Result<(), Refusal> {
    timeout(RECHECK_DEADLINE, check).await.map_err(|_| Refusal::database_unavailable())?
}

async fn keep_checking<F: Future<Output = Result<(), Refusal>>>(check: impl Fn() -> F) -> Refusal {
    loop {
        if let Err(refusal) = check().await {
            return refusal;
        }
        sleep(RECHECK_INTERVAL).await;
    }
}
