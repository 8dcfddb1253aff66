//! `/api/shares/events`: the changes that concern the caller, as server-sent events.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use super::{Call, Response, event_stream};
use crate::model::{Caller, GROUP, grantee};
use crate::policy;
use crate::refusal::Refusal;
use crate::store::Change;

pub async fn stream(call: &Call<'_>) -> Result<Response, Refusal> {
    let user = policy::person(call.caller)?.user();
    let store = &call.app.store;
    store.reachable().await?;
    let open = call.app.open_request(call.caller)?;
    let receiver = store.changes();
    let (missed, mut known) = match call.headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok()) {
        Some(last) => {
            let mut known = store.recent_changes().await?;
            let missed = store.changes_after(last, user, &entries_for(call.caller)).await?;
            known.extend(missed.iter().map(|change| change.id));
            (missed, known)
        }
        None => (Vec::new(), store.recent_changes().await?),
    };
    // A listener that falls behind is cut off, and catches up when it reconnects.
    let live = stream::unfold(receiver, |mut receiver| async { Some((receiver.recv().await.ok()?, receiver)) });
    let live = live.filter(move |change| std::future::ready(!known.remove(&change.id)));
    let caller = call.caller.clone();
    let events = stream::iter(missed).chain(live).filter_map(move |change: Arc<Change>| {
        let told = policy::is_told(&caller, change.row["owner"].as_str(), &change.concerns);
        std::future::ready(told.then(|| event(&change, &caller)))
    });
    Ok(event_stream(call.app, open, events))
}

/// Every entry by which a change could concern the caller.
fn entries_for(Caller { user, profile, .. }: &Caller) -> Vec<String> {
    let names = user.iter().map(|user| user.as_str().to_owned()).chain(profile.email.clone());
    let grantees =
        names.chain(profile.groups.iter().map(|group| format!("{GROUP}{group}"))).filter_map(|name| grantee(&name));
    grantees
        .map(|name| format!("grant:{name}"))
        .chain(user.iter().map(|user| format!("user:{}", user.as_str())))
        .collect()
}

/// Says what happened and to what, and no more: visitors get these too.
fn event(Change { id, row, concerns }: &Change, caller: &Caller) -> String {
    let is_owner = caller.user.as_ref().is_some_and(|user| row["owner"] == user.as_str());
    let session = (is_owner || !concerns.iter().any(|entry| entry == "redacted")).then_some(&row["session_id"]);
    let (action, agent, at) = (row["action"].as_str().unwrap_or_default(), &row["agent"], &row["at"]);
    let data = match &row["link_id"] {
        Value::Null => {
            json!({"type": action, "agent": agent, "user_id": row["detail"]["user_id"], "role": row["detail"]["role"], "at": at})
        }
        link => {
            json!({"type": format!("link_{action}"), "link_id": link, "session_id": session, "agent": agent, "at": at})
        }
    };
    format!("id: {id}\nevent: {}\ndata: {data}\n\n", data["type"].as_str().unwrap_or_default())
}
