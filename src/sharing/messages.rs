//! A message, an answer or a stop from the page. It is authorised as the same A2A call would be.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use serde_json::Value;
use tokio::sync::Notify;

use super::answer_claim::AnswerClaim;
use super::authorize::{authorize, check_still_allowed};
use super::state::Sharing;
use super::visitor_turns::VisitorTurn;
use crate::a2a::outgoing::Outgoing;
use crate::backend::{Credentials, Purpose};
use crate::conversation::{Reply, Turn};
use crate::http::request::Request;
use crate::model::{Intent, MessageIntent, Operation, Refusal, Session, TaskId, random_uuid};
use crate::policy::{Access, Denial, Permit};

/// How long the page waits to hear that the agent took the message. One that answers only when it
/// has finished goes on in the background.
const ACCEPT_DEADLINE: Duration = Duration::from_secs(3);
const ACCEPT_FILES_DEADLINE: Duration = Duration::from_secs(15);

pub struct PageMessage {
    /// `None` if it is only files.
    pub content: Option<Reply>,
    /// As parts, in the shape of 1.0.
    pub files: Vec<Value>,
    pub task: Option<TaskId>,
    /// For an answer: how many entries its turn had when the visitor gave it.
    pub entries: Option<u64>,
}

/// A call that may go on.
struct Allowed {
    session: Arc<Session>,
    /// Set if it is made with a link.
    permit: Option<Permit>,
    credentials: Credentials,
}

fn intent_of(operation: Operation, access: &Access, task: Option<&TaskId>) -> Intent {
    let scope = access.scope();
    Intent {
        tasks: task.into_iter().cloned().collect(),
        agent: scope.agent.cloned(),
        ..Intent::on_session(operation, scope.id.clone())
    }
}

async fn allow(sharing: &Sharing, request: &Request, access: &Access, intent: &Intent) -> Result<Allowed, Refusal> {
    intent.tasks.iter().try_for_each(|task| sharing.backend.routes.check_id(task.as_str()))?;
    let credentials = sharing.backend.sessions.impersonate(access.scope().owner, Some(request))?;
    let permit = authorize(sharing, request, intent, access.admission().cloned()).await?.permit;
    let session = match (access, &permit) {
        (Access::Link(_), permit) => Arc::clone(permit.as_ref().ok_or(Denial::OtherSession)?.session()),
        (Access::Own(ownership), _) => {
            // These credentials may open more than the owner's own would.
            for task in &intent.tasks {
                let of = sharing
                    .backend
                    .tasks
                    .session_of(task, None, &credentials, Purpose::Lending(ownership.session()))
                    .await?;
                ownership.has_task(of.as_ref())?;
            }
            Arc::clone(ownership.session())
        }
    };
    Ok(Allowed { session, permit, credentials })
}

pub async fn cancel(sharing: &Sharing, request: &Request, access: &Access, task: &TaskId) -> Result<(), Refusal> {
    let _open = sharing.open_request(&request.caller)?;
    let allowed = allow(sharing, request, access, &intent_of(Operation::CancelTask, access, Some(task))).await?;
    sharing.backend.turns.cancel(&allowed.session, task, &allowed.credentials).await
}

pub async fn send(sharing: &Sharing, request: &Request, access: &Access, message: PageMessage) -> Result<(), Refusal> {
    let (caller, PageMessage { content, files, task, entries }) = (&request.caller, message);
    let is_answer = content.as_ref().is_some_and(Reply::is_answer);
    let intent = Intent {
        message: Some(MessageIntent {
            continued: task.clone(),
            approves: is_answer,
            could_approve: task.is_some(),
            ..MessageIntent::default()
        }),
        ..intent_of(Operation::SendMessage, access, task.as_ref())
    };
    let (open, mut held) = (sharing.open_request(caller)?, sharing.held_files.empty_reservation(caller.holder()));
    if !files.iter().all(|file| held.grow(file["raw"].as_str().map_or(0, str::len) as u64 + 1)) {
        return Err(Refusal::rate_limited("files in turns that are still running", 10));
    }
    let Allowed { session, permit, credentials } = allow(sharing, request, access, &intent).await?;

    let waiting = match &task {
        Some(task) => sharing.backend.turns.of_task(&session, task, &credentials).await?,
        None => None,
    };
    // An answer names only its task. So it must be for the question that the page showed, and only the first goes through.
    let is_for_question = is_answer || entries.is_some();
    let as_shown = |turn: &Turn| {
        turn.state == "input-required" && (!is_for_question || entries == Some(turn.entries.len() as u64))
    };
    let waiting = waiting.filter(as_shown);
    let mut parts =
        content.map_or(Some(Vec::new()), |content| content.parts(waiting.as_ref())).ok_or(Denial::TaskBusy)?;
    let deadline = if files.is_empty() { ACCEPT_DEADLINE } else { ACCEPT_FILES_DEADLINE };
    parts.extend(files);
    let claim = match is_for_question {
        true => Some(AnswerClaim::take(&sharing.store, "decision", &waiting.ok_or(Denial::TaskBusy)?).await?),
        false => None,
    };
    let sender = permit.as_ref().map(|permit| permit.admission().name().to_owned());
    let message = Outgoing { id: random_uuid()?, parts, session: Some(session.id.clone()), task, sender };
    let begin = async {
        let Some(permit) = &permit else { return Ok(None) };
        // That took time, in which the link may have changed.
        check_still_allowed(sharing, caller, &intent, permit).await?;
        VisitorTurn::begin(sharing, caller, &intent, permit).await
    };
    let mut turn = match begin.await {
        Ok(turn) => turn,
        Err(refusal) => return give_back(claim, refusal).await,
    };
    let (turns, accepted) = (Arc::clone(&sharing.backend.turns), Arc::new(Notify::new()));
    let (mut tap, on_accepted) = (sharing.live_text.tap(&session.owner, &session.id), Arc::clone(&accepted));
    let delivery = tokio::spawn(async move {
        let _held = (open, held);
        let mut on_events = |chunk: &[u8]| {
            tap.feed(chunk);
            on_accepted.notify_one();
        };
        let outcome = turns
            .deliver(&session, permit.as_ref().map(Permit::admission), &message, &credentials, &mut on_events)
            .await;
        if let (Some(turn), Ok(ids)) = (&mut turn, &outcome) {
            turn.note_ids(ids).await.map_err(Refusal::too_late)?;
        }
        OptionFuture::from(turn.map(VisitorTurn::answered)).await;
        match outcome {
            Ok(_) => Ok(()),
            Err(refusal) => give_back(claim, refusal).await,
        }
    });
    tokio::select! {
        outcome = delivery => outcome.map_err(|_| Refusal::internal("The message could not be sent."))??,
        _ = tokio::time::timeout(deadline, accepted.notified()) => {}
    }
    Ok(())
}

async fn give_back(claim: Option<AnswerClaim>, refusal: Refusal) -> Result<(), Refusal> {
    OptionFuture::from(claim.map(AnswerClaim::give_back)).await;
    Err(refusal)
}
