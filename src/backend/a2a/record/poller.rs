//! Reads what other replicas have written, with one statement for all the sessions that are watched here.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::live::Channel;
use crate::model::{Refusal, SessionId, is_finished};
use crate::runtime::lock::lock;
use crate::store::{A2aSessions, Found, TurnRow};

const INTERVAL: Duration = Duration::from_millis(100);
/// In every so many rounds, the sessions are marked as watched and checked for tasks that did not pass.
const MARK_EVERY: usize = 5;
pub const WATCHED_FOR: Duration = Duration::from_secs(10);
/// Rows may be committed out of the order of their ids, but not this much.
const SETTLING: Duration = Duration::from_secs(3);

/// What one feed has of its session's record.
pub struct Inbox {
    pub session: SessionId,
    pub channel: Arc<Channel>,
    pub state: Mutex<Polled>,
}

#[derive(Default)]
pub struct Polled {
    /// By id, with when each was first seen.
    rows: BTreeMap<i64, (Arc<TurnRow>, Instant)>,
    updated_at: Option<DateTime<Utc>>,
    /// Whether the agent may have to fill something in.
    pub wants_load: bool,
}

impl Polled {
    pub fn rows(&self) -> impl Iterator<Item = &Arc<TurnRow>> {
        self.rows.values().map(|(row, _)| row)
    }

    /// An older revision is ignored.
    pub fn put(&mut self, row: Arc<TurnRow>) {
        let (known, _) = self.rows.entry(row.turn.id).or_insert_with(|| (Arc::clone(&row), Instant::now()));
        if row.revision >= known.revision {
            *known = row;
        }
    }

    /// Forgets the rows that were here when a read `began`, and that it did not find.
    pub fn forget(&mut self, began: Instant, is_gone: impl Fn(i64) -> bool) -> bool {
        let count = self.rows.len();
        self.rows.retain(|id, (_, seen)| *seen >= began || !is_gone(*id));
        self.rows.len() < count
    }

    /// The id up to which nothing is expected to change.
    fn floor(&self) -> i64 {
        let is_quiet = |(row, seen): &&(Arc<TurnRow>, Instant)| {
            let turn = &row.turn;
            !turn.pending && (turn.task.is_none() || is_finished(&turn.answer.state)) && seen.elapsed() > SETTLING
        };
        self.rows.range(0..).map(|(_, row)| row).take_while(is_quiet).last().map_or(0, |(row, _)| row.turn.id)
    }
}

#[derive(Default)]
pub struct Poller {
    inboxes: Mutex<Vec<Weak<Inbox>>>,
    wanted: Notify,
}

impl Poller {
    pub fn add(&self, inbox: &Arc<Inbox>) {
        lock(&self.inboxes).push(Arc::downgrade(inbox));
        self.wanted.notify_one();
    }

    pub async fn run(&self, sessions: &A2aSessions) {
        for round in (0..MARK_EVERY).cycle() {
            lock(&self.inboxes).retain(|inbox| inbox.strong_count() > 0);
            let inboxes = Vec::from_iter(lock(&self.inboxes).iter().filter_map(Weak::upgrade));
            if inboxes.is_empty() {
                self.wanted.notified().await;
                continue;
            }
            // Without Postgres, viewers are turned away by their own checks.
            let _ = poll(sessions, &inboxes).await;
            if round == 0 {
                let _ = mark(sessions, &inboxes).await;
            }
            drop(inboxes);
            sleep(INTERVAL).await;
        }
    }
}

async fn poll(sessions: &A2aSessions, inboxes: &[Arc<Inbox>]) -> Result<(), Refusal> {
    let (mut floors, mut known, began) = (Vec::new(), HashMap::new(), Instant::now());
    let mut by_session: HashMap<&SessionId, usize> = HashMap::new();
    for inbox in inboxes {
        let state = lock(&inbox.state);
        let floor = state.floor();
        floors.push((&inbox.session, floor));
        *by_session.entry(&inbox.session).or_default() += 1;
        known.extend(state.rows.range(floor + 1..).map(|(id, (row, _))| (*id, (&inbox.session, row.revision))));
    }
    // Two feeds of one session, as one takes over from the other, may each lack what the other has.
    let known = known.into_iter().filter(|(_, (session, _))| by_session.get(session) == Some(&1));
    let known = Vec::from_iter(known.map(|(id, (_, revision))| (id, revision)));
    let mut found: HashMap<SessionId, BTreeMap<i64, Option<Arc<TurnRow>>>> = HashMap::new();
    for Found { session, id, row } in sessions.turns(&floors, &known).await? {
        found.entry(session).or_default().insert(id, row.map(Arc::new));
    }
    let none = BTreeMap::new();
    for (inbox, (_, floor)) in inboxes.iter().zip(floors) {
        let (mut state, found) = (lock(&inbox.state), found.get(&inbox.session).unwrap_or(&none));
        let mut is_changed = state.forget(began, |id| id > floor && !found.contains_key(&id));
        for row in found.values().flatten() {
            state.wants_load |= !row.passing && row.turn.lacks_large_part();
            state.put(Arc::clone(row));
            is_changed = true;
        }
        if is_changed {
            inbox.channel.changed.send_replace(());
        }
    }
    Ok(())
}

async fn mark(sessions: &A2aSessions, inboxes: &[Arc<Inbox>]) -> Result<(), Refusal> {
    let updated = sessions.watch(&Vec::from_iter(inboxes.iter().map(|inbox| &inbox.session)), WATCHED_FOR).await?;
    for inbox in inboxes {
        let (mut state, now) = (lock(&inbox.state), updated.get(inbox.session.as_str()).copied());
        if std::mem::replace(&mut state.updated_at, now) != now {
            state.wants_load = true;
            inbox.channel.changed.send_replace(());
        }
    }
    Ok(())
}
