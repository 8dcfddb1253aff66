//! What callers may do in their own name.

use super::denial::Denial;
use crate::model::{Caller, Claim, Guard, Intent, Operation, Subject};

/// Refuses what could name a guarded session without our seeing it.
pub fn inspectable(intent: &Intent) -> Result<(), Denial> {
    match intent.operation {
        Operation::Batch => Err(Denial::Uninspectable("a batch of calls")),
        Operation::Grpc => Err(Denial::OtherGrpc),
        _ => Ok(()),
    }
}

/// Only the owner may name a guarded session or its tasks.
pub fn guard(caller: &Caller, operation: Operation, guard: Option<&Guard>) -> Result<(), Denial> {
    let Some(guard) = guard else { return Ok(()) };
    // kagent's agents load and save a task before they know whose turn it is. The call that
    // made them do so has passed this guard already.
    let agent_keeping_its_task = caller.user.is_none()
        && caller.agent.is_some()
        && caller.agent == guard.agent
        && matches!(operation, Operation::GetStoredTask | Operation::ChangeStoredTask);
    if agent_keeping_its_task { Ok(()) } else { owns(caller, guard) }
}

/// Whether [`guard`] or [`sees_recorded_headers`] goes by the agent that the session is with.
pub fn depends_on_agent(caller: &Caller, operation: Operation) -> bool {
    let on_stored_task = matches!(operation, Operation::GetStoredTask | Operation::ChangeStoredTask);
    caller.agent.is_some() && (operation == Operation::GetSession || on_stored_task && caller.user.is_none())
}

pub fn owns(caller: &Caller, guard: &Guard) -> Result<(), Denial> {
    if caller.user.as_ref() == Some(&guard.owner) { Ok(()) } else { Err(Denial::NotYours) }
}

/// Whether a request may hold a claimed UUID. One that is `lent` may hold only its link's.
pub fn may_mention(caller: &Caller, lent: Option<&Subject>, claim: &Claim) -> bool {
    match lent {
        Some(link) => (&link.owner, &link.session) == (&claim.owner, &claim.session),
        None => caller.user.as_ref() == Some(&claim.owner),
    }
}

/// Whether a task list may show the caller a task. `scoped` says that the backend, or the
/// request, has already narrowed the list to sessions that the caller may name.
pub fn lists_task(caller: &Caller, guard: Option<&Guard>, scoped: bool) -> bool {
    guard.map_or(scoped, |guard| owns(caller, guard).is_ok())
}

/// kagent's Python agents record each turn's request headers in the session, bearer and all. In
/// a shared session those are other people's, so only its agent, which needs them, gets them.
/// `sure` says that a session with no `guard` is known to have none.
pub fn sees_recorded_headers(caller: &Caller, guard: Option<&Guard>, sure: bool) -> bool {
    match guard {
        Some(guard) => caller.agent.is_some() && caller.agent == guard.agent,
        None => sure || caller.agent.is_some(),
    }
}
