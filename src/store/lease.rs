//! What lets a cache have no grace period.
//!
//! Every transaction that takes access away raises one counter, and logs which keys it has changed. A replica trusts
//! its cache for [`TERM`] from the moment it last *sent* a query for that counter, and only for entries read since their
//! key last changed. The call that took access away answers [`TERM`] after its commit: by then each replica has seen
//! the change or stopped trusting its cache.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use ring::digest::{SHA256, digest};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep};

use crate::model::Refusal;

/// Part of the protocol between replicas: no release may trust its cache for longer.
const TERM: Duration = Duration::from_millis(250);
/// Allows for clocks that run at slightly different rates.
const DRIFT: Duration = Duration::from_millis(5);

/// Counts the times that this process has learnt of changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Generation(pub(super) u64);

const SLOTS: usize = 1 << 14;

/// Stands for a key, and for the few others that are evicted with it. `share_proxy.slot_of` gives the same.
#[derive(Clone, Copy)]
pub(super) struct Slot(u16);

impl Slot {
    pub(super) fn of(kind: &str, key: &str) -> Self {
        let digest = digest(&SHA256, [kind, " ", key].concat().as_bytes());
        Self(digest.as_ref().first_chunk().map_or(0, |start| u16::from_be_bytes(*start) >> 2))
    }
}

/// The generation in which each slot last changed, and that in which all did.
pub(super) struct Changes {
    slots: Box<[AtomicU64]>,
    all: AtomicU64,
}

impl Default for Changes {
    fn default() -> Self {
        Self { slots: (0..SLOTS).map(|_| AtomicU64::new(0)).collect(), all: AtomicU64::new(0) }
    }
}

impl Changes {
    /// Any number that is no slot's stands for all.
    pub(super) fn note(&self, slot: i32, generation: Generation) {
        let slot = usize::try_from(slot).ok().and_then(|slot| self.slots.get(slot));
        slot.unwrap_or(&self.all).store(generation.0, Ordering::Release);
    }

    pub(super) fn last_of(&self, Slot(slot): Slot) -> Generation {
        Generation(self.slots[usize::from(slot)].load(Ordering::Acquire).max(self.all.load(Ordering::Acquire)))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) enum LeaseState {
    #[default]
    Down,
    Up {
        generation: Generation,
        sent: Instant,
    },
}

#[derive(Default)]
pub struct Lease {
    pub(super) state: watch::Sender<LeaseState>,
    pub(super) changes: Changes,
    /// Whether anyone has relied on the lease since it was last renewed.
    pub(super) used: AtomicBool,
    pub(super) wanted: Notify,
    /// Counts the times that another database has taken the place of ours: by a restart, a failover or a restore.
    pub(super) incarnation: AtomicU64,
    /// Each empties a cache then.
    pub(super) forgetters: Mutex<Vec<Box<dyn Fn() + Send>>>,
}

/// Waits until no replica can still admit what the caller has just committed away.
pub async fn wait_for_expiry() {
    sleep(TERM + DRIFT).await;
}

impl Lease {
    pub fn is_up(&self) -> bool {
        matches!(*self.state.borrow(), LeaseState::Up { .. })
    }

    /// The generation that reflects every revocation that had returned when this was called.
    pub async fn confirm(&self) -> Result<Generation, Refusal> {
        let now = Instant::now();
        self.used.store(true, Ordering::Relaxed);
        self.renewed(|sent| sent + TERM > now).await
    }

    /// Whether Postgres answers a query sent from now on.
    pub async fn answers_now(&self) -> bool {
        let now = Instant::now();
        self.renewed(|sent| sent >= now).await.is_ok()
    }

    async fn renewed(&self, recent: impl Fn(Instant) -> bool) -> Result<Generation, Refusal> {
        let settled = |state: &LeaseState| match *state {
            LeaseState::Down => true,
            LeaseState::Up { sent, .. } => recent(sent),
        };
        let mut state = *self.state.borrow();
        if !settled(&state) {
            self.wanted.notify_one();
            state = self.state.subscribe().wait_for(settled).await.map_or(LeaseState::Down, |state| *state);
        }
        match state {
            LeaseState::Up { generation, .. } => Ok(generation),
            LeaseState::Down => Err(Refusal::database_unavailable()),
        }
    }
}
