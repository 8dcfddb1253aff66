//! A message or decision from the page. It is authorised as the same A2A call would be.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use super::authorize::{authorize, check_still_allowed};
use super::state::Sharing;
use super::visitor_turns::{VisitorTurn, claim_answer};
use crate::a2a::outgoing::{MessageContent, Outgoing};
use crate::conversation::Turn;
use crate::http::request::Request;
use crate::model::{Intent, MessageIntent, Operation, Refusal, TaskId, random_uuid};
use crate::policy::{Admission, Denial};

/// How long the page waits to hear that the agent took the message. One that answers only when it
/// has finished goes on in the background.
const ACCEPT_DEADLINE: Duration = Duration::from_secs(3);

pub struct PageMessage {
    pub content: MessageContent,
    pub task: Option<TaskId>,
    /// For a decision: how many entries its task had when the visitor decided.
    pub entries: Option<u64>,
}

pub async fn send(
    sharing: &Sharing,
    request: &Request,
    admission: Admission,
    message: PageMessage,
) -> Result<(), Refusal> {
    let (caller, PageMessage { content, task, entries }) = (&request.caller, message);
    task.iter().try_for_each(|task| sharing.backend.routes.check_id(task.as_str()))?;
    let intent = Intent {
        tasks: task.iter().cloned().collect(),
        message: Some(MessageIntent {
            continued: task.clone(),
            approves: matches!(content, MessageContent::Decision(_)),
            could_approve: task.is_some(),
        }),
        ..Intent::on_session(Operation::SendMessage, admission.link().session.clone())
    };
    let open = sharing.open_request(caller)?;
    let permit = authorize(sharing, request, &intent, Some(admission)).await?.permit.ok_or(Denial::OtherSession)?;

    let credentials = sharing.backend.sessions.impersonate(permit.admission().principal(), Some(request))?;
    if let (MessageContent::Decision(_), Some(task)) = (&content, &task) {
        let stored = sharing.backend.tasks.get(permit.session(), task, &credentials).await?;
        // A decision names only its task, and kagent acts on each one that it gets. So it must be
        // for the question that the page showed, and only the first goes through.
        let as_shown = |turn: &Turn| turn.awaits_decision() && entries == Some(turn.entries.len() as u64);
        claim_answer(sharing, "decision", stored.map(|task| Turn::of(task.node())).filter(as_shown)).await?;
    }
    let message = Outgoing {
        id: random_uuid()?,
        content,
        session: Some(permit.session().id.clone()),
        task,
        sender: Some(permit.admission().name().to_owned()),
        waits: false,
    };
    let tasks = Arc::clone(&sharing.backend.tasks);
    // Claiming a decision took time, in which the link may have changed.
    check_still_allowed(sharing, caller, &intent, &permit).await?;
    let turn = VisitorTurn::begin(sharing, caller, &intent, &permit).await?;
    let (mut tap, accepted) =
        (sharing.live_text.tap(&permit.session().owner, &permit.session().id), Arc::new(Notify::new()));
    let on_accepted = Arc::clone(&accepted);
    let delivery = tokio::spawn(async move {
        let _open = open;
        let mut on_events = |chunk: &[u8]| {
            tap.feed(chunk);
            on_accepted.notify_one();
        };
        let ids = tasks.deliver(&permit, &message, &credentials, &mut on_events).await?;
        if let Some(mut turn) = turn {
            turn.note_ids(&ids).await?;
            turn.answered().await;
        }
        Ok::<_, Refusal>(())
    });
    tokio::select! {
        outcome = delivery => outcome.map_err(|_| Refusal::internal("The message could not be sent."))??,
        _ = tokio::time::timeout(ACCEPT_DEADLINE, accepted.notified()) => {}
    }
    Ok(())
}
