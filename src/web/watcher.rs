//! Follows a session on its backend, once for all its viewers on this replica.
//!
//! What viewers get is always a task as the backend stores it. The agent's stream only says when
//! to look again, so joining it late or losing it can cause no gap and no repeat.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use http::HeaderMap;
use serde_json::Value;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::render::Shown;
use crate::app::App;
use crate::backend::{Listed, Voice};
use crate::ids::{SessionId, TaskId, UserId};
use crate::model::Session;
use crate::policy::Admission;
use crate::refusal::Refusal;
use crate::transcript::{Turn, draft_piece, is_finished, is_running};

/// How often the session is checked for new turns, and a running task that sends no events is read.
const POLL: Duration = Duration::from_millis(300);
/// The shortest time between two readings of a running task.
const PACE: Duration = Duration::from_millis(40);
/// How often all is read again though nothing seems to have changed.
const FULL_INTERVAL: Duration = Duration::from_secs(10);
/// How long to wait before opening a task's stream again.
const RESUBSCRIBE: Duration = Duration::from_secs(3);
const MAX_DRAFT: usize = 256 * 1024;
/// Each holds a conversation in memory.
const MAX_WATCHED: usize = 500;

#[derive(Clone, Default)]
pub enum State {
    #[default]
    Loading,
    Failed(Refusal),
    Ready(Arc<[Arc<Shown>]>),
}

type Key = (UserId, SessionId, DateTime<Utc>);

#[derive(Default)]
pub struct Watchers(Mutex<HashMap<Key, watch::Sender<State>>>);

impl Watchers {
    fn lock(&self) -> MutexGuard<'_, HashMap<Key, watch::Sender<State>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The session of a link, as it changes. Whether a viewer may go on seeing it is theirs to check.
pub fn watch(app: &Arc<App>, admission: &Admission) -> Result<watch::Receiver<State>, Refusal> {
    let link = admission.link();
    let key = (link.owner.clone(), link.session.clone(), link.session_created_at);
    let mut watchers = app.watchers.lock();
    if let Some(sender) = watchers.get(&key) {
        return Ok(sender.subscribe());
    }
    if watchers.len() >= MAX_WATCHED {
        return Err(Refusal::rate_limited("conversations being watched right now", 10));
    }
    let (sender, receiver) = watch::channel(State::Loading);
    watchers.insert(key.clone(), sender.clone());
    let watcher =
        Watcher { app: Arc::clone(app), admission: admission.clone(), turns: Vec::new(), read: None, stream: None };
    tokio::spawn(watcher.run(key, sender));
    Ok(receiver)
}

/// The stream of the newest running task.
struct Followed {
    task: TaskId,
    since: Instant,
    draft: Arc<Mutex<String>>,
    /// Closes the stream when dropped.
    reader: JoinSet<()>,
}

struct Watcher {
    app: Arc<App>,
    admission: Admission,
    turns: Vec<Arc<Shown>>,
    /// The session's `updated_at` when all was last read, and when that may next be done.
    read: Option<(Value, Instant)>,
    stream: Option<Followed>,
}

impl Watcher {
    async fn run(mut self, key: Key, sender: watch::Sender<State>) {
        let bell = Arc::new(Notify::new());
        loop {
            let outcome = self.look(&bell).await;
            sender.send_if_modified(|state| {
                let same = |old: &[Arc<Shown>]| {
                    old.len() == self.turns.len() && old.iter().zip(&self.turns).all(|(a, b)| Arc::ptr_eq(a, b))
                };
                *state = match (&*state, &outcome) {
                    (State::Ready(old), Ok(())) if same(old) => return false,
                    (_, Ok(())) => State::Ready(self.turns.as_slice().into()),
                    (_, Err(refusal)) => State::Failed(refusal.clone()),
                };
                true
            });
            sleep(if outcome.is_ok() { PACE } else { POLL }).await;
            let _ = timeout(POLL, bell.notified()).await;
            // Under the lock, so that nobody subscribes to a watcher that is leaving.
            let mut watchers = self.app.watchers.lock();
            if sender.receiver_count() == 0 {
                watchers.remove(&key);
                return;
            }
        }
    }

    async fn look(&mut self, bell: &Arc<Notify>) -> Result<(), Refusal> {
        let session = self.app.live.session(&self.admission).await?;
        let voice = self.app.backend.speak_as(self.admission.mandate(), &HeaderMap::new())?;
        let (updated, began) = (&session.json["updated_at"], Instant::now());
        let due = |(seen, next): &(Value, Instant)| began >= *next && seen != updated || began >= *next + FULL_INTERVAL;
        if self.read.as_ref().is_none_or(due) {
            self.read_all(&session, &voice).await?;
            // A long history must not keep the backend busy.
            self.read = Some((updated.clone(), Instant::now() + began.elapsed() * 4));
        } else if let Some(followed) = &self.stream
            && let Some(task) = self.app.backend.task(&session, &followed.task, &voice).await?
            && let Some(index) = self.turns.iter().position(|shown| shown.turn.id == followed.task.as_str())
        {
            self.turns[index] = self.shown(&task, self.turns.get(index));
        }
        self.follow(session, voice, bell);
        Ok(())
    }

    async fn read_all(&mut self, session: &Session, voice: &Voice) -> Result<(), Refusal> {
        let known: HashMap<&str, &Arc<Shown>> =
            self.turns.iter().map(|shown| (shown.turn.id.as_str(), shown)).collect();
        let settled: HashSet<&str> =
            known.iter().filter(|(_, shown)| is_finished(&shown.turn.state)).map(|(id, _)| *id).collect();
        let listed = self.app.backend.tasks_except(session, &settled, voice).await?;
        let turn = |listed: &Listed| match listed {
            Listed::Settled(id) => known.get(id.as_str()).copied().cloned(),
            Listed::Task(task) => Some(self.shown(task, task["id"].as_str().and_then(|id| known.get(id).copied()))),
        };
        self.turns = listed.iter().filter_map(turn).collect();
        Ok(())
    }

    /// Keeps the old turn, and so its rendering, if nothing has changed.
    fn shown(&self, task: &Value, old: Option<&Arc<Shown>>) -> Arc<Shown> {
        let turn = Turn::of(task);
        let followed =
            self.stream.as_ref().filter(|followed| followed.task.as_str() == turn.id && is_running(&turn.state));
        let mut draft =
            followed.map(|it| it.draft.lock().unwrap_or_else(PoisonError::into_inner).clone()).unwrap_or_default();
        if turn.ends_with_text(&draft) {
            draft.clear();
        }
        old.filter(|old| old.turn == turn && old.draft == draft)
            .cloned()
            .unwrap_or_else(|| Arc::new(Shown::new(turn, draft)))
    }

    fn follow(&mut self, session: Arc<Session>, voice: Voice, bell: &Arc<Notify>) {
        let running = self.turns.iter().rev().find(|shown| is_running(&shown.turn.state));
        let Some(task) = running.and_then(|shown| TaskId::parse(&shown.turn.id).ok()) else {
            return self.stream = None;
        };
        if let Some(followed) = self.stream.as_mut().filter(|followed| followed.task == task) {
            followed.reader.try_join_next();
            if !followed.reader.is_empty() || followed.since.elapsed() < RESUBSCRIBE {
                return;
            }
        }
        let (draft, mut reader) = (Arc::new(Mutex::new(String::new())), JoinSet::new());
        let (backend, bell, written, id) =
            (Arc::clone(&self.app.backend), Arc::clone(bell), Arc::clone(&draft), task.clone());
        reader.spawn(async move {
            let mut on_event = |event: &Value| {
                let mut draft = written.lock().unwrap_or_else(PoisonError::into_inner);
                match draft_piece(event) {
                    Some(piece) if draft.len() + piece.len() <= MAX_DRAFT => draft.push_str(&piece),
                    Some(_) => {}
                    None => draft.clear(),
                }
                bell.notify_one();
            };
            // An agent that cannot be subscribed to is still polled.
            let _ = backend.subscribe(&session, &id, &voice, &mut on_event).await;
            bell.notify_one();
        });
        self.stream = Some(Followed { task, since: Instant::now(), draft, reader });
    }
}
