//! `/api/shares`: a user's links, what was shared with them, and what happened to theirs.

use std::sync::Arc;

use http::StatusCode;
use serde_json::{Value, json};

use super::links::listed_link;
use crate::http::request::Request;
use crate::http::response::{Response, json_response};
use crate::model::{AgentRef, Refusal, Session, SessionId};
use crate::policy::{self, Admission};
use crate::sharing::Sharing;
use crate::sharing::overview::{self, Paged};
use crate::store::Paging;

const DEFAULT_LIMIT: i64 = 50;
const MAX_LIMIT: i64 = 200;

fn number(request: &Request, name: &str, most: i64) -> Result<Option<i64>, Refusal> {
    let Some(text) = request.target.parameter(name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let number = text.parse().ok().filter(|number| (1..=most).contains(number));
    number
        .map(Some)
        .ok_or_else(|| Refusal::bad_request("invalid_parameter", format!("{name} must be a number from 1 to {most}.")))
}

/// Who may not see a list is told so before they are told of a wrong parameter.
fn page(request: &Request) -> Result<Paging, Refusal> {
    policy::person(&request.caller)?;
    let limit = number(request, "limit", MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT);
    Ok(Paging { before: number(request, "cursor", i64::MAX)?.unwrap_or(i64::MAX), limit })
}

fn paged<T>(Paged { rows, next }: Paged<T>, entry: impl Fn(T) -> Value, message: &str) -> Response {
    let (data, cursor): (Value, _) = (rows.into_iter().map(entry).collect(), next.map(|id| id.to_string()));
    json_response(StatusCode::OK, &json!({"error": false, "data": data, "message": message, "next_cursor": cursor}))
}

pub async fn own(sharing: &Sharing, request: &Request) -> Result<Response, Refusal> {
    let links = overview::own_links(sharing, &request.caller, page(request)?).await?;
    Ok(paged(links, |(link, is_gone)| listed_link(&link, is_gone), "shares listed"))
}

pub async fn received(sharing: &Sharing, request: &Request) -> Result<Response, Refusal> {
    // Only what a visitor may know: the label and the rest of the audience are the owner's business.
    let entry = |(admission, session): (Admission, Arc<Session>)| {
        let (link, named) = (admission.link(), !admission.link().settings.redact);
        json!({
            "id": link.id,
            "token": link.token.reveal(),
            "session_id": named.then_some(&link.session),
            "session_name": policy::shows_session(link).then(|| session.name()),
            "user_id": named.then_some(&link.owner),
            "agent": link.agent.as_ref().map(AgentRef::as_str),
            "read_only": link.settings.read_only,
            "expires_at": link.settings.expires_at,
        })
    };
    Ok(paged(
        overview::received_links(sharing, &request.caller, page(request)?).await?,
        entry,
        "received shares listed",
    ))
}

pub async fn audit(sharing: &Sharing, request: &Request) -> Result<Response, Refusal> {
    let page = page(request)?;
    let session = request.target.parameter("session_id").as_deref().map(SessionId::parse).transpose()?;
    let link = number(request, "link_id", i64::MAX)?;
    let rows = overview::audit_trail(sharing, &request.caller, session, link, page).await?;
    Ok(paged(rows, |row| row, "audit listed"))
}
