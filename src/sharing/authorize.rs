//! Authorises a request to the backend: gathers the facts that the policy needs, and asks it.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::poll_immediate;

use super::admit;
use super::agent_access::AgentDecision;
use super::recheck::{RECHECK_INTERVAL, keep_checking, promptly};
use super::state::Sharing;
use crate::backend::{Backend, Credentials, Purpose, note_byline};
use crate::http::request::Request;
use crate::model::{AgentRef, Caller, Guard, Intent, Operation, Refusal, SessionId};
use crate::policy::{self, ActAs, Admission, Evidence, Permit};
use crate::store::Action;

/// A request that may go on.
pub struct Authorization {
    /// Set if it goes on as a link's owner, and not as its sender.
    pub permit: Option<Permit>,
    pub sees_recorded_headers: bool,
    /// Whether the name of an agent that is being created or deleted keeps its owner and grants.
    pub keeps_grants: bool,
    /// Whether it is authorised again while it lasts.
    pub rechecked: bool,
}

pub async fn authorize(
    sharing: &Sharing,
    request: &Request,
    intent: &Intent,
    admission: Option<Admission>,
) -> Result<Authorization, Refusal> {
    match admission {
        Some(admission) if policy::act_as(&admission, intent)? == ActAs::Owner => {
            let permit = as_owner(sharing, request, intent, &admission).await?;
            Ok(Authorization {
                permit: Some(permit),
                sees_recorded_headers: false,
                keeps_grants: false,
                rechecked: true,
            })
        }
        admission => {
            as_sender(sharing, request, intent, admission.as_ref().and_then(|it| it.link().agent.as_ref())).await
        }
    }
}

async fn as_owner(
    sharing: &Sharing,
    request: &Request,
    intent: &Intent,
    admission: &Admission,
) -> Result<Permit, Refusal> {
    let caller = &request.caller;
    let evidence = evidence(sharing, request, intent, admission).await?;
    // Reading the body and the look-ups took time, in which the link may have changed.
    let permit = policy::permit(admit::renew(sharing, caller, admission).await?, intent, evidence)?;
    {
        let mut recording = pin!(admit::record(sharing, caller, permit.admission(), action_of(intent)));
        if let Some(counted) = poll_immediate(&mut recording).await {
            counted?;
        } else {
            // So may it while the request was being stored.
            recording.await?;
            check_still_allowed(sharing, caller, intent, &permit).await?;
        }
    }
    Ok(permit)
}

/// Fails if the link has changed so that it no longer allows the request.
pub async fn check_still_allowed(
    sharing: &Sharing,
    caller: &Caller,
    intent: &Intent,
    permit: &Permit,
) -> Result<(), Refusal> {
    Ok(policy::act_as(&admit::renew(sharing, caller, permit.admission()).await?, intent).map(drop)?)
}

fn action_of(intent: &Intent) -> Action {
    match (&intent.message, intent.operation) {
        (Some(message), _) if message.approves => Action::Approved,
        (Some(_), _) => Action::Sent,
        (None, Operation::CancelTask) => Action::Canceled,
        (None, _) => Action::Opened,
    }
}

/// Stops at the first fact that speaks against the request, so that nothing is asked in the
/// owner's name at an endpoint that is not the session's.
async fn evidence(
    sharing: &Sharing,
    request: &Request,
    intent: &Intent,
    admission: &Admission,
) -> Result<Evidence, Refusal> {
    let (backend, endpoint) = (&sharing.backend, intent.endpoint.as_ref());
    let session = sharing.live_sessions.session(admission.into()).await?;
    let mut evidence =
        Evidence { session: Some(Arc::clone(&session)), right_endpoint: true, task_sessions: Vec::new() };
    if endpoint.is_none() && intent.tasks.is_empty() && intent.message.is_none() {
        return Ok(evidence);
    }
    let credentials = backend.sessions.impersonate(admission.principal(), Some(request))?;
    if let Some(endpoint) = endpoint
        && !backend.tasks.is_endpoint_of(&session, endpoint, &credentials).await
    {
        return Ok(Evidence { right_endpoint: false, ..evidence });
    }
    for task in &intent.tasks {
        evidence
            .task_sessions
            .push(backend.tasks.session_of(task, endpoint, &credentials, Purpose::Lending(&session)).await?);
    }
    if intent.message.is_some() {
        backend.owners.check_message(intent, &credentials).await?;
    }
    Ok(evidence)
}

/// `of_link` is the agent of a link that the caller holds.
async fn as_sender(
    sharing: &Sharing,
    request: &Request,
    intent: &Intent,
    of_link: Option<&AgentRef>,
) -> Result<Authorization, Refusal> {
    let AgentDecision { keeps_grants, rechecked } = sharing.agents.authorize(&request.caller, intent, of_link).await?;
    let guard = pass_guards(&sharing.backend, request, intent).await?;
    if let (Some(sender), Some(message)) = (&request.caller.user, &intent.message) {
        note_byline(&sharing.store, sender, &message.byline).await?;
    }
    let sees_recorded_headers = policy::sees_recorded_headers(&request.caller, guard.as_ref(), sharing.store.is_up());
    Ok(Authorization { permit: None, sees_recorded_headers, keeps_grants, rechecked })
}

/// Returns the guard of a session named, if any has one.
async fn pass_guards(backend: &Backend, request: &Request, intent: &Intent) -> Result<Option<Guard>, Refusal> {
    policy::inspectable(intent)?;
    let pass = |session| pass_guard(backend, &request.caller, intent.operation, session);
    let mut guard = None;
    for session in &intent.sessions {
        guard = pass(session.clone()).await?.or(guard);
    }
    if !intent.tasks.is_empty() {
        let (credentials, endpoint) = (Credentials::of_caller(request), intent.endpoint.as_ref());
        for task in &intent.tasks {
            if let Some(session) = backend.tasks.session_of(task, endpoint, &credentials, Purpose::Guarding).await? {
                pass(session).await?;
            }
        }
    }
    match (intent.operation, &*intent.sessions, &*intent.tasks) {
        (Operation::ChangeStoredTask, [session], [task]) if guard.is_some() => {
            backend.owners.protect_task(session, task).await
        }
        (Operation::SendMessage, ..) => backend.owners.claim(request, intent).await?,
        _ => {}
    }
    Ok(guard)
}

async fn pass_guard(
    backend: &Backend,
    caller: &Caller,
    operation: Operation,
    session: SessionId,
) -> Result<Option<Guard>, Refusal> {
    let mut guard = backend.owners.guard(&session).await?;
    if let Some(guard) = guard.as_mut().filter(|_| policy::depends_on_agent(caller, operation)) {
        // The session may have moved since it was shared.
        let now = backend.sessions.get(policy::owner_of_guarded(guard), &session).await?;
        guard.agent = now.map_or(guard.agent.take(), |session| session.agent);
    }
    policy::guard(caller, operation, guard.as_ref())?;
    Ok(guard)
}

impl Authorization {
    /// Returns once it no longer holds, or can no longer be checked.
    pub async fn until_revoked(&self, sharing: &Sharing, caller: &Caller, intent: &Intent) -> Refusal {
        if let Some(permit) = &self.permit {
            let allows = |renewed: &Admission| policy::act_as(renewed, intent).map(drop);
            return admit::until_revoked(sharing, caller, permit.admission(), allows).await;
        }
        if !self.rechecked {
            return std::future::pending().await;
        }
        tokio::time::sleep(RECHECK_INTERVAL).await;
        Box::pin(keep_checking(|| promptly(sharing.agents.recheck(caller, intent)))).await
    }
}
