//! A message or decision from the page. It is judged as the same A2A call would be.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::a2a::outgoing::{Outgoing, Said};
use crate::access::judge::Judge;
use crate::access::turns::claim_answer;
use crate::api::{Call, Response, invalid_setting, success, unknown_setting};
use crate::ids::{TaskId, random_uuid};
use crate::model::{Ask, Operation};
use crate::policy::{Admission, Denial};
use crate::refusal::Refusal;
use crate::transcript;

/// How long the page waits to hear that the agent took the message. One that answers only when it
/// has finished goes on in the background.
const PATIENCE: Duration = Duration::from_secs(3);

pub async fn message(call: &Call<'_>, admission: Admission) -> Result<Response, Refusal> {
    let body = call.json_object()?;
    if let Some(key) = body.keys().find(|key| !["text", "decision", "task_id", "entries"].contains(&key.as_str())) {
        return Err(unknown_setting(key));
    }
    let text = |key| body.get(key).and_then(Value::as_str);
    let task = text("task_id").map(TaskId::parse).transpose()?;
    let said = match (text("text"), text("decision"), &task) {
        (Some(text), None, _) if !text.trim().is_empty() => Said::Text(text.to_owned()),
        (None, Some(decision @ ("approve" | "reject")), Some(_)) => Said::Decision(decision.to_owned()),
        _ => return Err(invalid_setting("Give text, or a decision (approve or reject) with its task_id.")),
    };
    task.iter().try_for_each(|task| call.app.backend.check_id(task.as_str()))?;
    let ask = Ask {
        tasks: task.iter().cloned().collect(),
        continued: task.clone(),
        approves: matches!(said, Said::Decision(_)),
        could_approve: task.is_some(),
        ..Ask::on_session(Operation::SendMessage, admission.link().session.clone())
    };
    let (app, caller, gate) = (call.app, call.caller, call.gate());
    let open = app.open_request(caller)?;
    let judge = Judge { app, caller, gate, ask: &ask, headers: call.headers, target: call.target };
    let permit = judge.decide(Some(admission)).await?.permit.ok_or(Denial::OtherSession)?;

    let voice = app.backend.speak_as(permit.admission().mandate(), call.headers)?;
    if let (Said::Decision(_), Some(task)) = (&said, &task) {
        let stored = app.backend.task(permit.session(), task, &voice).await?;
        // A decision names only its task, and kagent acts on each one that it gets. So it must be
        // for the question that the page showed, and only the first goes through.
        let as_shown =
            |turn: &transcript::Turn| turn.awaits_decision() && body.get("entries") == Some(&json!(turn.entries.len()));
        claim_answer(app, "decision", stored.map(|task| transcript::Turn::of(task.node())).filter(as_shown)).await?;
    }
    let message = Outgoing {
        id: random_uuid()?,
        said,
        session: Some(permit.session().id.clone()),
        task,
        sender: Some(permit.admission().name().to_owned()),
        waits: false,
    };
    let backend = Arc::clone(&app.backend);
    let turn = judge.begin_turn(&permit).await?;
    let (mut tap, taken) = (app.live_text.tap(&permit.session().owner, &permit.session().id), Arc::new(Notify::new()));
    let tell_taken = Arc::clone(&taken);
    let delivery = tokio::spawn(async move {
        let _open = open;
        let mut on_events = |chunk: &[u8]| {
            tap.feed(chunk);
            tell_taken.notify_one();
        };
        let sighting = backend.deliver(&permit, &message, &voice, &mut on_events).await?;
        if let Some(mut turn) = turn {
            turn.sighted(&sighting).await?;
            turn.answered().await;
        }
        Ok::<_, Refusal>(())
    });
    tokio::select! {
        outcome = delivery => outcome.map_err(|_| Refusal::internal("The message could not be sent."))??,
        _ = tokio::time::timeout(PATIENCE, taken.notified()) => {}
    }
    Ok(success(StatusCode::ACCEPTED, json!({}), "message sent"))
}
