//! A session's record, made as whole as the agent can make it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::catch_up::may_have_changed;
use super::state::Record;
use crate::a2a::shape::Shape;
use crate::backend::credentials::Credentials;
use crate::conversation::{RecordedTurn, Turn, history, stretches};
use crate::model::json::Json;
use crate::model::notice::Notice;
use crate::model::{Binding, Endpoint, Refusal, Session, TaskId, Version};
use crate::policy::Denial;
use crate::store::TurnRow;

/// How long a reader waits to hear from the agent whether there is anything that the record lacks.
const NEWS_DEADLINE: Duration = Duration::from_secs(2);
/// How many of the latest unfinished turns a reader asks about.
const ASKED: usize = 8;

pub fn in_order(rows: &mut [Arc<TurnRow>]) {
    rows.sort_by_key(|row| (row.sent_at, row.turn.id));
}

/// Several notices in a row that say the same are one.
pub fn is_same_notice(one: &Turn, other: &Turn) -> bool {
    one.is_notice() && one.entries == other.entries
}

impl Record {
    pub async fn turns(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Turn>, Refusal> {
        let rows = self.load(session, &[], true, credentials).await?;
        let recorded = Vec::from_iter(rows.iter().map(|row| &row.turn));
        let mut turns = Vec::from_iter(stretches(&recorded).iter().map(|stretch| stretch.turn(&recorded)));
        turns.dedup_by(|one, other| is_same_notice(one, other));
        Ok(turns)
    }

    /// As A2A tasks, in the shape that the agent would give for the `wanted` version.
    pub async fn history(
        &self,
        session: &Session,
        wanted: Version,
        credentials: &Credentials,
    ) -> Result<Vec<Json>, Refusal> {
        let rows = self.load(session, &[], true, credentials).await?;
        let task = rows.iter().rev().find_map(|row| TaskId::parse(row.turn.task.as_deref()?).ok());
        let asked = if wanted == Version::V1_0 { Shape::V1_0 } else { Shape::V0_3 };
        let shape = match (&session.endpoint, task) {
            (Some(used), _) if used.binding == Binding::Rest => Shape::of(used),
            (Some(used), _) if used.binding == Binding::Grpc => asked,
            (Some(used), Some(task)) if used.version != wanted => {
                let other = Endpoint { version: wanted, ..used.clone() };
                let speaks = timeout(NEWS_DEADLINE, self.agent.speaks(&other, &task, credentials)).await;
                if speaks == Ok(Some(false)) { Shape::of(used) } else { asked }
            }
            _ => asked,
        };
        let tasks = history(session.id.as_str(), &Vec::from_iter(rows.iter().map(|row| &row.turn)));
        Ok(tasks.iter().map(|task| shape.task(task.node())).collect())
    }

    /// A new link keeps the conversation for as long as it lives, so what only the agent has is fetched now.
    pub async fn fill_gaps_soon(self: &Arc<Self>, session: &Session, credentials: &Credentials) {
        let (record, session, credentials) = (Arc::clone(self), session.clone(), credentials.clone());
        let fill = tokio::spawn(async move {
            if !record.sessions.unrecorded_tasks(&session).await?.is_empty() {
                record.fill_gaps(&session, &record.stored(&session, &[]).await?, &credentials, &mut true).await?;
            }
            Ok::<_, Refusal>(())
        });
        let _ = timeout(NEWS_DEADLINE, fill).await;
    }

    /// Those of `known` that have not changed are not read again.
    async fn stored(&self, session: &Session, known: &[Arc<TurnRow>]) -> Result<Vec<Arc<TurnRow>>, Refusal> {
        let revisions = Vec::from_iter(known.iter().map(|row| (row.turn.id, row.revision)));
        let known: HashMap<i64, &Arc<TurnRow>> = known.iter().map(|row| (row.turn.id, row)).collect();
        let found = self.sessions.turns(&[(&session.id, 0)], &revisions).await?.into_iter();
        let mut rows =
            Vec::from_iter(found.filter_map(|it| it.row.map(Arc::new).or_else(|| known.get(&it.id).copied().cloned())));
        in_order(&mut rows);
        Ok(rows)
    }

    /// A session's rows in order, with those that stand for what is not stored. Only with `asks_for_news` is the
    /// agent asked about more than what is known to be missing.
    pub(super) async fn load(
        &self,
        session: &Session,
        known: &[Arc<TurnRow>],
        asks_for_news: bool,
        credentials: &Credentials,
    ) -> Result<Vec<Arc<TurnRow>>, Refusal> {
        let session = &self.sessions.get(&session.owner, &session.id).await?.ok_or(Denial::SessionGone)?;
        let (mut rows, mut agent_answers) = (self.stored(session, known).await?, true);
        if asks_for_news {
            agent_answers =
                timeout(NEWS_DEADLINE, self.ask_for_news(session, &rows, credentials)).await.unwrap_or(Ok(false))?;
            if rows.iter().any(|row| may_have_changed(row)) {
                rows = self.stored(session, &rows).await?;
            }
        }
        let unstored = known.iter().filter(|row| row.turn.id < 0);
        let so_far = Vec::from_iter(rows.iter().chain(unstored).cloned());
        let filled = self.fill_gaps(session, &so_far, credentials, &mut agent_answers).await?;
        if filled.has_stored {
            rows = self.stored(session, &rows).await?;
        }
        rows.extend(filled.unstored);
        // It has had bare messages, which only the record could have kept.
        if rows.is_empty() && session.endpoint.is_some() {
            let lost = RecordedTurn { id: -1, ..RecordedTurn::notice(Notice::Lost, "unknown") };
            rows.push(Arc::new(TurnRow::new(lost, None, session.created_at)));
        }
        in_order(&mut rows);
        if agent_answers {
            self.restore_large_parts(session, &mut rows, credentials).await;
        }
        Ok(rows)
    }

    /// About unfinished turns, and tasks that went around us. False if the agent is away.
    async fn ask_for_news(
        &self,
        session: &Session,
        rows: &[Arc<TurnRow>],
        credentials: &Credentials,
    ) -> Result<bool, Refusal> {
        let mut later_tasks = std::collections::HashSet::new();
        let latest = rows.iter().rev().filter(|row| row.turn.task.as_ref().is_none_or(|task| later_tasks.insert(task)));
        for row in Vec::from_iter(latest.filter(|row| may_have_changed(row)).take(ASKED)) {
            self.look(&session.id, row, credentials).await?;
        }
        let Some(endpoint) = &session.endpoint else { return Ok(true) };
        match self.agent.task_ids(endpoint, &session.id, credentials).await {
            Ok(tasks) if tasks.is_empty() => Ok(true),
            Ok(tasks) => self.sessions.add_tasks(&session.id, &tasks).await.map(|()| true),
            Err(refusal) => Ok(refusal.code != "backend_unreachable"),
        }
    }
}
