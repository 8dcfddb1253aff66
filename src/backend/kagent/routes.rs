//! What each of kagent's routes does.

use http::Method;

use crate::a2a::request::Place;
use crate::a2a::route::A2aPath;
use crate::backend::{Route, session_route};
use crate::ids::{AgentRef, SessionId, TaskId};
use crate::model::{Ask, Operation};
use crate::refusal::Refusal;

/// The routes of agents themselves matter only if access to them is enforced.
pub fn route(method: &Method, segments: &[&str], enforce: bool) -> Result<Route, Refusal> {
    let reads = method == Method::GET || method == Method::HEAD;
    Ok(match segments {
        ["api", "sessions"] if !reads => Route::Body(Operation::CreateSession, Place::NewSession),
        ["api", "sessions", rest @ ..] => Route::Plain(session_route(method, rest)?),
        ["api", "tasks"] => Route::Body(Operation::ChangeStoredTask, Place::Params),
        ["api", "tasks", id, rest @ ..] => {
            let gets = reads && rest.is_empty();
            let operation = if gets { Operation::GetStoredTask } else { Operation::ChangeStoredTask };
            Route::Plain(Ask { tasks: vec![TaskId::parse(id)?], anchored: true, ..Ask::new(operation) })
        }
        ["api", "a2a" | "a2a-sandboxes", namespace, name, ..] => {
            let path = A2aPath::of(method, &segments[4..]).under(4);
            Route::A2a { path, agent: Some(AgentRef::from_parts(namespace, name)?) }
        }
        ["api", "agentharnesses", namespace, name, "sessions" | "acp", id, ..] => {
            let operation = if reads { Operation::ReadSessionPart } else { Operation::ChangeSession };
            Route::Plain(Ask {
                agent: Some(AgentRef::from_parts(namespace, name)?),
                ..Ask::on_session(operation, SessionId::parse(id)?)
            })
        }
        ["api", "agents" | "sandboxagents" | "agentharnesses", rest @ ..] if enforce => {
            agent_route(method, reads, rest)?
        }
        ["api", "sandbox" | "substrate", ..] if enforce => Route::Plain(Ask::new(Operation::AnyAgent)),
        // kagent matches this as a bare prefix, so /mcpx is the same door.
        [first, ..] if first.starts_with("mcp") => Route::Body(Operation::Mcp, Place::Call),
        _ => Route::Plain(Ask::default()),
    })
}

fn agent_route(method: &Method, reads: bool, rest: &[&str]) -> Result<Route, Refusal> {
    let (operation, namespace, name) = match rest {
        [] if reads => return Ok(Route::Plain(Ask::new(Operation::ListAgents))),
        [] if method == Method::POST => return Ok(Route::Manifest(Operation::CreateAgent)),
        [] => return Ok(Route::Manifest(Operation::UpdateAgent)),
        [_] => return Ok(Route::Plain(Ask::default())),
        [namespace, name] if reads => (Operation::GetAgent, namespace, name),
        [namespace, name] if method == Method::DELETE => (Operation::DeleteAgent, namespace, name),
        // kagent refuses a manifest that names another agent than the path.
        [_, _] => return Ok(Route::Manifest(Operation::UpdateAgent)),
        [namespace, name, "gateway", ..] => (Operation::OperateAgent, namespace, name),
        [namespace, name, ..] => (Operation::UseAgent, namespace, name),
    };
    Ok(Route::Plain(Ask { agent: Some(AgentRef::from_parts(namespace, name)?), ..Ask::new(operation) }))
}
