//! An agent's session list, with the sessions that were shared with the caller.

use std::cmp::Reverse;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use crate::app::App;
use crate::ids::AgentRef;
use crate::model::Caller;
use crate::policy::{self, Admission};

const PARALLEL_LOOKUPS: usize = 8;

/// Adds the live sessions whose links the caller has opened to `own`, newest first.
pub async fn merge(app: &App, caller: &Caller, agent: &AgentRef, mut own: Vec<Value>) -> Vec<Value> {
    // kagent 0.10 lists its own shares, whose tokens we do not honour unless they are ours too.
    own.retain(|session| session["share_token"].is_null());
    let mut sessions: Vec<Value> = own.into_iter().map(|session| marked(session, None)).collect();
    for shared in shared_with(app, caller, agent).await {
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
        members.insert("share_read_only".into(), json!(link.map(|link| link.read_only)));
    }
    session
}

/// Leaves out what cannot be checked right now: the caller's own list must not fail with it.
async fn shared_with(app: &App, caller: &Caller, agent: &AgentRef) -> Vec<Value> {
    let (Some(visitor), Ok(())) = (&caller.user, app.store.reachable().await) else { return Vec::new() };
    let links = app.store.opened_links(visitor, agent).await.unwrap_or_default();
    let admissions = links.into_iter().filter_map(|link| policy::admit(caller, Some(Arc::new(link))).ok()).collect();
    let entry = |admission: Admission| async move {
        let session = policy::live_session(admission.link(), app.live.session(&admission).await.ok()?).ok()?;
        Some(marked(session.json.clone(), Some(&admission)))
    };
    let entries: Vec<_> =
        stream::iter(policy::strongest(admissions)).map(entry).buffered(PARALLEL_LOOKUPS).collect().await;
    entries.into_iter().flatten().collect()
}
