//! `/api/shares/events`: the changes that concern the caller, as server-sent events.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::{Call, Response, event_stream};
use crate::policy;
use crate::refusal::Refusal;
use crate::store::Change;

pub async fn stream(call: &Call<'_>) -> Result<Response, Refusal> {
    let user = policy::signed_in(call.caller)?.user();
    let store = &call.app.store;
    store.reachable().await?;
    let receiver = store.changes();
    let (missed, mut known) = match call.headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok()) {
        Some(last) => {
            let mut known = store.recent_changes().await?;
            let missed = store.changes_after(last, user, &[format!("user:{}", user.as_str())]).await?;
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
        std::future::ready(told.then(|| event(&change)))
    });
    Ok(event_stream(call.app, events))
}

/// Says what happened and to what, and no more: visitors get these too.
fn event(Change { id, row, .. }: &Change) -> String {
    let name = format!("link_{}", row["action"].as_str().unwrap_or_default());
    let data = json!({"type": name, "link_id": row["link_id"], "session_id": row["session_id"], "agent": row["agent"], "at": row["at"]});
    format!("id: {id}\nevent: {name}\ndata: {data}\n\n")
}
