//! One viewer's stream: what the link allows, the conversation, and then each change to it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream;
use serde_json::{Map, Value, json};
use tokio::sync::{mpsc, watch};

use super::render::Shown;
use super::viewer::Viewing;
use super::watcher::State;
use crate::api::{Call, CutOff, Response, event_stream};
use crate::refusal::Refusal;

/// How long a viewer gets to take the event that says why their stream ends.
const LAST_EVENT_DEADLINE: Duration = Duration::from_millis(100);

fn event(name: &str, data: &Value) -> String {
    format!("event: {name}\ndata: {data}\n\n")
}

pub async fn stream(call: &Call<'_>, viewing: Viewing) -> Result<Response, Refusal> {
    let open = call.app.open_request(call.caller)?;
    let (title, states) = viewing.open(call.app).await?;
    let about = event("about", &viewing.about(call.app, &title));
    let (app, caller) = (Arc::clone(call.app), call.caller.clone());
    // Holds one event, so a slow viewer skips to the latest state and takes no memory.
    let (sender, receiver) = mpsc::channel(1);
    let (withdraw, withdrawn) = watch::channel(None);
    tokio::spawn(async move {
        let refusal = tokio::select! {
            refusal = viewing.until_withdrawn(&app, &caller) => refusal,
            refusal = send_changes(&viewing, about, states, &sender) => refusal,
            () = sender.closed() => return,
        };
        withdraw.send_replace(Some(refusal));
    });
    // The end overtakes an event that a slow viewer has not taken yet.
    let next = |channels: Option<(mpsc::Receiver<String>, watch::Receiver<Option<Refusal>>)>| async move {
        let (mut receiver, mut withdrawn) = channels?;
        let change = tokio::select! {
            biased;
            ended = withdrawn.wait_for(Option::is_some) => Err(ended.ok()?.clone()?),
            Some(change) = receiver.recv() => Ok(change),
        };
        Some(match change {
            Ok(change) => (change, Some((receiver, withdrawn))),
            Err(Refusal { status, code, sentence, .. }) => {
                (event("ended", &json!({"status": status.as_u16(), "code": code, "error": sentence})), None)
            }
        })
    };
    let mut ended = withdrawn.clone();
    let mut response = event_stream(call.app, open, stream::unfold(Some((receiver, withdrawn)), next));
    response.extensions_mut().insert(CutOff::when(async move {
        let _ = ended.changed().await;
        tokio::time::sleep(LAST_EVENT_DEADLINE).await;
    }));
    Ok(response)
}

async fn send_changes(
    viewing: &Viewing,
    about: String,
    mut states: watch::Receiver<State>,
    sender: &mpsc::Sender<String>,
) -> Refusal {
    let _ = sender.send(about).await;
    let mut sent: Option<Vec<Arc<Shown>>> = None;
    loop {
        let Ok(slot) = sender.reserve().await else { break };
        let state = states.borrow_and_update().clone();
        match state {
            State::Loading => {}
            State::Failed(refusal) => return refusal,
            State::Ready(turns) => {
                let turns = match viewing.visible(&turns).await {
                    Ok(turns) => turns,
                    Err(refusal) => return refusal,
                };
                slot.send(event("turns", &difference(viewing, sent.as_deref().unwrap_or_default(), &turns)));
                sent = Some(turns);
            }
        }
        if states.changed().await.is_err() {
            break;
        }
    }
    // A snapshot never changes, but its link may.
    std::future::pending().await
}

/// The entries that differ, by position. Against nothing it is the whole conversation, which a
/// page that reconnects lays over what it has.
fn difference(viewing: &Viewing, old: &[Arc<Shown>], new: &[Arc<Shown>]) -> Value {
    let link = viewing.admission.link();
    let html = |shown| Shown::html(shown, viewing.owner());
    let changed =
        new.iter().enumerate().filter(|&(index, shown)| old.get(index).is_none_or(|old| !Arc::ptr_eq(old, shown)));
    let changed = changed.map(|(index, shown)| {
        let before = old.get(index).map_or(&[][..], |old| html(old));
        let entries = html(shown).iter().enumerate().filter(|&(at, entry)| before.get(at) != Some(entry));
        json!({
            "index": index,
            "id": (!link.settings.redact).then_some(&shown.turn.id),
            "state": shown.turn.state,
            "awaits_decision": shown.turn.awaits_decision(),
            "awaits_answers": shown.turn.awaits_answers(),
            "length": html(shown).len(),
            "entries": entries.map(|(at, entry)| (at.to_string(), json!(entry))).collect::<Map<_, _>>(),
        })
    });
    json!({"length": new.len(), "changed": changed.collect::<Value>()})
}
