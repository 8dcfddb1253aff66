//! Stores all the turns that are passing through this replica, with one statement at a time.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::live::{Ending, OpenTurn, TurnState};
use crate::model::Refusal;
use crate::runtime::lock::lock;
use crate::store::{A2aSessions, TurnUpdate};

/// A turn that has not been written for this long has lost its replica, and any other completes it.
pub const LEASE: Duration = Duration::from_secs(8);
/// How often a turn is written if its session is watched, and if it is not or is silent.
const WATCHED_INTERVAL: Duration = Duration::from_millis(100);
const INTERVAL: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(50);
/// Gives the agent a moment before it is asked for the rest of a turn.
pub const FIRST_LOOK: Duration = Duration::from_millis(100);
/// About the most bytes in one statement.
const MAX_BATCH: usize = 8 << 20;

#[derive(Default)]
pub struct Writer {
    open: Mutex<Vec<Arc<OpenTurn>>>,
    no_longer_idle: Notify,
    wanted: Notify,
    /// The sessions with a page open on any replica. Held during a statement.
    watched: tokio::sync::Mutex<HashSet<String>>,
}

fn is_due(turn: &TurnState, watched: &HashSet<String>) -> bool {
    let (revision, at) = turn.written;
    let is_watched = || turn.session.as_ref().is_some_and(|session| watched.contains(session.as_str()));
    turn.is_urgent
        || at.elapsed() >= INTERVAL
        || revision != turn.row.revision && at.elapsed() >= WATCHED_INTERVAL / 2 && is_watched()
}

impl Writer {
    pub fn add(&self, turn: Arc<OpenTurn>) {
        let mut open = lock(&self.open);
        open.push(turn);
        if open.len() == 1 {
            self.no_longer_idle.notify_one();
        }
    }

    /// For a turn that has become urgent.
    pub fn wake(&self) {
        self.wanted.notify_one();
    }

    pub async fn run(&self, sessions: &A2aSessions) {
        loop {
            if lock(&self.open).is_empty() {
                self.no_longer_idle.notified().await;
            }
            let _ = timeout(WATCHED_INTERVAL, self.wanted.notified()).await;
            // What fails is kept for the next time.
            if self.write(sessions).await.is_err() {
                sleep(RETRY).await;
            }
        }
    }

    /// Leaves the turns that are still passing to the other replicas.
    pub async fn flush(&self, sessions: &A2aSessions) {
        for turn in lock(&self.open).iter() {
            let mut turn = lock(&turn.state);
            (turn.ending, turn.is_urgent) = (turn.ending.or(Some(Ending::Unfinished)), true);
        }
        while self.write(sessions).await == Ok(true) {}
    }

    /// Says whether there was anything to do.
    async fn write(&self, sessions: &A2aSessions) -> Result<bool, Refusal> {
        let mut watched = self.watched.lock().await;
        let open = lock(&self.open).clone();
        let (mut batch, mut updates, mut discarded) = (Vec::new(), Vec::new(), Vec::new());
        let (mut size, mut has_changes) = (0, false);
        for open in open {
            let mut turn = lock(&open.state);
            let is_changed = turn.written.0 != turn.row.revision;
            has_changes |= is_changed;
            if !is_due(&turn, &watched) || size > MAX_BATCH {
                continue;
            }
            turn.is_urgent = turn.ending.is_some();
            let (row, ending) = (&turn.row, turn.ending);
            if ending == Some(Ending::Discarded) {
                discarded.push((row.turn.id, row.sent_at));
            } else {
                let answer = is_changed.then(|| serde_json::to_string(&row.turn.answer).unwrap_or_default());
                size += answer.as_ref().map_or(0, String::len);
                updates.push(TurnUpdate {
                    id: row.turn.id,
                    sent_at: row.sent_at,
                    revision: row.revision,
                    session: turn.session.clone(),
                    task: row.turn.task.clone(),
                    answer,
                    passing: ending.is_none(),
                    due_in: ending.map_or(Some(LEASE), |ending| (ending == Ending::Unfinished).then_some(FIRST_LOOK)),
                });
            }
            batch.push((Arc::clone(&open), row.revision, ending.is_some()));
        }
        // Also with nothing to write, to learn whether a turn that has changed is watched by now.
        if batch.is_empty() && !has_changes {
            return Ok(false);
        }
        *watched = sessions.write_turns(&updates, &discarded).await?;
        let mut ended = HashSet::new();
        for (open, revision, has_ended) in &batch {
            let mut turn = lock(&open.state);
            turn.written = (*revision, Instant::now());
            if *has_ended {
                ended.insert(Arc::as_ptr(open).addr());
                open.stored.notify_one();
            }
        }
        lock(&self.open).retain(|open| !ended.contains(&Arc::as_ptr(open).addr()));
        // Those that did not fit go first next time.
        if size > MAX_BATCH {
            let mut open = lock(&self.open);
            let written = batch.len().min(open.len());
            open.rotate_left(written);
            self.wake();
        }
        Ok(true)
    }
}
