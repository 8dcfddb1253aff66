//! The routes of the session API, which is kagent's and which we serve for every other backend.

use http::Method;

use crate::model::{AgentRef, Intent, Operation, Refusal, SessionId};

/// `rest` follows `/api/sessions`.
pub fn session_route(method: &Method, rest: &[&str]) -> Result<Intent, Refusal> {
    let reads = method == Method::GET || method == Method::HEAD;
    let (operation, id) = match rest {
        [] if reads => return Ok(Intent::new(Operation::ListSessions)),
        [] => return Ok(Intent::new(Operation::CreateSession)),
        ["agent", namespace, name] if reads => {
            let agent = Some(AgentRef::from_parts(namespace, name)?);
            return Ok(Intent { agent, ..Intent::new(Operation::ListAgentSessions) });
        }
        [id] if reads => (Operation::GetSession, id),
        [id, "tasks"] if reads => (Operation::ListSessionTasks, id),
        [id, ..] if reads => (Operation::ReadSessionPart, id),
        [id, ..] => (Operation::ChangeSession, id),
    };
    Ok(Intent::on_session(operation, SessionId::parse(id)?))
}
