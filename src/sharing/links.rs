//! An owner makes, lists, changes and revokes a session's links.

use chrono::Utc;
use http::StatusCode;
use serde_json::Value;

use super::link_settings::{self, SettingsContext};
use super::sessions;
use super::state::Sharing;
use super::visitor_turns::visitors_turn;
use crate::conversation::Snapshot;
use crate::http::request::Request;
use crate::model::fields::{self, Fields};
use crate::model::{Audience, Link, Refusal, Role, Session, SessionId, Token, TokenState};
use crate::policy::{self, Denial};
use crate::store::Actor;

/// How often a change is tried again when another one got in between.
const ATTEMPTS: usize = 10;
const MAX_SNAPSHOT: usize = 8 << 20;

fn no_such_link() -> Refusal {
    Refusal::not_found("You have no such link to this session.")
}

fn context<'a>(sharing: &'a Sharing, request: &'a Request) -> SettingsContext<'a> {
    let (config, caller) = (&sharing.config.links, &request.caller);
    let audience = Some(config.usual_audience())
        .filter(|usual| policy::opens_to(caller, *usual, sharing.config.agents.share_tools_public).is_ok())
        .unwrap_or(Audience::Authenticated);
    SettingsContext { config, org: caller.profile.org.as_deref(), audience, now: Utc::now() }
}

/// What an agent must pass before any of these. A person passes at once.
pub async fn check_agent(sharing: &Sharing, request: &Request, id: &SessionId) -> Result<(), Refusal> {
    if request.caller.agent.is_none() {
        return Ok(());
    }
    let agent = policy::tool_holder(&request.caller, &sharing.config.agents.share_tools)?;
    let session = sessions::own(sharing, request, id).await?;
    Ok(policy::manages_links(
        agent,
        session.as_ref(),
        visitors_turn(sharing, policy::as_owner(&request.caller)?).await?,
    )?)
}

pub async fn create(sharing: &Sharing, request: &Request, id: &SessionId, mut given: Fields) -> Result<Link, Refusal> {
    let session = sessions::own(sharing, request, id).await?.ok_or(Denial::NotYours)?;
    sharing.agents.require_role(&request.caller, session.agent.as_ref(), Role::User).await?;
    let passcode = link_settings::take_passcode(&mut given)?;
    let mut settings = link_settings::apply(None, &given, &context(sharing, request))?;
    policy::opens_to(&request.caller, settings.audience, sharing.config.agents.share_tools_public)?;
    sharing
        .store
        .limit(&format!("links {}", session.owner.as_str()), sharing.config.links.link_rate, "new links")
        .await?;
    if let Some(passcode) = passcode {
        settings.passcode_hash = Some(sharing.passcodes.hash(&request.caller, passcode).await?);
    }
    policy::owns(
        &request.caller,
        &sharing.backend.owners.protect(policy::as_owner(&request.caller)?, &session).await?,
    )?;
    let snapshot = if settings.snapshot { Some(snapshot(sharing, request, &session).await?) } else { None };
    let link = sharing.store.create_link(&Actor::of(&request.caller), &session, &settings, snapshot).await?;
    tracing::info!(link = link.id, user = link.owner.as_str(), session = id.as_str(), "link created");
    let credentials = sharing.backend.sessions.impersonate(policy::as_owner(&request.caller)?, Some(request))?;
    sharing.backend.turns.note_link(&session, &credentials).await;
    Ok(link)
}

async fn snapshot(sharing: &Sharing, request: &Request, session: &Session) -> Result<String, Refusal> {
    let credentials = sharing.backend.sessions.impersonate(policy::as_owner(&request.caller)?, Some(request))?;
    let turns = sharing.backend.turns.all(session, &credentials).await?;
    let text = serde_json::to_string(&Snapshot { name: session.name(), turns });
    let text = text.map_err(|_| Refusal::internal("The snapshot could not be written."))?;
    if text.len() > MAX_SNAPSHOT {
        return Err(Refusal::invalid_setting("snapshot cannot hold a conversation of over 8 MiB."));
    }
    Ok(text)
}

/// Also says whether their session is gone.
pub async fn list(sharing: &Sharing, request: &Request, id: &SessionId) -> Result<(Vec<Link>, bool), Refusal> {
    let session = sessions::own(sharing, request, id).await?;
    let mut links = sharing.store.links_of(policy::as_owner(&request.caller)?.user(), id, None).await?;
    // A deleted session's links are still listed: their owner needs the tokens to revoke them.
    if let Some(session) = &session {
        links.retain(|link| policy::is_same_session(link, session));
    } else if links.is_empty() {
        return Err(Denial::NotYours.into());
    }
    Ok((links, session.is_none()))
}

/// `changes` is a JSON object. Like revoking, this asks the backend nothing.
pub async fn change(
    sharing: &Sharing,
    request: &Request,
    id: &SessionId,
    token: &str,
    changes: &[u8],
) -> Result<Link, Refusal> {
    let owner = policy::as_owner(&request.caller)?.user();
    let token = Token::parse(token.as_bytes()).ok_or_else(no_such_link)?;
    sharing.store.reachable().await?;

    let mut given = fields::parse(changes)?;
    let (only_pauses, mut hash) = (given.len() == 1 && given.get("paused") == Some(&Value::Bool(true)), None);
    let mut passcode = link_settings::take_passcode(&mut given)?;
    for attempt in 0..ATTEMPTS {
        let link = sharing.store.links_of(owner, id, Some(&token)).await?.pop().ok_or_else(no_such_link)?;
        let mut settings = link_settings::apply(Some(&link.settings), &given, &context(sharing, request))?;
        policy::opens_to(&request.caller, settings.audience, sharing.config.agents.share_tools_public)?;
        if attempt == 0 && !only_pauses {
            sharing
                .store
                .limit(&format!("changes {}", owner.as_str()), sharing.config.links.link_rate, "changes to links")
                .await?;
        }
        if let Some(passcode) = passcode.take() {
            hash = Some(sharing.passcodes.hash(&request.caller, passcode).await?);
        }
        settings.passcode_hash = hash.clone().or(settings.passcode_hash);
        if let Some(link) = sharing.store.change_link(&Actor::of(&request.caller), &link, &settings).await? {
            tracing::info!(link = link.id, user = owner.as_str(), session = id.as_str(), "link changed");
            return Ok(link);
        }
    }
    Err(Refusal::new(StatusCode::CONFLICT, "conflict", "The link is being changed by many calls at once. Try again."))
}

/// Asks the backend nothing, so an owner can revoke while it is down or the session is deleted.
async fn revoke_own(
    sharing: &Sharing,
    request: &Request,
    id: &SessionId,
    token: Option<&Token>,
) -> Result<usize, Refusal> {
    let owner = policy::as_owner(&request.caller)?.user();
    sharing.store.reachable().await?;
    let revoked = sharing.store.revoke(&Actor::of(&request.caller), owner, id, token).await?;
    if revoked > 0 {
        tracing::info!(revoked, user = owner.as_str(), session = id.as_str(), "links revoked");
    }
    Ok(revoked)
}

pub async fn revoke(sharing: &Sharing, request: &Request, id: &SessionId, token: &str) -> Result<(), Refusal> {
    let token = Token::parse(token.as_bytes()).ok_or_else(no_such_link)?;
    if revoke_own(sharing, request, id, Some(&token)).await? > 0 {
        return Ok(());
    }
    match sharing.store.token_state(&token).await? {
        // Whoever deletes a session and then its links finds them all as they want them.
        TokenState::SessionDeleted(link)
            if (Some(&link.owner), &link.session) == (request.caller.user.as_ref(), id) =>
        {
            Ok(())
        }
        _ => Err(no_such_link()),
    }
}

pub async fn revoke_all(sharing: &Sharing, request: &Request, id: &SessionId) -> Result<usize, Refusal> {
    let revoked = revoke_own(sharing, request, id, None).await?;
    if revoked == 0 {
        sessions::own(sharing, request, id).await?.ok_or(Denial::NotYours)?;
    }
    Ok(revoked)
}
