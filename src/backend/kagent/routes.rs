//! What each of kagent's routes does.

use http::Method;

use crate::a2a::request::Place;
use crate::a2a::route::A2aPath;
use crate::backend::{Route, session_route};
use crate::ids::{AgentRef, SessionId, TaskId};
use crate::model::{Ask, Operation};
use crate::refusal::Refusal;

pub fn route(method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
    let reads = method == Method::GET || method == Method::HEAD;
    Ok(match segments {
        ["api", "sessions"] if !reads => Route::Body(Ask::new(Operation::CreateSession), Place::NewSession),
        ["api", "sessions", rest @ ..] => Route::Plain(session_route(method, rest)?),
        ["api", "tasks"] => Route::Body(Ask::new(Operation::ChangeStoredTask), Place::Params),
        ["api", "tasks", id, rest @ ..] => {
            let gets = reads && rest.is_empty();
            let operation = if gets { Operation::GetStoredTask } else { Operation::ChangeStoredTask };
            Route::Plain(Ask { tasks: vec![TaskId::parse(id)?], anchored: true, ..Ask::new(operation) })
        }
        ["api", "a2a" | "a2a-sandboxes", namespace, name, ..] => {
            let path = A2aPath::of(method, &segments[4..]).under(4);
            Route::A2a(path, AgentRef::from_parts(namespace, name)?)
        }
        ["api", "agentharnesses", namespace, name, "sessions" | "acp", id, ..] => {
            let operation = if reads { Operation::ReadSessionPart } else { Operation::ChangeSession };
            Route::Plain(Ask {
                agent: Some(AgentRef::from_parts(namespace, name)?),
                ..Ask::on_session(operation, SessionId::parse(id)?)
            })
        }
        // kagent matches this as a bare prefix, so /mcpx is the same door.
        [first, ..] if first.starts_with("mcp") => Route::Body(Ask::new(Operation::Mcp), Place::Call),
        _ => Route::Plain(Ask::default()),
    })
}

pub fn agent_route(method: &Method, segments: &[&str]) -> Result<Option<Route>, Refusal> {
    Ok(Some(match segments {
        // An `agent_ref` in an update moves the session to that agent.
        ["api", "sessions", id] if method == Method::PUT || method == Method::PATCH => {
            Route::Body(session_route(method, &[id])?, Place::SessionUpdate)
        }
        ["api", "agentharnesses", _, _, "sessions" | "acp", _, ..] => return Ok(None),
        ["api", "agents" | "sandboxagents" | "agentharnesses", rest @ ..] => under_agents(method, rest)?,
        ["api", "sandbox" | "substrate", ..] => Route::Plain(Ask::new(Operation::AnyAgent)),
        _ => return Ok(None),
    }))
}

fn under_agents(method: &Method, rest: &[&str]) -> Result<Route, Refusal> {
    let reads = method == Method::GET || method == Method::HEAD;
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
