//! Gathers the facts that the policy needs, and asks it. No decision is made here.

use std::time::Duration;

use http::HeaderMap;
use tokio::time::{sleep, timeout};

use super::head::TOKEN;
use crate::app::App;
use crate::backend::{Purpose, Voice};
use crate::ids::{SessionId, Token};
use crate::model::{Ask, Caller, Operation};
use crate::policy::{self, Admission, Course, Denial, Evidence, Permit};
use crate::refusal::Refusal;
use crate::target::Target;

/// How often a request that is still open is judged again, and how long Postgres may take to
/// say. Together they stay under the second within which a revoked link's streams must end.
const RECHECK_INTERVAL: Duration = Duration::from_millis(200);
const RECHECK_DEADLINE: Duration = Duration::from_millis(700);

pub struct Judge<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    pub ask: &'a Ask,
    pub headers: &'a HeaderMap,
    pub target: &'a Target,
}

pub struct Verdict {
    /// Set if the request goes on as a link's owner, and not as its sender.
    pub permit: Option<Permit>,
    /// Whether a session that it names is guarded, or that cannot be told.
    pub maybe_shared: bool,
}

/// Admits the caller to the link whose token they sent, if they sent one. As in kagent, an empty
/// header is no token.
pub async fn admit_holder(app: &App, caller: &Caller, headers: &HeaderMap) -> Result<Option<Admission>, Refusal> {
    let mut values = headers.get_all(TOKEN).iter().filter(|value| !value.is_empty());
    let Some(value) = values.next() else { return Ok(None) };
    let token = Token::parse(value.as_bytes()).filter(|_| values.next().is_none()).ok_or(Denial::MalformedToken)?;
    Ok(Some(policy::admit(caller, app.store.link(&token).await?)?))
}

impl Judge<'_> {
    pub async fn decide(&self, link_id: &mut Option<i64>) -> Result<Verdict, Refusal> {
        if let Some(admission) = admit_holder(self.app, self.caller, self.headers).await? {
            *link_id = Some(admission.link().id);
            if policy::course(&admission, self.ask)? == Course::AsOwner {
                let evidence = self.evidence(&admission).await?;
                let permit = policy::permit(admission, self.ask, evidence)?;
                self.app.store.record_visit(permit.admission()).await?;
                // All that took time, in which the link may have been taken away.
                self.readmit(permit.admission()).await?;
                return Ok(Verdict { permit: Some(permit), maybe_shared: true });
            }
        }
        let guarded = self.pass_guards().await?;
        Ok(Verdict { permit: None, maybe_shared: guarded || !self.app.store.is_up() })
    }

    async fn readmit(&self, admission: &Admission) -> Result<(), Refusal> {
        let again = policy::admit(self.caller, self.app.store.link(&admission.link().token).await?)?;
        policy::course(&again, self.ask)?;
        Ok(())
    }

    /// Stops at the first fact that speaks against the request, so that nothing is asked in the
    /// owner's name at an endpoint that is not the session's.
    async fn evidence(&self, admission: &Admission) -> Result<Evidence, Refusal> {
        let backend = &self.app.backend;
        let session = policy::live_session(admission.link(), self.app.live.session(admission).await?)?;
        let endpoint = self.ask.endpoint.as_ref();
        let voice = backend.speak_as(admission.mandate(), self.headers)?;
        let right_endpoint = match endpoint {
            Some(endpoint) => backend.is_endpoint_of(&session, endpoint, &voice).await,
            None => true,
        };
        let mut task_sessions = Vec::new();
        for task in self.ask.tasks.iter().filter(|_| right_endpoint) {
            task_sessions.push(backend.task_session(task, endpoint, &voice, Purpose::Lending).await?);
        }
        Ok(Evidence { session: Some(session), right_endpoint, task_sessions })
    }

    /// Says whether any session named is guarded.
    async fn pass_guards(&self) -> Result<bool, Refusal> {
        let (backend, ask) = (&self.app.backend, self.ask);
        policy::judgeable(ask)?;
        let mut guarded = false;
        for session in &ask.sessions {
            guarded |= self.pass_guard(session).await?;
        }
        for task in &ask.tasks {
            let voice = Voice::of_caller(self.headers, self.target);
            if let Some(session) = backend.task_session(task, ask.endpoint.as_ref(), &voice, Purpose::Guarding).await? {
                self.pass_guard(&session).await?;
            }
        }
        if let (Some(server), Operation::SendMessage, Some(user)) = (backend.kept(), ask.operation, &self.caller.user) {
            // The answer will have to be recorded, and by then the message cannot be taken back.
            self.app.store.reachable().await?;
            for session in &ask.sessions {
                policy::owns(self.caller, &server.sessions.claim(user, session, None).await?)?;
            }
        }
        Ok(guarded)
    }

    async fn pass_guard(&self, session: &SessionId) -> Result<bool, Refusal> {
        let guard = self.app.backend.guard(session).await?;
        policy::guard(self.caller, self.ask.operation, guard.as_ref())?;
        Ok(guard.is_some())
    }

    /// Returns once a permit no longer holds, or can no longer be checked. Never, without one.
    pub async fn until_withdrawn(&self, permit: Option<&Permit>) -> Refusal {
        let Some(admission) = permit.map(Permit::admission) else { return std::future::pending().await };
        sleep(RECHECK_INTERVAL).await;
        // Two loops, so that a slow backend cannot delay a revocation. Boxed, as most requests
        // end before they start.
        let link = Box::pin(keep_checking(|| self.recheck_link(admission)));
        let session = Box::pin(keep_checking(|| self.recheck_session(admission)));
        tokio::select! {
            refusal = link => refusal,
            refusal = session => refusal,
        }
    }

    async fn recheck_link(&self, admission: &Admission) -> Result<(), Refusal> {
        timeout(RECHECK_DEADLINE, self.readmit(admission)).await.map_err(|_| Refusal::database_unavailable())?
    }

    async fn recheck_session(&self, admission: &Admission) -> Result<(), Refusal> {
        policy::live_session(admission.link(), self.app.live.session(admission).await?)?;
        Ok(())
    }
}

async fn keep_checking<F: Future<Output = Result<(), Refusal>>>(check: impl Fn() -> F) -> Refusal {
    loop {
        if let Err(refusal) = check().await {
            return refusal;
        }
        sleep(RECHECK_INTERVAL).await;
    }
}
