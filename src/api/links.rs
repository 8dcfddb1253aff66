//! `/api/sessions/{id}/shares`: an owner makes, lists and revokes a session's links.

use std::sync::Arc;

use http::StatusCode;
use serde_json::{Value, json};

use super::{Call, Response, invalid_setting, success, unknown_setting};
use crate::backend::Voice;
use crate::ids::{SessionId, Token};
use crate::model::{Link, Session};
use crate::policy::{self, Denial};
use crate::refusal::Refusal;

fn link_json(link: &Link) -> Value {
    json!({
        "id": link.id,
        "token": link.token.reveal(),
        "session_id": link.session,
        "user_id": link.owner,
        "read_only": link.read_only,
        "created_at": link.created_at,
        "access_count": link.access_count,
        "last_accessed_at": link.last_accessed_at,
        "has_passcode": false,
    })
}

/// The caller's session with this id, if they have one now.
async fn own_session(call: &Call<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
    let owner = policy::manager(call.caller)?;
    call.app.store.reachable().await?;
    // In kagent a second user can hold the same id, and must not share the first one's tasks.
    if let Some(guard) = call.app.backend.guard(id).await? {
        policy::owns(call.caller, &guard)?;
    }
    if let Some(session) = call.app.backend.session(owner, id).await? {
        return Ok(Some(session));
    }
    let own_voice = Voice { query: None, ..Voice::of_caller(call.headers, call.target) };
    call.app.backend.explain_missing(owner, id, &own_voice).await.map_or(Ok(None), Err)
}

pub async fn create(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    let session = own_session(call, id).await?.ok_or(Denial::NotYours)?;
    let mut read_only = true;
    for (key, value) in call.json_object()? {
        match (key.as_str(), value) {
            ("read_only", Value::Bool(value)) => read_only = value,
            ("read_only", Value::Null) => {}
            ("read_only", _) => return Err(invalid_setting("read_only must be true or false.")),
            _ => return Err(unknown_setting(&key)),
        }
    }
    policy::owns(call.caller, &call.app.backend.protect(&session).await?)?;
    let link = call.app.store.create_link(&session, read_only).await?;
    tracing::info!(link = link.id, user = link.owner.as_str(), session = id.as_str(), read_only, "link created");
    Ok(success(StatusCode::CREATED, link_json(&link), "share created"))
}

pub async fn list(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    let session = own_session(call, id).await?.map(Arc::new);
    let mut links = call.app.store.links_of(policy::manager(call.caller)?.user(), id).await?;
    // A deleted session's links are still listed: their owner needs the tokens to revoke them.
    if session.is_some() {
        links.retain(|link| policy::live_session(link, session.clone()).is_ok());
    } else if links.is_empty() {
        return Err(Denial::NotYours.into());
    }
    Ok(success(StatusCode::OK, links.iter().map(link_json).collect::<Vec<_>>(), "shares listed"))
}

/// Asks the backend nothing, so an owner can revoke while it is down or the session is deleted.
async fn revoke_own(call: &Call<'_>, id: &SessionId, token: Option<&Token>) -> Result<usize, Refusal> {
    let owner = policy::manager(call.caller)?.user();
    call.app.store.reachable().await?;
    let revoked = call.app.store.revoke(owner, id, token).await?;
    if revoked > 0 {
        tracing::info!(revoked, user = owner.as_str(), session = id.as_str(), "links revoked");
    }
    Ok(revoked)
}

pub async fn revoke(call: &Call<'_>, id: &SessionId, token: &str) -> Result<Response, Refusal> {
    match Token::parse(token.as_bytes()) {
        Some(token) if revoke_own(call, id, Some(&token)).await? > 0 => {
            Ok(success(StatusCode::OK, json!({}), "share deleted"))
        }
        _ => Err(Refusal::not_found("You have no such link to this session.")),
    }
}

pub async fn revoke_all(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    let revoked = revoke_own(call, id, None).await?;
    if revoked == 0 {
        own_session(call, id).await?.ok_or(Denial::NotYours)?;
    }
    Ok(success(StatusCode::OK, json!({"revoked": revoked}), "shares deleted"))
}
