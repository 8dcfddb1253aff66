//! A copy of a session in the caller's own account.

use std::sync::Arc;

use super::state::Sharing;
use super::token_mask::mask_value;
use super::{admit, sessions};
use crate::backend::{Credentials, Fork};
use crate::http::request::Request;
use crate::model::fields;
use crate::model::{Refusal, Role, Session, SessionId, Subject};
use crate::policy::{self, Admission, Denial};
use crate::store::Actor;

/// `options` is a JSON object.
pub async fn fork(
    sharing: &Sharing,
    request: &Request,
    id: &SessionId,
    admission: Option<Admission>,
    options: &[u8],
) -> Result<Session, Refusal> {
    let (session, reader) = match &admission {
        Some(admission) => {
            policy::may_fork(admission, id)?;
            (sharing.live_sessions.session(admission.into()).await?, admission.principal())
        }
        None => (
            Arc::new(sessions::own(sharing, request, id).await?.ok_or(Denial::NotYours)?),
            policy::as_owner(&request.caller)?,
        ),
    };
    let forker = policy::person(&request.caller)?;
    sharing.agents.require_role(&request.caller, session.agent.as_ref(), Role::User).await?;
    let given = &fields::parse(options)?;
    fields::allow_only(given, &["name"])?;
    let mut name = fields::session_name(given)?.map(str::to_owned).or_else(|| session.name());
    sharing.store.limit(&format!("forks {}", forker.user().as_str()), sharing.config.links.fork_rate, "forks").await?;
    // A history is held in memory while it is copied.
    let _slot = sharing
        .forks
        .take_one(request.caller.holder())
        .ok_or_else(|| Refusal::rate_limited("forks being made right now", 1))?;

    let own_credentials = Credentials::from_headers(request);
    let reading = if admission.is_some() {
        sharing.backend.sessions.impersonate(reader, Some(request))?
    } else {
        own_credentials.clone()
    };
    let mut contents = sharing.backend.forks.contents(&session, &reading).await?;
    if admission.as_ref().is_some_and(|admission| !admission.is_owner()) {
        (name, contents) = mask_value(&sharing.store, (name, contents)).await?;
    }
    if let Some(admission) = &admission {
        // Reading took time, in which the link may have been taken away.
        policy::may_fork(&admit::renew(sharing, &request.caller, admission).await?, id)?;
        sharing.store.record_visit(admission).await?;
    }
    let copy = sharing
        .backend
        .forks
        .fork(Fork { of: &session, contents, name: name.as_deref(), forker, own_credentials: &own_credentials })
        .await?;
    let link = admission.as_ref().map(|admission| admission.link().id);
    let subject = Subject { link, session: id.clone(), owner: session.owner.clone(), agent: session.agent.clone() };
    if let Err(refusal) = sharing.store.finish_fork(&Actor::of(&request.caller), &subject, &copy.id).await {
        sharing.backend.forks.discard(forker, &copy).await;
        return Err(refusal.too_late());
    }
    Ok(copy)
}
