//! Takes other people's tasks out of A2A's list of tasks.

use std::collections::BTreeMap;

use futures_util::future::OptionFuture;
use serde_json::value::{RawValue, to_raw_value};

use super::exchange::Exchange;
use crate::a2a::protobuf::wire::{self, framed, text_in, unframed};
use crate::backend::TaskIds;
use crate::model::{Operation, Refusal, SessionId};
use crate::policy;

/// A JSON object whose values stay as they were written.
type RawObject = BTreeMap<String, Box<RawValue>>;

/// The list without the tasks that the caller may not see; `None` if it can stay as it is.
pub async fn filter_tasks(exchange: &Exchange<'_>, body: &[u8]) -> Result<Option<String>, Refusal> {
    if !exchange.is_json_rpc() {
        return filter_list(exchange, serde_json::from_slice(body).map_err(Refusal::unreadable_answer)?).await;
    }
    let mut answer: RawObject = serde_json::from_slice(body).map_err(Refusal::unreadable_answer)?;
    let Some(result) = answer.get_mut("result") else { return Ok(None) };
    let filtered = filter_list(exchange, result).await?;
    let Some(filtered) = filtered else { return Ok(None) };
    *result = RawValue::from_string(filtered).map_err(Refusal::unreadable_answer)?;
    serde_json::to_string(&answer).map(Some).map_err(Refusal::unreadable_answer)
}

/// A list is a page in 1.0, and a bare array in 0.3.
async fn filter_list(exchange: &Exchange<'_>, list: &RawValue) -> Result<Option<String>, Refusal> {
    if let Ok(page) = serde_json::from_str(list.get()) {
        return filter_page(exchange, page).await;
    }
    let (tasks, hidden) = visible(exchange, list).await?;
    (hidden > 0).then(|| serde_json::to_string(&tasks)).transpose().map_err(Refusal::unreadable_answer)
}

async fn filter_page(exchange: &Exchange<'_>, mut page: RawObject) -> Result<Option<String>, Refusal> {
    let Some(listed) = page.get("tasks") else { return Ok(None) };
    let (tasks, hidden) = visible(exchange, listed).await?;
    let total = page.get("totalSize").and_then(|total| total.get().parse::<u64>().ok());
    let shown_total =
        OptionFuture::from(total.map(|total| shown_total(exchange, total, tasks.len(), hidden))).await.transpose()?;
    if hidden == 0 && shown_total == total {
        return Ok(None);
    }
    let tasks = to_raw_value(&tasks).map_err(Refusal::unreadable_answer)?;
    page.insert("tasks".into(), tasks);
    if let Some(total) = shown_total {
        page.insert("totalSize".into(), to_raw_value(&total).map_err(Refusal::unreadable_answer)?);
    }
    serde_json::to_string(&page).map(Some).map_err(Refusal::unreadable_answer)
}

/// The tasks of a JSON array that the caller may see, and how many others there were.
async fn visible<'t>(exchange: &Exchange<'_>, tasks: &'t RawValue) -> Result<(Vec<&'t RawValue>, u64), Refusal> {
    let tasks: Option<Vec<&RawValue>> = serde_json::from_str(tasks.get()).map_err(Refusal::unreadable_answer)?;
    let (mut shown, mut hidden) = (Vec::new(), 0);
    for task in tasks.into_iter().flatten() {
        let visible = is_visible(exchange, TaskIds::of(task).and_then(|ids| ids.session())).await?;
        if visible { shown.push(task) } else { hidden += 1 }
    }
    Ok((shown, hidden))
}

/// The same for a `ListTasksResponse`. `None` if the body is none.
pub async fn filter_protobuf_tasks(exchange: &Exchange<'_>, body: &[u8]) -> Result<Option<Vec<u8>>, Refusal> {
    const TASK: u32 = 1;
    const CONTEXT_OF_TASK: u32 = 2;
    const TOTAL: u32 = 4;
    let Some(fields) = unframed(body).and_then(wire::fields) else { return Ok(None) };
    let (mut page, mut total, mut shown, mut hidden) = (Vec::new(), 0, 0, 0);
    for field in fields {
        let session = || SessionId::parse(text_in(field.content, CONTEXT_OF_TASK)?).ok();
        match field.number {
            TOTAL => total = field.integer,
            TASK if !is_visible(exchange, session()).await? => hidden += 1,
            number => {
                shown += usize::from(number == TASK);
                page.extend_from_slice(field.whole);
            }
        }
    }
    if total > 0 {
        page.extend(wire::integer(TOTAL, shown_total(exchange, total, shown, hidden).await?));
    }
    Ok(Some(framed(&page)))
}

/// How many tasks the caller is told that there are, given how many of this page they are shown and not.
async fn shown_total(exchange: &Exchange<'_>, total: u64, shown: usize, hidden: u64) -> Result<u64, Refusal> {
    let (total, all_tasks) = (total.saturating_sub(hidden), &exchange.sharing.backend.tasks);
    if exchange.intent.operation != Operation::ListTasks || exchange.intent.names_subject || all_tasks.lists_by_user() {
        return Ok(total);
    }
    // The other pages hold other people's tasks too.
    let own = match &exchange.request.caller.user {
        Some(user) => all_tasks.count(user).await?,
        None => 0,
    };
    Ok(own.min(total).max(shown as u64))
}

async fn is_visible(exchange: &Exchange<'_>, of_task: Option<SessionId>) -> Result<bool, Refusal> {
    Ok(match (of_task, exchange.permit()) {
        // No task at all: the path only looks like A2A's.
        (None, permit) => permit.is_none(),
        (Some(session), Some(permit)) => permit.lists_task(&session),
        (Some(session), None) => {
            let scoped = exchange.sharing.backend.tasks.lists_by_user()
                || exchange.intent.operation == Operation::MaybeListTasks
                || exchange.intent.sessions.contains(&session);
            let guard = exchange.sharing.backend.owners.guard(&session).await?;
            policy::lists_task(&exchange.request.caller, guard.as_ref(), scoped)
        }
    })
}
