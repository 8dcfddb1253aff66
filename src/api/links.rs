//! `/api/sessions/{id}/shares`: an owner makes, lists, changes and revokes a session's links.

use chrono::Utc;
use http::StatusCode;
use serde_json::{Map, Value, json};

use super::settings::{self, Context};
use super::{Call, Response, success};
use crate::access::turns::visitors_turn;
use crate::backend::Voice;
use crate::ids::{AgentRef, SessionId, Token};
use crate::model::{Link, Role, Session};
use crate::policy::{self, Denial};
use crate::refusal::Refusal;
use crate::store::Actor;
use crate::transcript::{Snapshot, Turn};

/// How often a change is tried again when another one got in between.
const ATTEMPTS: usize = 10;
const MAX_SNAPSHOT: usize = 8 << 20;

/// A link as its owner sees it.
pub fn link_json(link: &Link) -> Value {
    let mut json = json!({
        "id": link.id,
        "token": link.token.reveal(),
        "session_id": link.session,
        "user_id": link.owner,
        "agent": link.agent.as_ref().map(AgentRef::as_str),
        "created_at": link.created_at,
        "access_count": link.access_count,
        "last_accessed_at": link.last_accessed_at,
    });
    if let (Value::Object(json), Value::Object(settings)) = (&mut json, link.settings.to_json()) {
        json.extend(settings);
    }
    json
}

fn no_such_link() -> Refusal {
    Refusal::not_found("You have no such link to this session.")
}

fn context<'a>(call: &'a Call<'_>) -> Context<'a> {
    Context { config: &call.app.config.links, org: call.caller.profile.org.as_deref(), now: Utc::now() }
}

/// The caller's session with this id, if they have one now.
pub async fn own_session(call: &Call<'_>, id: &SessionId) -> Result<Option<Session>, Refusal> {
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

/// What an agent must pass before any of these. A person passes at once.
pub async fn check_agent(call: &Call<'_>, id: &SessionId) -> Result<(), Refusal> {
    if call.caller.agent.is_none() {
        return Ok(());
    }
    let agent = policy::tool_holder(call.caller, &call.app.config.agents.share_tools)?;
    let session = own_session(call, id).await?;
    Ok(policy::manages_links(agent, session.as_ref(), visitors_turn(call.app, policy::manager(call.caller)?).await?)?)
}

pub async fn create(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    Ok(success(StatusCode::CREATED, link_json(&make(call, id, call.json_object()?).await?), "share created"))
}

pub async fn make(call: &Call<'_>, id: &SessionId, mut given: Map<String, Value>) -> Result<Link, Refusal> {
    let app = call.app;
    let session = own_session(call, id).await?.ok_or(Denial::NotYours)?;
    app.agents.require_role(call.caller, session.agent.as_ref(), Role::User).await?;
    let passcode = settings::take_passcode(&mut given)?;
    let mut settings = settings::apply(None, &given, &context(call))?;
    policy::opens_to(call.caller, settings.audience, app.config.agents.share_tools_public)?;
    app.store.limit(&format!("links {}", session.owner.as_str()), app.config.links.link_rate, "new links").await?;
    if let Some(passcode) = passcode {
        settings.passcode_hash = Some(app.passcodes.hash(call.caller, passcode).await?);
    }
    policy::owns(call.caller, &app.backend.protect(policy::manager(call.caller)?, &session).await?)?;
    let snapshot = if settings.snapshot { Some(snapshot(call, &session).await?) } else { None };
    let link = app.store.create_link(&Actor::of(call.caller), &session, &settings, snapshot).await?;
    tracing::info!(link = link.id, user = link.owner.as_str(), session = id.as_str(), "link created");
    Ok(link)
}

async fn snapshot(call: &Call<'_>, session: &Session) -> Result<String, Refusal> {
    let voice = call.app.backend.speak_as(policy::manager(call.caller)?, call.headers)?;
    let turns = call.app.backend.tasks(session, &voice).await?.iter().map(|task| Turn::of(task.node())).collect();
    let text = serde_json::to_string(&Snapshot { name: session.json["name"].as_str().map(str::to_owned), turns });
    let text = text.map_err(|_| Refusal::internal("The snapshot could not be written."))?;
    if text.len() > MAX_SNAPSHOT {
        return Err(super::invalid_setting("snapshot cannot hold a conversation of over 8 MiB."));
    }
    Ok(text)
}

pub async fn list(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    Ok(success(StatusCode::OK, of_session(call, id).await?.iter().map(link_json).collect::<Value>(), "shares listed"))
}

pub async fn of_session(call: &Call<'_>, id: &SessionId) -> Result<Vec<Link>, Refusal> {
    let session = own_session(call, id).await?;
    let mut links = call.app.store.links_of(policy::manager(call.caller)?.user(), id, None).await?;
    // A deleted session's links are still listed: their owner needs the tokens to revoke them.
    if let Some(session) = session {
        links.retain(|link| policy::is_same_session(link, &session));
    } else if links.is_empty() {
        return Err(Denial::NotYours.into());
    }
    Ok(links)
}

/// Like revoking, this asks the backend nothing.
pub async fn change(call: &Call<'_>, id: &SessionId, token: &str) -> Result<Response, Refusal> {
    let (app, owner) = (call.app, policy::manager(call.caller)?.user());
    let token = Token::parse(token.as_bytes()).ok_or_else(no_such_link)?;
    app.store.reachable().await?;
    let mut given = call.json_object()?;
    let (only_pauses, mut hash) = (given.len() == 1 && given.get("paused") == Some(&Value::Bool(true)), None);
    let mut passcode = settings::take_passcode(&mut given)?;
    for attempt in 0..ATTEMPTS {
        let link = app.store.links_of(owner, id, Some(&token)).await?.pop().ok_or_else(no_such_link)?;
        let mut settings = settings::apply(Some(&link.settings), &given, &context(call))?;
        policy::opens_to(call.caller, settings.audience, app.config.agents.share_tools_public)?;
        if attempt == 0 && !only_pauses {
            app.store
                .limit(&format!("changes {}", owner.as_str()), app.config.links.link_rate, "changes to links")
                .await?;
        }
        if let Some(passcode) = passcode.take() {
            hash = Some(app.passcodes.hash(call.caller, passcode).await?);
        }
        settings.passcode_hash = hash.clone().or(settings.passcode_hash);
        if let Some(link) = app.store.change_link(&Actor::of(call.caller), &link, &settings).await? {
            tracing::info!(link = link.id, user = owner.as_str(), session = id.as_str(), "link changed");
            return Ok(success(StatusCode::OK, link_json(&link), "share updated"));
        }
    }
    Err(Refusal::new(StatusCode::CONFLICT, "conflict", "The link is being changed by many calls at once. Try again."))
}

/// Asks the backend nothing, so an owner can revoke while it is down or the session is deleted.
async fn revoke_own(call: &Call<'_>, id: &SessionId, token: Option<&Token>) -> Result<usize, Refusal> {
    let owner = policy::manager(call.caller)?.user();
    call.app.store.reachable().await?;
    let revoked = call.app.store.revoke(&Actor::of(call.caller), owner, id, token).await?;
    if revoked > 0 {
        tracing::info!(revoked, user = owner.as_str(), session = id.as_str(), "links revoked");
    }
    Ok(revoked)
}

pub async fn revoke(call: &Call<'_>, id: &SessionId, token: &str) -> Result<Response, Refusal> {
    let token = Token::parse(token.as_bytes()).ok_or_else(no_such_link)?;
    if revoke_own(call, id, Some(&token)).await? == 0 {
        return Err(no_such_link());
    }
    Ok(success(StatusCode::OK, json!({}), "share deleted"))
}

pub async fn revoke_all(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    let revoked = revoke_own(call, id, None).await?;
    if revoked == 0 {
        own_session(call, id).await?.ok_or(Denial::NotYours)?;
    }
    Ok(success(StatusCode::OK, json!({"revoked": revoked}), "shares deleted"))
}
