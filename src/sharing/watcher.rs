//! Follows a session's feed, once for all its viewers on this replica, and masks the tokens in it for all but its owner.
//!
//! What viewers get is always whole turns, so joining late or losing a stream can cause no gap and no repeat.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use super::live_sessions::{LastFound, LiveSessions};
use super::live_text::{LiveText, Subscriber};
use super::token_mask::{mask_text, mask_value};
use super::watched::{WatchState, WatchedTurn};
use crate::backend::{Backend, Feed};
use crate::conversation::Turn;
use crate::model::{AgentRef, Holder, Refusal, is_running};
use crate::policy::Access;
use crate::runtime::lock::lock;
use crate::runtime::quota::{Quota, Reservation};
use crate::store::{SessionKey, Store};

/// The shortest time between two readings, and that after one that failed.
const PACE: Duration = Duration::from_millis(40);
const RETRY: Duration = Duration::from_millis(300);
/// Each holds a conversation in memory. They count against their owners, since a visitor can
/// watch only what was shared with them.
const MAX_WATCHED: u64 = 1000;

/// The session, its agent, and whether tokens are masked.
type Key = (SessionKey, Option<AgentRef>, bool);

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

    /// A session as it changes. Whether a viewer may go on seeing it is theirs to check.
    pub fn watch(self: &Arc<Self>, access: &Access, masks: bool) -> Result<watch::Receiver<WatchState>, Refusal> {
        let scope = access.scope();
        let (owner, id) = (scope.owner.user(), scope.id);
        let key = ((owner.clone(), id.clone(), scope.created_at), scope.agent.cloned(), masks);
        let mut watchers = self.lock();
        if let Some(sender) = watchers.get(&key) {
            return Ok(sender.subscribe());
        }
        let reservation = self.quota.take_one(Holder::User(owner.clone()));
        let _reservation =
            reservation.ok_or_else(|| Refusal::rate_limited("conversations being watched right now", 10))?;
        let (sender, receiver) = watch::channel(WatchState::Loading);
        watchers.insert(key.clone(), sender.clone());
        let subscriber = self.live_text.subscribe(owner, id);
        let watcher = Watcher {
            all: Arc::clone(self),
            access: access.clone(),
            masks,
            session: LastFound::default(),
            feed: Arc::clone(&self.backend.turns).feed(id),
            incarnation: self.store.incarnation(),
            turns: Vec::new(),
            subscriber,
            _reservation,
        };
        tokio::spawn(watcher.run(key, sender));
        Ok(receiver)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Key, watch::Sender<WatchState>>> {
        lock(&self.running)
    }
}

struct Watcher {
    all: Arc<Watchers>,
    access: Access,
    masks: bool,
    session: LastFound,
    feed: Box<dyn Feed>,
    /// Which database the feed has read from.
    incarnation: u64,
    turns: Vec<Shown>,
    subscriber: Arc<Subscriber>,
    _reservation: Reservation,
}

/// A turn and its draft as they were read, and what viewers get of them.
#[derive(Clone)]
struct Shown {
    turn: Arc<Turn>,
    draft: String,
    masked: Arc<WatchedTurn>,
}

impl Watcher {
    async fn run(mut self, key: Key, sender: watch::Sender<WatchState>) {
        loop {
            let outcome = self.look().await;
            sender.send_if_modified(|state| {
                let turns = self.turns.iter().map(|shown| &shown.masked);
                let same = |old: &[Arc<WatchedTurn>]| old.iter().map(Arc::as_ptr).eq(turns.clone().map(Arc::as_ptr));
                *state = match (&*state, &outcome) {
                    (WatchState::Ready(old), Ok(())) if same(old) => return false,
                    (_, Ok(())) => WatchState::Ready(turns.cloned().collect()),
                    (_, Err(refusal)) => WatchState::Failed(refusal.clone()),
                };
                true
            });
            let (feed, subscriber) = (&mut self.feed, &self.subscriber);
            let news = async {
                if outcome.is_err() {
                    return sleep(RETRY).await;
                }
                sleep(PACE).await;
                tokio::select! {
                    () = feed.changed() => {}
                    () = subscriber.on_event.notified() => {}
                }
            };
            tokio::select! {
                () = news => {}
                () = sender.closed() => {}
            }
            // Under the lock, so that nobody subscribes to a watcher that is leaving.
            let mut watchers = self.all.lock();
            if sender.receiver_count() == 0 {
                watchers.remove(&key);
                return;
            }
        }
    }

    async fn look(&mut self) -> Result<(), Refusal> {
        let session = self.all.live_sessions.again(self.access.scope(), &self.session).await?;
        let credentials = self.all.backend.sessions.impersonate(self.access.scope().owner, None)?;
        if std::mem::replace(&mut self.incarnation, self.all.store.incarnation()) != self.incarnation {
            self.feed = Arc::clone(&self.all.backend.turns).feed(&session.id);
        }
        let read = self.feed.read(&session, &credentials).await?;
        let known: HashMap<usize, &Shown> =
            self.turns.iter().map(|shown| (Arc::as_ptr(&shown.turn).addr(), shown)).collect();
        let mut turns = Vec::with_capacity(read.len());
        for turn in read {
            let mut draft = if is_running(&turn.state) { self.subscriber.draft(&turn.id) } else { String::new() };
            if turn.ends_with_text(&draft) {
                draft.clear();
            }
            // One that has not changed keeps its rendering.
            turns.push(match known.get(&Arc::as_ptr(&turn).addr()).filter(|known| known.draft == draft) {
                Some(&known) => known.clone(),
                None => {
                    let (store, mut shown, mut text) = (&self.all.store, Turn::clone(&turn), draft.clone());
                    if self.masks {
                        (shown, text) = (mask_value(store, shown).await?, mask_text(store, text).await?);
                    }
                    let masked = WatchedTurn::new(shown, text);
                    Shown { turn, draft, masked: Arc::new(masked) }
                }
            });
        }
        self.turns = turns;
        Ok(())
    }
}
