//! One viewer's stream: what the link allows, the conversation, and then each change to it.

use std::sync::Arc;

use chrono::Utc;
use futures_util::stream;
use serde_json::{Map, Value, json};
use tokio::sync::{mpsc, watch};

use super::context::Pages;
use super::render::render;
use crate::conversation::redact::mask;
use crate::http::request::Request;
use crate::http::response::{CutOff, LAST_EVENT_DEADLINE, Response, event_stream};
use crate::http::target::encode_segment;
use crate::model::{AgentRef, Refusal, is_running};
use crate::policy::{self, Admission};
use crate::sharing::viewing::{View, Viewing};
use crate::sharing::watched::{WatchState, WatchedTurn};
use crate::store::Viewers;

fn event(name: &str, data: &Value) -> String {
    format!("event: {name}\ndata: {data}\n\n")
}

pub async fn stream(pages: &Pages, request: &Request, viewing: Viewing) -> Result<Response, Refusal> {
    let open = pages.sharing.open_request(&request.caller)?;
    let (title, states) = viewing.open(&pages.sharing).await?;
    let about = event("about", &about(pages, &viewing, &title));
    let (sharing, caller) = (Arc::clone(&pages.sharing), request.caller.clone());
    // Holds one event, so a slow viewer skips to the latest state and takes no memory.
    let (sender, receiver) = mpsc::channel(1);
    let (revoke, revoked) = watch::channel(None);
    tokio::spawn(async move {
        let _page = viewing.announce(&sharing);
        let refusal = tokio::select! {
            refusal = send_viewers(viewing.viewers(&sharing), &sender) => refusal,
            refusal = viewing.until_revoked(&sharing, &caller) => refusal,
            refusal = send_changes(&viewing, about, states, &sender) => refusal,
            () = sender.closed() => return,
        };
        revoke.send_replace(Some(refusal));
    });
    // The end overtakes an event that a slow viewer has not taken yet.
    let next = |channels: Option<(mpsc::Receiver<String>, watch::Receiver<Option<Refusal>>)>| async move {
        let (mut receiver, mut revoked) = channels?;
        let change = tokio::select! {
            biased;
            ended = revoked.wait_for(Option::is_some) => Err(ended.ok()?.clone()?),
            Some(change) = receiver.recv() => Ok(change),
        };
        Some(match change {
            Ok(change) => (change, Some((receiver, revoked))),
            Err(Refusal { status, code, sentence, .. }) => {
                (event("ended", &json!({"status": status.as_u16(), "code": code, "error": sentence})), None)
            }
        })
    };
    let mut ended = revoked.clone();
    let mut response = event_stream(open, stream::unfold(Some((receiver, revoked)), next));
    response.extensions_mut().insert(CutOff::when(async move {
        let _ = ended.changed().await;
        tokio::time::sleep(LAST_EVENT_DEADLINE).await;
    }));
    Ok(response)
}

/// What the page says about the link, and which controls it offers.
fn about(pages: &Pages, viewing: &Viewing, title: &str) -> Value {
    let (scope, admission, view) = (viewing.access.scope(), viewing.access.admission(), viewing.view);
    let (link, is_own) = (admission.map(Admission::link), viewing.is_own());
    let is_signed_in = admission.is_none_or(|admission| admission.visitor().is_some());
    let chats =
        pages.config.kagent_ui_url.as_ref().zip(scope.agent).filter(|_| is_signed_in && view == View::default());
    let chats = chats.map(|(ui, agent)| format!("{ui}/agents/{}/chat/", agent.as_str()));
    let query = link.map(|link| format!("?share={}", link.token.reveal())).unwrap_or_default();
    json!({
        "title": title,
        "owner": (!view.redact).then_some(scope.owner.user()),
        "agent": scope.agent.map(AgentRef::as_str).map(mask),
        "you": admission.map_or(viewing.owner(), Admission::name),
        "own": is_own.then(|| json!({"id": scope.id, "may_edit": pages.sharing.backend.sessions.edits().is_some()})),
        "read_only": link.map_or(!is_own, |link| link.settings.read_only),
        "redact": view.redact,
        "snapshot_at": view.snapshot.then(|| link.map_or_else(Utc::now, |link| link.created_at)),
        "expires_at": link.and_then(|link| link.settings.expires_at),
        "may_approve": admission.map_or(is_own, policy::may_approve),
        "may_fork": admission.is_some_and(|admission| policy::may_fork(admission, scope.id).is_ok())
            && pages.sharing.backend.forks.are_offered(),
        "kagent_url": chats.as_ref().map(|chats| format!("{chats}{}{query}", encode_segment(scope.id.as_str()))),
        "kagent_chats": chats,
    })
}

/// Never returns.
async fn send_viewers(viewers: Option<watch::Receiver<Viewers>>, sender: &mpsc::Sender<String>) -> Refusal {
    if let Some(mut viewers) = viewers {
        let mut is_news = *viewers.borrow() != Viewers::default();
        while std::mem::take(&mut is_news) || viewers.changed().await.is_ok() {
            let present = event("present", &json!(*viewers.borrow_and_update()));
            let _ = sender.send(present).await;
        }
    }
    std::future::pending().await
}

async fn send_changes(
    viewing: &Viewing,
    about: String,
    mut states: watch::Receiver<WatchState>,
    sender: &mpsc::Sender<String>,
) -> Refusal {
    let _ = sender.send(about).await;
    let mut sent: Option<Vec<Arc<WatchedTurn>>> = None;
    loop {
        let Ok(slot) = sender.reserve().await else { break };
        let state = states.borrow_and_update().clone();
        match state {
            WatchState::Loading => {}
            WatchState::Failed(refusal) => return refusal,
            WatchState::Ready(turns) => {
                let change = async {
                    let turns = viewing.visible(&turns).await?;
                    slot.send(event("turns", &difference(viewing, sent.as_deref().unwrap_or_default(), &turns).await?));
                    Ok(turns)
                };
                match change.await {
                    Ok(turns) => sent = Some(turns),
                    Err(refusal) => return refusal,
                }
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
async fn difference(viewing: &Viewing, old: &[Arc<WatchedTurn>], new: &[Arc<WatchedTurn>]) -> Result<Value, Refusal> {
    let mut changed = Vec::new();
    for (index, shown) in new.iter().enumerate() {
        let before = match old.get(index) {
            Some(old) if Arc::ptr_eq(old, shown) => continue,
            Some(old) => html(viewing, old).await?,
            None => &[],
        };
        let (turn, now) = (&shown.turn, html(viewing, shown).await?);
        let entries = now.iter().enumerate().filter(|&(at, entry)| before.get(at) != Some(entry));
        let questions = turn.questions();
        changed.push(json!({
            "index": index,
            "id": (!viewing.view.redact).then_some(&turn.id),
            "state": turn.state,
            "can_stop": is_running(&turn.state) && !turn.has_no_task(),
            "awaits_decision": turn.awaits_decision(),
            "awaits_answers": !questions.is_empty(),
            "questions": questions,
            "awaits_data": turn.awaits_data(),
            "progress": turn.progress,
            "length": now.len(),
            "entries": entries.map(|(at, entry)| (at.to_string(), json!(entry))).collect::<Map<_, _>>(),
        }));
    }
    Ok(json!({"length": new.len(), "changed": changed}))
}

async fn html<'a>(viewing: &Viewing, shown: &'a Arc<WatchedTurn>) -> Result<&'a [String], Refusal> {
    let owner = viewing.owner().to_owned();
    shown.rendered(viewing.access.scope().owner.user(), move |entries| render(entries, &owner)).await
}
