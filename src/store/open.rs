//! Opens the store, and starts its background work.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use moka::future::Cache;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::timeout;

use super::audit_entry::Trail;
use super::cache::{CACHE_ENTRIES, LeasedCache};
use super::lease::Lease;
use super::link_loader::LinkLoader;
use super::postgres::{Connector, Database};
use super::renewer::{Renewer, Start};
use super::state::Store;
use super::tally::{Flush, Tallies};

const LARGE_LOOKUPS_AT_ONCE: usize = 2;
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);
/// How long the start waits for a server that is silent.
const START_WAIT: Duration = Duration::from_secs(5);

impl Store {
    /// Connects and migrates. A server that is away is waited for in the background, since the
    /// backend must stay reachable without it; one that turns us down is an error.
    pub async fn open(connector: Arc<Connector>, cached_links: u64) -> Result<Arc<Self>> {
        connector.notes().iter().for_each(|note| tracing::warn!("{note}"));
        let (database, lease) = (Database::new(Arc::clone(&connector))?, Arc::<Lease>::default());
        let mut start = Renewer::start(Arc::clone(&lease), database.clone());
        drop(timeout(START_WAIT, start.wait_for(|start| *start != Start::Connecting)).await);
        let goes_on =
            |start: &Start| *start == Start::Migrating || *start == Start::Connecting && connector.was_refused();
        let outcome = start.wait_for(|start| !goes_on(start)).await?.clone();
        match outcome {
            Start::Refused(why) => return Err(anyhow!(why)),
            Start::Served => {}
            _ => tracing::warn!("starting without the database; links wait for it"),
        }
        let store = Arc::new(Self {
            start,
            link_loader: LinkLoader::start(database.clone()),
            database,
            links: LeasedCache::new(&lease, "link", cached_links),
            guards: LeasedCache::new(&lease, "guard", CACHE_ENTRIES),
            agents: LeasedCache::new(&lease, "agent", CACHE_ENTRIES / 10),
            logins: LeasedCache::new(&lease, "login", CACHE_ENTRIES / 10),
            lease,
            unlocks: Cache::new(CACHE_ENTRIES),
            token_ends: Cache::builder().max_capacity(CACHE_ENTRIES / 5).time_to_live(Duration::from_secs(60)).build(),
            over_limit: Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(Duration::from_secs(1)).build(),
            visits: Tallies::new(),
            trail: Trail::new(),
            listeners: Mutex::default(),
            large_lookups: Semaphore::new(LARGE_LOOKUPS_AT_ONCE),
        });
        // The others go by the lease's generation. Guards that are out of date still serve in an outage, as they only refuse.
        store.forget_with_database(&store.unlocks);
        store.forget_with_database(&store.token_ends);
        let (visits, trail) = (Arc::clone(&store.visits), Arc::clone(&store.trail.tallies));
        store.with_another_database(move || {
            visits.forget_rows();
            trail.forget_rows();
        });
        tokio::spawn(Arc::clone(&store).keep_flushing());
        tokio::spawn(Arc::clone(&store).keep_reading_changes());
        Ok(store)
    }

    /// Returns if a server that was away at the start then turns us down, before it has ever served.
    pub async fn refusal(&self) -> anyhow::Error {
        let refused =
            self.start.clone().wait_for(|start| matches!(start, Start::Refused(_))).await.map(|it| it.clone());
        if let Ok(Start::Refused(why)) = refused { anyhow!(why) } else { std::future::pending().await }
    }

    async fn keep_flushing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(FLUSH_INTERVAL).await;
            self.flush_counts(Flush::Round).await;
        }
    }

    /// Writes all the counts that have built up.
    pub async fn flush(&self) {
        self.flush_counts(Flush::All).await;
    }

    async fn flush_counts(&self, how_much: Flush) {
        if self.is_up() {
            self.flush_visits(how_much).await;
            self.flush_audit(how_much).await;
        }
    }
}
