//! `/api/shares`: a user's links, what was shared with them, and what happened to theirs.

use http::StatusCode;
use serde_json::{Value, json};

use super::links::link_json;
use super::{Call, Response, json_response, sidebar, success};
use crate::ids::{AgentRef, SessionId};
use crate::model::Session;
use crate::policy;
use crate::refusal::Refusal;
use crate::store::{AuditFilter, Page};

const DEFAULT_LIMIT: i64 = 50;
const MAX_LIMIT: i64 = 200;

fn number(call: &Call<'_>, name: &str, most: i64) -> Result<Option<i64>, Refusal> {
    let Some(text) = call.target.parameter(name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let number = text.parse().ok().filter(|number| (1..=most).contains(number));
    number
        .map(Some)
        .ok_or_else(|| Refusal::bad_request("invalid_parameter", format!("{name} must be a number from 1 to {most}.")))
}

/// Pages go by id, not by position, so revoking links on the way skips none. One row more than
/// the page shows whether another follows.
async fn page(call: &Call<'_>) -> Result<Page, Refusal> {
    let limit = number(call, "limit", MAX_LIMIT)?.unwrap_or(DEFAULT_LIMIT) + 1;
    let page = Page { before: number(call, "cursor", i64::MAX)?.unwrap_or(i64::MAX), limit };
    call.app.store.reachable().await.map(|()| page)
}

/// Drops the extra row, and returns the cursor of the next page if there is one.
fn trim<T>(rows: &mut Vec<T>, page: Page, id: impl Fn(&T) -> Option<i64>) -> Option<String> {
    (rows.len() as i64 == page.limit).then(|| rows.pop())?;
    Some(id(rows.last()?)?.to_string())
}

fn paged(data: Vec<Value>, next_cursor: Option<String>, message: &str) -> Response {
    json_response(
        StatusCode::OK,
        &json!({"error": false, "data": data, "message": message, "next_cursor": next_cursor}),
    )
}

/// The caller's sessions on the backend, each with how many links it has.
pub async fn sessions(call: &Call<'_>) -> Result<Response, Refusal> {
    let owner = policy::person(call.caller)?;
    call.app.store.reachable().await?;
    let (sessions, links) = (call.app.backend.sessions(owner).await?, call.app.store.count_links(owner.user()).await?);
    let entry = |session: &Session| {
        json!({
            "id": session.id,
            "name": session.json["name"],
            "agent": session.agent.as_ref().map(AgentRef::as_str),
            "updated_at": session.json["updated_at"],
            "links": links.get(session.id.as_str()).unwrap_or(&0),
        })
    };
    Ok(success(StatusCode::OK, sessions.iter().map(entry).collect::<Value>(), "sessions listed"))
}

pub async fn own(call: &Call<'_>) -> Result<Response, Refusal> {
    let (owner, page) = (policy::person(call.caller)?.user(), page(call).await?);
    let mut links = call.app.store.links_by(owner, page).await?;
    let next = trim(&mut links, page, |link| Some(link.id));
    Ok(paged(links.iter().map(link_json).collect(), next, "shares listed"))
}

pub async fn received(call: &Call<'_>) -> Result<Response, Refusal> {
    let (visitor, page) = (policy::person(call.caller)?.user(), page(call).await?);
    let mut links = call.app.store.links_opened_by(visitor, page).await?;
    let next = trim(&mut links, page, |link| Some(link.id));
    let admissions = sidebar::still_admitted(call.gate(), links).await;
    // Only what a visitor may know: the label and the rest of the audience are the owner's business.
    let entries = sidebar::with_live_sessions(call.app, admissions).await.into_iter().map(|(admission, session)| {
        let (link, named) = (admission.link(), !admission.link().settings.redact);
        json!({
            "id": link.id,
            "token": link.token.reveal(),
            "session_id": named.then_some(&link.session),
            "session_name": policy::shows_session(link).then_some(&session.json["name"]),
            "user_id": named.then_some(&link.owner),
            "agent": link.agent.as_ref().map(AgentRef::as_str),
            "read_only": link.settings.read_only,
            "expires_at": link.settings.expires_at,
        })
    });
    Ok(paged(entries.collect(), next, "received shares listed"))
}

pub async fn audit(call: &Call<'_>) -> Result<Response, Refusal> {
    let user = policy::person(call.caller)?.user();
    let filter = AuditFilter {
        owner: (!policy::is_admin(call.caller, &call.app.config.identity.admin)).then(|| user.clone()),
        session: call.target.parameter("session_id").as_deref().map(SessionId::parse).transpose()?,
        link: number(call, "link_id", i64::MAX)?,
    };
    let page = page(call).await?;
    let mut rows = call.app.store.audit_rows(&filter, page).await?;
    let next = trim(&mut rows, page, |row| row["id"].as_i64());
    Ok(paged(rows, next, "audit listed"))
}
