//! Our own state in Postgres, and the caches in front of it.

mod a2a_sessions;
mod connection;
mod database;
mod guards;
mod import;
mod lease;
mod links;
mod migrations;
mod private;
mod visits;

use std::sync::Arc;

use moka::future::Cache;

pub use a2a_sessions::A2aSessions;
pub use connection::{Connection, connection_config};
use database::Database;
use lease::{Generation, Lease};
use visits::Visits;

use crate::ids::{SessionId, Token};
use crate::model::{Guard, Link};
use crate::refusal::Refusal;

/// The most entries in each cache.
pub const CACHE_ENTRIES: u64 = 50_000;

pub struct Store {
    database: Database,
    lease: Arc<Lease>,
    links: Cache<Token, (Generation, Arc<Link>)>,
    guards: Cache<SessionId, (Generation, Option<Guard>)>,
    visits: Visits,
}

impl Store {
    /// Connects and migrates. A server that is away is waited for in the background, since the
    /// backend must stay reachable without it; one that turns us down is an error.
    pub async fn open(config: tokio_postgres::Config) -> anyhow::Result<Arc<Self>> {
        let store = Arc::new(Self {
            lease: Lease::start(&config).await?,
            database: Database::new(config, database::POOL_SIZE)?,
            links: Cache::new(CACHE_ENTRIES),
            guards: Cache::new(CACHE_ENTRIES),
            visits: Visits::new(),
        });
        tokio::spawn(Arc::clone(&store).keep_flushing_visits());
        Ok(store)
    }

    pub fn is_up(&self) -> bool {
        self.lease.is_up()
    }

    /// Fails promptly if Postgres is away.
    pub async fn reachable(&self) -> Result<(), Refusal> {
        self.lease.confirm().await.map(drop)
    }
}
