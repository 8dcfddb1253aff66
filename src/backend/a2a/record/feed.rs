//! A session's record as it changes: what is stored, and over that what is passing through this replica.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::gaps::is_unavailable;
use super::live::{Ending, OpenTurn};
use super::poller::{Inbox, WATCHED_FOR};
use super::read::{in_order, is_same_notice};
use super::state::Record;
use crate::backend::credentials::Credentials;
use crate::backend::traits::Feed;
use crate::conversation::{Turn, stretches};
use crate::model::{Refusal, Session, SessionId};
use crate::runtime::lock::lock;
use crate::store::TurnRow;

/// How often the agent is asked for news, and for what it could not give.
const NEWS_INTERVAL: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);

/// A turn, with the rows of its task and its place among them.
type Made = (Vec<Arc<TurnRow>>, Range<usize>, Arc<Turn>);

pub struct RecordFeed {
    record: Arc<Record>,
    inbox: Arc<Inbox>,
    changed: watch::Receiver<()>,
    /// Each with its last copy, by id. One that has ended stays until its ending has been read back.
    local: HashMap<i64, (Arc<OpenTurn>, Arc<TurnRow>)>,
    /// `None` before the first read.
    asked_at: Option<Instant>,
    /// The agent may be slow, so it is asked beside the reading.
    loading: Option<JoinHandle<()>>,
    made: HashMap<i64, Made>,
}

impl RecordFeed {
    pub fn new(record: Arc<Record>, session: &SessionId) -> Self {
        let channel = record.live.channel(session);
        let changed = channel.changed.subscribe();
        let inbox = Arc::new(Inbox { session: session.clone(), channel, state: Mutex::default() });
        Self { record, inbox, changed, local: HashMap::new(), asked_at: None, loading: None, made: HashMap::new() }
    }

    fn news_due(&self) -> Option<Instant> {
        let lacks_some =
            lock(&self.inbox.state).rows().take_while(|row| row.turn.id < 0).any(|row| is_unavailable(row));
        Some(self.asked_at? + if lacks_some { RETRY_INTERVAL } else { NEWS_INTERVAL })
    }

    /// Keeps each turn that is passing through this replica, until the rows that were read have caught up with it.
    fn hold_passing(&mut self) {
        for open in self.inbox.channel.turns() {
            let id = lock(&open.state).row.turn.id;
            self.local.entry(id).or_insert_with(|| (Arc::clone(&open), Arc::new(lock(&open.state).row.clone())));
        }
    }

    fn rows(&mut self) -> Vec<Arc<TurnRow>> {
        let mut rows: HashMap<i64, Arc<TurnRow>> =
            lock(&self.inbox.state).rows().map(|row| (row.turn.id, Arc::clone(row))).collect();
        self.hold_passing();
        self.local.retain(|id, (open, copy)| {
            let turn = lock(&open.state);
            if turn.ending == Some(Ending::Discarded) || turn.session.as_ref() != Some(&self.inbox.session) {
                return rows.remove(id).is_some();
            }
            let stored = rows.get(id).map(|row| row.revision);
            if turn.ending.is_some()
                && (stored >= Some(turn.row.revision) || stored.is_none() && turn.written.1.elapsed() > NEWS_INTERVAL)
            {
                return false;
            }
            if copy.revision != turn.row.revision {
                *copy = Arc::new(turn.row.clone());
            }
            rows.insert(*id, Arc::clone(copy));
            true
        });
        let mut rows = Vec::from_iter(rows.into_values());
        in_order(&mut rows);
        rows
    }

    fn turns(&mut self) -> Vec<Arc<Turn>> {
        let (rows, mut before) = (self.rows(), std::mem::take(&mut self.made));
        let (recorded, mut turns) = (Vec::from_iter(rows.iter().map(|row| &row.turn)), Vec::new());
        for stretch in stretches(&recorded) {
            let task = Vec::from_iter(stretch.task.iter().map(|&at| Arc::clone(&rows[at])));
            let is_same = |(known, range, _): &Made| {
                *range == stretch.range
                    && known.len() == task.len()
                    && known.iter().zip(&task).all(|(a, b)| Arc::ptr_eq(a, b))
            };
            let id = task[stretch.range.start].turn.id;
            let turn =
                before.remove(&id).filter(is_same).map_or_else(|| Arc::new(stretch.turn(&recorded)), |made| made.2);
            self.made.insert(id, (task, stretch.range, Arc::clone(&turn)));
            turns.push(turn);
        }
        turns.dedup_by(|one, other| is_same_notice(one, other));
        turns
    }
}

async fn load(
    record: &Record,
    inbox: &Inbox,
    session: &Session,
    asks_for_news: bool,
    credentials: &Credentials,
) -> Result<(), Refusal> {
    let (known, began) = (Vec::from_iter(lock(&inbox.state).rows().cloned()), Instant::now());
    let rows = record.load(session, &known, asks_for_news, credentials).await?;
    let (mut state, ids) = (lock(&inbox.state), HashSet::<i64>::from_iter(rows.iter().map(|row| row.turn.id)));
    state.forget(began, |id| !ids.contains(&id));
    rows.into_iter().for_each(|row| state.put(row));
    Ok(())
}

#[async_trait]
impl Feed for RecordFeed {
    async fn read(&mut self, session: &Session, credentials: &Credentials) -> Result<Vec<Arc<Turn>>, Refusal> {
        self.changed.mark_unchanged();
        let Some(news_due) = self.news_due() else {
            self.hold_passing();
            self.record.sessions.watch(&[&session.id], WATCHED_FOR).await?;
            load(&self.record, &self.inbox, session, true, credentials).await?;
            self.record.poller.add(&self.inbox);
            self.asked_at = Some(Instant::now());
            return Ok(self.turns());
        };
        let asks_for_news = news_due <= Instant::now();
        if self.loading.as_ref().is_none_or(JoinHandle::is_finished)
            && (std::mem::take(&mut lock(&self.inbox.state).wants_load) || asks_for_news)
        {
            self.asked_at = if asks_for_news { Some(Instant::now()) } else { self.asked_at };
            let (record, inbox) = (Arc::clone(&self.record), Arc::clone(&self.inbox));
            let (session, credentials) = (session.clone(), credentials.clone());
            self.loading = Some(tokio::spawn(async move {
                let _ = load(&record, &inbox, &session, asks_for_news, &credentials).await;
                inbox.channel.changed.send_replace(());
            }));
        }
        Ok(self.turns())
    }

    async fn changed(&mut self) {
        let due = self.news_due().unwrap_or_else(Instant::now).max(Instant::now() + RETRY_INTERVAL / 10);
        let _ = timeout_at(due, self.changed.changed()).await;
    }
}

impl Drop for RecordFeed {
    fn drop(&mut self) {
        self.loading.iter().for_each(JoinHandle::abort);
    }
}
