//! `/api/sessions/{id}/fork`: a copy of a session in the caller's own account.

use std::sync::Arc;

use http::StatusCode;

use super::links::own_session;
use super::sessions::name;
use super::{Call, Response, success, unknown_setting};
use crate::access::token_mask::mask_value;
use crate::backend::{Fork, Voice};
use crate::ids::SessionId;
use crate::model::{Role, Subject};
use crate::policy::{self, Admission, Denial};
use crate::refusal::Refusal;
use crate::store::Actor;

pub async fn fork(call: &Call<'_>, id: &SessionId, admission: Option<Admission>) -> Result<Response, Refusal> {
    let app = call.app;
    let (session, reader) = match &admission {
        Some(admission) => {
            policy::may_fork(admission, id)?;
            (app.live.session(admission).await?, admission.mandate())
        }
        None => (Arc::new(own_session(call, id).await?.ok_or(Denial::NotYours)?), policy::manager(call.caller)?),
    };
    let forker = policy::person(call.caller)?;
    app.agents.require_role(call.caller, session.agent.as_ref(), Role::User).await?;
    let given = call.json_object()?;
    if let Some(key) = given.keys().find(|key| *key != "name") {
        return Err(unknown_setting(key));
    }
    let mut name = name(&given)?.or(session.json["name"].as_str()).map(str::to_owned);
    app.store.limit(&format!("forks {}", forker.user().as_str()), app.config.links.fork_rate, "forks").await?;
    // A history is held in memory while it is copied.
    let _turn = app
        .forks
        .take_one(call.caller.holder())
        .ok_or_else(|| Refusal::rate_limited("forks being made right now", 1))?;

    let own_voice = Voice { query: None, ..Voice::of_caller(call.headers, call.target) };
    let reading = if admission.is_some() { app.backend.speak_as(reader, call.headers)? } else { own_voice.clone() };
    let mut contents = app.backend.contents(&session, &reading).await?;
    if admission.as_ref().is_some_and(|admission| !admission.is_owner()) {
        (name, contents.events, contents.tasks) =
            mask_value(&app.store, (name, contents.events, contents.tasks)).await?;
    }
    if let Some(admission) = &admission {
        // Reading took time, in which the link may have been taken away.
        policy::may_fork(&call.gate().renew(admission).await?, id)?;
        app.store.record_visit(admission).await?;
    }
    let copy =
        app.backend.fork(Fork { of: &session, contents, name: name.as_deref(), forker, own_voice: &own_voice }).await?;
    let link = admission.as_ref().map(|admission| admission.link().id);
    let subject = Subject { link, session: id.clone(), owner: session.owner.clone(), agent: session.agent.clone() };
    if let Err(refusal) = app.store.finish_fork(&Actor::of(call.caller), &subject, &copy.id).await {
        app.backend.discard(forker, &copy).await;
        return Err(refusal);
    }
    Ok(success(StatusCode::CREATED, copy.json, "session forked"))
}
