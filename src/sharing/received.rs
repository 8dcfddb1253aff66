//! The sessions that were shared with the caller.

use std::cmp::Reverse;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use super::admit;
use super::state::Sharing;
use super::token_mask::mask_value;
use crate::model::json::Json;
use crate::model::{AgentRef, Caller, Link, Session, TokenState};
use crate::policy::{self, Admission};

pub(super) const PARALLEL_LOOKUPS: usize = 8;

/// Adds the live sessions whose links the caller has opened to `own`, newest first.
pub async fn sidebar(sharing: &Sharing, caller: &Caller, agent: &AgentRef, mut own: Vec<Value>) -> Vec<Value> {
    // kagent 0.10 lists its own shares, whose tokens we do not honour unless they are ours too.
    own.retain(|session| session["share_token"].is_null());
    let mut sessions: Vec<Value> = own.into_iter().map(|session| marked(session, None)).collect();
    for shared in shared_with(sharing, caller, agent).await {
        // The UI tells entries apart by id. Another user's session of that id is out of reach anyway.
        sessions.retain(|session| session["id"] != shared["id"]);
        sessions.push(shared);
    }
    let updated = |session: &Value| session["updated_at"].as_str()?.parse::<DateTime<Utc>>().ok();
    sessions.sort_by_cached_key(|session| Reverse(updated(session)));
    sessions
}

fn marked(mut session: Value, admission: Option<&Admission>) -> Value {
    if let Some(members) = session.as_object_mut() {
        let link = admission.map(Admission::link);
        members.insert("share_token".into(), json!(link.map(|link| link.token.reveal())));
        members.insert("share_read_only".into(), json!(link.map(|link| link.settings.read_only)));
    }
    session
}

/// Leaves out what cannot be checked right now: the caller's own list must not fail with it.
async fn shared_with(sharing: &Sharing, caller: &Caller, agent: &AgentRef) -> Vec<Value> {
    let store = &sharing.store;
    let (Ok(visitor), Ok(())) = (policy::person(caller), store.reachable().await) else { return Vec::new() };
    let mut links = store.opened_links(visitor.user(), agent).await.unwrap_or_default();
    // These would not open in the backend's UI.
    links.retain(policy::shows_session);
    let live = with_live_sessions(sharing, policy::strongest(still_admitted(sharing, caller, links).await)).await;
    live.iter().map(|(admission, session)| marked(session.to_value(), Some(admission))).collect()
}

/// The caller's admissions to those of `links` that are still open to them.
pub(super) async fn still_admitted(sharing: &Sharing, caller: &Caller, links: Vec<Link>) -> Vec<Admission> {
    let mut admissions = Vec::new();
    for link in links {
        admissions.extend(admit::again(sharing, caller, TokenState::Live(Arc::new(link))).await);
    }
    admissions
}

pub(super) async fn with_live_sessions(
    sharing: &Sharing,
    admissions: Vec<Admission>,
) -> Vec<(Admission, Arc<Session>)> {
    let look_up = |admission: Admission| async move {
        let mut session = sharing.live_sessions.session((&admission).into()).await.ok()?;
        // kagent names a session by the start of its first message.
        let name = Value::from(session.name());
        let masked = mask_value(&sharing.store, name.clone()).await.ok()?;
        if masked != name {
            Arc::make_mut(&mut session).json = session.json.node().with("name", &Json::of(&masked));
        }
        Some((admission, session))
    };
    let found: Vec<_> = stream::iter(admissions).map(look_up).buffered(PARALLEL_LOOKUPS).collect().await;
    found.into_iter().flatten().collect()
}
