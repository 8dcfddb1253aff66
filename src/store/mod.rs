//! Our own state in Postgres, and the caches in front of it.

mod a2a_claims;
mod a2a_sessions;
mod address;
mod agents;
mod audit;
mod changes;
mod connection;
mod database;
mod finder;
mod forks;
mod guards;
mod import;
mod lease;
mod link_changes;
mod links;
mod migrations;
mod operator;
mod private;
mod rates;
mod sweep;
mod tally;
mod tls;
mod token_ends;
mod turns;
mod unlocks;
mod visits;

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use tokio::sync::{Semaphore, SemaphorePermit, broadcast};
use tokio::time::Instant;

pub use a2a_sessions::A2aSessions;
pub use address::Address;
pub use agents::AgentChange;
pub use audit::{Action, Actor, AuditFilter};
pub use changes::Change;
pub use connection::{Connection, configured_address};
use database::Database;
use lease::{Generation, Lease};
pub use links::Page;
pub use migrations::rehearse;
pub use operator::LinkFilter;
use tally::Tallies;
pub use token_ends::TokenEnd;

use crate::ids::{AgentRef, SessionId, Token, UserId};
use crate::metrics::METRICS;
use crate::model::{AgentRules, Guard, Holding, PasscodeHash, Profile};
use crate::refusal::Refusal;

/// The most entries in each other cache than that of links.
pub const CACHE_ENTRIES: u64 = 50_000;
/// A look-up of more keys than this is large, and only so many of those run at once.
const LARGE_LOOKUP: usize = 64;
const LARGE_LOOKUPS_AT_ONCE: usize = 2;
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

pub struct Store {
    database: Database,
    finder: finder::Finder,
    lease: Arc<Lease>,
    links: Cache<Token, (Generation, Holding)>,
    guards: Cache<SessionId, (Generation, Option<Guard>)>,
    agents: Cache<AgentRef, (Generation, Arc<AgentRules>)>,
    logins: Cache<UserId, (Generation, Arc<Profile>)>,
    unlocks: Cache<(UserId, PasscodeHash), ()>,
    token_ends: Cache<TokenEnd, bool>,
    /// The keys that were over their rate limit a moment ago, and until when.
    over_limit: Cache<String, Instant>,
    visits: Tallies<visits::Visit>,
    trail: audit::Trail,
    changes: broadcast::Sender<Arc<Change>>,
    large_lookups: Semaphore,
}

impl Store {
    /// Connects and migrates. A server that is away is waited for in the background, since the
    /// backend must stay reachable without it; one that turns us down is an error.
    pub async fn open(address: &Address, cached_links: u64) -> anyhow::Result<Arc<Self>> {
        let database = Database::new(address, database::POOL_SIZE)?;
        let store = Arc::new(Self {
            lease: Lease::start(address).await?,
            finder: finder::Finder::start(database.clone()),
            database,
            links: Cache::new(cached_links),
            guards: Cache::new(CACHE_ENTRIES),
            agents: Cache::new(CACHE_ENTRIES / 10),
            logins: Cache::new(CACHE_ENTRIES / 10),
            unlocks: Cache::new(CACHE_ENTRIES),
            token_ends: Cache::builder().max_capacity(CACHE_ENTRIES / 5).time_to_live(Duration::from_secs(60)).build(),
            over_limit: Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(Duration::from_secs(1)).build(),
            visits: Tallies::new(),
            trail: audit::Trail::new(),
            changes: broadcast::Sender::new(changes::BACKLOG),
            large_lookups: Semaphore::new(LARGE_LOOKUPS_AT_ONCE),
        });
        tokio::spawn(Arc::clone(&store).keep_flushing());
        tokio::spawn(Arc::clone(&store).keep_reading_changes());
        Ok(store)
    }

    async fn keep_flushing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(FLUSH_INTERVAL).await;
            self.flush().await;
        }
    }

    /// Writes the counts that have built up.
    pub async fn flush(&self) {
        if self.is_up() {
            self.flush_visits().await;
            self.flush_audit().await;
        }
    }

    pub fn is_up(&self) -> bool {
        self.lease.is_up()
    }

    pub fn report_metrics(&self) {
        METRICS.database_up.set(self.is_up().into());
        self.database.report_pool();
    }

    /// Keeps the look-ups that a body can ask for from taking the whole pool.
    async fn queue_if_large(&self, keys: usize) -> Option<SemaphorePermit<'_>> {
        if keys > LARGE_LOOKUP { self.large_lookups.acquire().await.ok() } else { None }
    }

    /// Fails promptly if Postgres is away.
    pub async fn reachable(&self) -> Result<(), Refusal> {
        self.lease.confirm().await.map(drop)
    }
}
