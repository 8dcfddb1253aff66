//! Listing, starting, forking and releasing sessions.

use http::StatusCode;
use serde_json::{Value, json};

use crate::http::request::Request;
use crate::http::response::{Response, success};
use crate::model::{AgentRef, Caller, Refusal, Session, SessionId, fields};
use crate::sharing::{Sharing, admit, forks, sessions};

/// The caller's sessions on the backend, for the page.
pub async fn list(sharing: &Sharing, caller: &Caller) -> Result<Response, Refusal> {
    let entry = |(links, session): (i64, Session)| {
        json!({
            "id": session.id,
            "name": session.name(),
            "agent": session.agent.as_ref().map(AgentRef::as_str),
            "updated_at": session.updated_at(),
            "links": links,
        })
    };
    let entries: Value = sessions::with_link_counts(sharing, caller).await?.into_iter().map(entry).collect();
    Ok(success(StatusCode::OK, entries, "sessions listed"))
}

pub async fn usable_agents(sharing: &Sharing, caller: &Caller) -> Result<Response, Refusal> {
    let agents = sessions::usable_agents(sharing, caller).await?.into_iter();
    let agents: Value = agents.map(|it| json!({"agent": it.name.as_str(), "description": it.description})).collect();
    Ok(success(StatusCode::OK, agents, "agents listed"))
}

pub async fn start(sharing: &Sharing, request: &Request, body: &[u8]) -> Result<Response, Refusal> {
    let given = &fields::parse(body)?;
    fields::allow_only(given, &["agent", "first_message"])?;
    let agent = fields::text(given, "agent")?.map(AgentRef::parse).transpose()?;
    let first_message = fields::text(given, "first_message")?.unwrap_or_default();
    Ok(success(
        StatusCode::CREATED,
        sessions::start(sharing, request, agent, first_message).await?.to_value(),
        "session created",
    ))
}

pub async fn fork(sharing: &Sharing, request: &Request, id: &SessionId, body: &[u8]) -> Result<Response, Refusal> {
    let admission = admit::by_header(sharing, request).await?;
    let copy = forks::fork(sharing, request, id, admission, body).await?;
    Ok(success(StatusCode::CREATED, copy.to_value(), "session forked"))
}

pub async fn release(sharing: &Sharing, request: &Request, id: &SessionId) -> Result<Response, Refusal> {
    let reserve = match request.target.parameter("reserve").as_deref() {
        None | Some("false") => false,
        Some("true") => true,
        Some(_) => return Err(Refusal::bad_request("invalid_parameter", "reserve must be true or false.")),
    };
    let released = sessions::release(sharing, &request.caller, id, reserve).await?;
    Ok(success(StatusCode::OK, json!({"released": released}), "claim released"))
}
