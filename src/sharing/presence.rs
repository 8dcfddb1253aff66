//! Tells an owner who has their session's page open. A replica takes at most two statements a second for all of it.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use crate::model::{Refusal, UserId, random_uuid};
use crate::runtime::lock::lock;
use crate::store::{SessionKey, Store, Viewers};

const INTERVAL: Duration = Duration::from_secs(1);
/// How often a replica says again who is there, and how long that counts if it dies.
const RENEWAL: Duration = Duration::from_secs(5);
const LASTING: Duration = Duration::from_secs(15);
/// The most people whom one replica names for one session.
const MAX_NAMED: usize = 100;

pub struct Presence {
    store: Arc<Store>,
    replica: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// How many pages each visitor has open. `None` stands for all guests.
    pages: HashMap<SessionKey, HashMap<Option<UserId>, u64>>,
    changed: HashSet<SessionKey>,
    owners: HashMap<SessionKey, watch::Sender<Viewers>>,
}

/// A visitor's open page, until it is dropped.
pub struct OpenPage {
    presence: Arc<Presence>,
    session: SessionKey,
    visitor: Option<UserId>,
}

impl Presence {
    pub fn new(store: Arc<Store>) -> Result<Self, Refusal> {
        Ok(Self { store, replica: random_uuid()?, state: Mutex::default() })
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn open_page(self: &Arc<Self>, session: SessionKey, visitor: Option<UserId>) -> OpenPage {
        let mut state = self.lock();
        *state.pages.entry(session.clone()).or_default().entry(visitor.clone()).or_default() += 1;
        state.changed.insert(session.clone());
        OpenPage { presence: Arc::clone(self), session, visitor }
    }

    pub fn watch(&self, session: SessionKey) -> watch::Receiver<Viewers> {
        self.lock().owners.entry(session).or_default().subscribe()
    }

    pub async fn run(self: Arc<Self>) {
        let mut renewed = Instant::now();
        loop {
            sleep(INTERVAL).await;
            let renews = renewed.elapsed() >= RENEWAL;
            renewed = if renews { Instant::now() } else { renewed };
            // What fails is made good by the next renewal, or runs out.
            let _ = self.write(renews).await;
            let _ = self.read().await;
        }
    }

    async fn write(&self, all: bool) -> Result<(), Refusal> {
        let rows = {
            let mut state = self.lock();
            let mut sessions = std::mem::take(&mut state.changed);
            sessions.extend(state.pages.keys().filter(|_| all).cloned());
            let viewers = |pages: &HashMap<Option<UserId>, u64>| Viewers {
                people: pages.keys().flatten().take(MAX_NAMED).map(|user| user.as_str().to_owned()).collect(),
                guests: pages.get(&None).copied().unwrap_or(0),
            };
            let row = |session| (state.pages.get(&session).map(viewers).unwrap_or_default(), session);
            Vec::from_iter(sessions.into_iter().map(row).map(|(viewers, session)| (session, viewers)))
        };
        if rows.is_empty() { Ok(()) } else { self.store.write_presence(&self.replica, &rows, LASTING).await }
    }

    async fn read(&self) -> Result<(), Refusal> {
        let (sessions, senders): (Vec<_>, Vec<_>) = {
            let mut state = self.lock();
            state.owners.retain(|_, sender| sender.receiver_count() > 0);
            state.owners.clone().into_iter().unzip()
        };
        if !sessions.is_empty() {
            for (sender, now) in senders.iter().zip(self.store.presence(&sessions).await?) {
                sender.send_if_modified(|before| std::mem::replace(before, now) != *before);
            }
        }
        Ok(())
    }
}

impl Drop for OpenPage {
    fn drop(&mut self) {
        let mut state = self.presence.lock();
        state.changed.insert(self.session.clone());
        let Some(pages) = state.pages.get_mut(&self.session) else { return };
        match pages.get_mut(&self.visitor) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(pages.remove(&self.visitor)),
        }
        if pages.is_empty() {
            state.pages.remove(&self.session);
        }
    }
}
