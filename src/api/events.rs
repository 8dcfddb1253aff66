//! `/api/shares/events`: the changes that concern the caller, as server-sent events.

use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::http::request::Request;
use crate::http::response::{Response, event_stream};
use crate::model::{Caller, Refusal};
use crate::sharing::{Sharing, changes};
use crate::store::Change;

pub async fn stream(sharing: &Sharing, request: &Request) -> Result<Response, Refusal> {
    let caller = request.caller.clone();
    let last = request.headers().get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let (open, changes) = changes::subscribe(sharing, &caller, last).await?;
    Ok(event_stream(open, changes.map(move |change| event(&change, &caller))))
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
