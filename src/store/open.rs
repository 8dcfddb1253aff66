//! Opens the store, and starts its background work.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use tokio::sync::{Semaphore, broadcast};

use super::address::Address;
use super::audit_entry::Trail;
use super::changes;
use super::database::{self, Database};
use super::lease::{CACHE_ENTRIES, Lease};
use super::link_loader::LinkLoader;
use super::state::Store;
use super::tally::Tallies;

const LARGE_LOOKUPS_AT_ONCE: usize = 2;
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

impl Store {
    /// Connects and migrates. A server that is away is waited for in the background, since the
    /// backend must stay reachable without it; one that turns us down is an error.
    pub async fn open(address: &Address, cached_links: u64) -> anyhow::Result<Arc<Self>> {
        let database = Database::new(address, database::POOL_SIZE)?;
        let store = Arc::new(Self {
            lease: Lease::start(address).await?,
            link_loader: LinkLoader::start(database.clone()),
            database,
            links: Cache::new(cached_links),
            guards: Cache::new(CACHE_ENTRIES),
            agents: Cache::new(CACHE_ENTRIES / 10),
            logins: Cache::new(CACHE_ENTRIES / 10),
            unlocks: Cache::new(CACHE_ENTRIES),
            token_ends: Cache::builder().max_capacity(CACHE_ENTRIES / 5).time_to_live(Duration::from_secs(60)).build(),
            over_limit: Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(Duration::from_secs(1)).build(),
            visits: Tallies::new(),
            trail: Trail::new(),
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
}
