//! Follows a session on its backend, once for all its viewers on this replica.
//!
//! What viewers get is always a task as the backend stores it. A stream that passes through this
//! replica only says when to look again, so joining it late or losing it can cause no gap and no repeat.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::live_sessions::LiveSessions;
use super::live_text::{LiveText, Subscriber};
use super::token_mask::{mask_text, mask_value};
use super::watched::{WatchState, WatchedTurn};
use crate::backend::{Backend, Credentials, Listed};
use crate::conversation::Turn;
use crate::model::json::Json;
use crate::model::{Holder, Refusal, Session, SessionId, TaskId, UserId, is_finished, is_running};
use crate::policy::Admission;
use crate::runtime::quota::{Quota, Reservation};
use crate::store::Store;

/// How often the session is checked for new turns, and a running task whose events do not pass here is read.
const POLL: Duration = Duration::from_millis(300);
/// The shortest time between two readings of a running task.
const PACE: Duration = Duration::from_millis(40);
/// How often all is read again though nothing seems to have changed.
const FULL_INTERVAL: Duration = Duration::from_secs(10);
/// Each holds a conversation in memory. They count against their owners, since a visitor can
/// watch only what was shared with them.
const MAX_WATCHED: u64 = 1000;

type Key = (UserId, SessionId, DateTime<Utc>);

pub struct Watchers {
    store: Arc<Store>,
    backend: Backend,
    live_sessions: Arc<LiveSessions>,
    live_text: Arc<LiveText>,
    running: Mutex<HashMap<Key, watch::Sender<WatchState>>>,
    quota: Arc<Quota>,
}

impl Watchers {
    pub fn new(
        store: Arc<Store>,
        backend: Backend,
        live_sessions: Arc<LiveSessions>,
        live_text: Arc<LiveText>,
    ) -> Self {
        Self { store, backend, live_sessions, live_text, running: Mutex::default(), quota: Quota::new(MAX_WATCHED, 1) }
    }

    /// The session of a link, as it changes. Whether a viewer may go on seeing it is theirs to check.
    pub fn watch(self: &Arc<Self>, admission: &Admission) -> Result<watch::Receiver<WatchState>, Refusal> {
        let link = admission.link();
        let key = (link.owner.clone(), link.session.clone(), link.session_created_at);
        let mut watchers = self.lock();
        if let Some(sender) = watchers.get(&key) {
            return Ok(sender.subscribe());
        }
        let reservation = self.quota.take_one(Holder::User(link.owner.clone()));
        let _reservation =
            reservation.ok_or_else(|| Refusal::rate_limited("conversations being watched right now", 10))?;
        let (sender, receiver) = watch::channel(WatchState::Loading);
        watchers.insert(key.clone(), sender.clone());
        let subscriber = self.live_text.subscribe(&link.owner, &link.session);
        let watcher = Watcher {
            all: Arc::clone(self),
            admission: admission.clone(),
            turns: Vec::new(),
            read: None,
            subscriber,
            _reservation,
        };
        tokio::spawn(watcher.run(key, sender));
        Ok(receiver)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Key, watch::Sender<WatchState>>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Watcher {
    all: Arc<Watchers>,
    admission: Admission,
    turns: Vec<Arc<WatchedTurn>>,
    /// The session's `updated_at` when all was last read, and when that may next be done.
    read: Option<(Value, Instant)>,
    subscriber: Arc<Subscriber>,
    _reservation: Reservation,
}

impl Watcher {
    async fn run(mut self, key: Key, sender: watch::Sender<WatchState>) {
        loop {
            let outcome = self.look().await;
            sender.send_if_modified(|state| {
                let same = |old: &[Arc<WatchedTurn>]| {
                    old.len() == self.turns.len() && old.iter().zip(&self.turns).all(|(a, b)| Arc::ptr_eq(a, b))
                };
                *state = match (&*state, &outcome) {
                    (WatchState::Ready(old), Ok(())) if same(old) => return false,
                    (_, Ok(())) => WatchState::Ready(self.turns.as_slice().into()),
                    (_, Err(refusal)) => WatchState::Failed(refusal.clone()),
                };
                true
            });
            sleep(if outcome.is_ok() { PACE } else { POLL }).await;
            let _ = timeout(POLL, self.subscriber.on_event.notified()).await;
            // Under the lock, so that nobody subscribes to a watcher that is leaving.
            let mut watchers = self.all.lock();
            if sender.receiver_count() == 0 {
                watchers.remove(&key);
                return;
            }
        }
    }

    async fn look(&mut self) -> Result<(), Refusal> {
        let session = self.all.live_sessions.session(&self.admission).await?;
        let credentials = self.all.backend.sessions.impersonate(self.admission.principal(), None)?;
        let (updated, began) = (&session.json["updated_at"], Instant::now());
        let due = |(seen, next): &(Value, Instant)| began >= *next && seen != updated || began >= *next + FULL_INTERVAL;
        if self.read.as_ref().is_none_or(due) {
            self.read_all(&session, &credentials).await?;
            // A long history must not keep the backend busy.
            self.read = Some((updated.clone(), Instant::now() + began.elapsed() * 4));
        } else if let Some(index) = self.turns.iter().rposition(|shown| is_running(&shown.turn.state))
            && let Ok(id) = TaskId::parse(&self.turns[index].turn.id)
            && let Some(task) = self.all.backend.tasks.get(&session, &id, &credentials).await?
        {
            self.turns[index] = self.shown(&task, self.turns.get(index)).await?;
        }
        Ok(())
    }

    async fn read_all(&mut self, session: &Session, credentials: &Credentials) -> Result<(), Refusal> {
        let known: HashMap<&str, &Arc<WatchedTurn>> =
            self.turns.iter().map(|shown| (shown.turn.id.as_str(), shown)).collect();
        let settled: HashSet<&str> =
            known.iter().filter(|(_, shown)| is_finished(&shown.turn.state)).map(|(id, _)| *id).collect();
        let mut turns = Vec::new();
        for listed in self.all.backend.tasks.list_except(session, &settled, credentials).await? {
            match listed {
                Listed::Settled(id) => turns.extend(known.get(id.as_str()).copied().cloned()),
                Listed::Task(task) => {
                    let old = task.node().get("id").text().and_then(|id| known.get(&*id).copied());
                    turns.push(self.shown(&task, old).await?);
                }
            }
        }
        self.turns = turns;
        Ok(())
    }

    /// Keeps the old turn, and so its rendering, if nothing has changed.
    async fn shown(&self, task: &Json, old: Option<&Arc<WatchedTurn>>) -> Result<Arc<WatchedTurn>, Refusal> {
        let turn = Turn::of(task.node());
        let mut draft = if is_running(&turn.state) { self.subscriber.draft(&turn.id) } else { String::new() };
        if turn.ends_with_text(&draft) {
            draft.clear();
        }
        if let Some(same) = old.filter(|old| old.turn == turn && old.draft == draft) {
            return Ok(Arc::clone(same));
        }
        let store = &self.all.store;
        let (turn, draft) = (mask_value(store, turn).await?, mask_text(store, draft).await?);
        Ok(old
            .filter(|old| old.turn == turn && old.draft == draft)
            .cloned()
            .unwrap_or_else(|| Arc::new(WatchedTurn::new(turn, draft))))
    }
}
