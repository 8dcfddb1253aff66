//! The pool and the caches. Each other file adds the statements for one subject.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use chrono::{DateTime, Utc};
use moka::future::Cache;
use tokio::sync::{Mutex, Semaphore, SemaphorePermit, watch};
use tokio::time::Instant;

use super::audit_entry::{Listeners, Trail};
use super::cache::LeasedCache;
use super::lease::Lease;
use super::link_loader::LinkLoader;
use super::postgres::Database;
use super::renewer::Start;
use super::tally::Tallies;
use crate::model::{
    AgentRef, AgentRules, Guard, PasscodeHash, Profile, Refusal, SessionId, Token, TokenEnd, TokenState, UserId,
};
use crate::runtime::lock::lock;
use crate::runtime::metrics::METRICS;

/// A look-up of more keys than this is large, and only so many of those run at once.
const LARGE_LOOKUP: usize = 64;

/// A link's id, when it was made, and its visitor unless that is a guest. After a restore, the id alone may be another link's.
pub type Visit = (i64, DateTime<Utc>, Option<UserId>);

pub struct Store {
    pub(super) database: Database,
    pub(super) link_loader: LinkLoader,
    pub(super) lease: Arc<Lease>,
    pub(super) start: watch::Receiver<Start>,
    pub(super) links: LeasedCache<Token, TokenState>,
    pub(super) guards: LeasedCache<SessionId, Option<Guard>>,
    pub(super) agents: LeasedCache<AgentRef, Arc<AgentRules>>,
    pub(super) logins: LeasedCache<UserId, Arc<Profile>>,
    pub(super) unlocks: Cache<(UserId, PasscodeHash), ()>,
    pub(super) token_ends: Cache<TokenEnd, bool>,
    /// The keys that were over their rate limit a moment ago, and until when.
    pub(super) over_limit: Cache<String, Instant>,
    pub(super) visits: Arc<Tallies<Visit>>,
    pub(super) trail: Trail,
    pub(super) listeners: Mutex<Option<Listeners>>,
    pub(super) large_lookups: Semaphore,
}

impl Store {
    pub fn is_up(&self) -> bool {
        self.lease.is_up()
    }

    /// It moves on when another database takes the place of ours.
    pub fn incarnation(&self) -> u64 {
        self.lease.incarnation.load(Ordering::Relaxed)
    }

    /// Has a cache emptied then.
    pub fn forget_with_database<K, V>(&self, cache: &Cache<K, V>)
    where
        K: Eq + Hash + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let cache = cache.clone();
        self.with_another_database(move || cache.invalidate_all());
    }

    pub(super) fn with_another_database(&self, forget: impl Fn() + Send + 'static) {
        lock(&self.lease.forgetters).push(Box::new(forget));
    }

    pub fn report_metrics(&self) {
        METRICS.database_up.set(self.is_up().into());
        self.database.report_pool();
    }

    /// Keeps the look-ups that a body can ask for from taking the whole pool.
    pub(super) async fn queue_if_large(&self, keys: usize) -> Option<SemaphorePermit<'_>> {
        if keys > LARGE_LOOKUP { self.large_lookups.acquire().await.ok() } else { None }
    }

    /// Fails promptly if Postgres is away.
    pub async fn reachable(&self) -> Result<(), Refusal> {
        self.lease.confirm().await.map(drop)
    }
}
