//! The pool and the caches. Each other file adds the statements for one subject.

use std::sync::Arc;

use moka::future::Cache;
use tokio::sync::{Semaphore, SemaphorePermit, broadcast};
use tokio::time::Instant;

use super::audit_entry::{Change, Trail};
use super::database::Database;
use super::lease::{Generation, Lease};
use super::link_loader::LinkLoader;
use super::tally::Tallies;
use crate::model::{
    AgentRef, AgentRules, Guard, PasscodeHash, Profile, Refusal, SessionId, Token, TokenEnd, TokenState, UserId,
};
use crate::runtime::metrics::METRICS;

/// A look-up of more keys than this is large, and only so many of those run at once.
const LARGE_LOOKUP: usize = 64;

/// A link's id and its visitor, unless that is a guest.
pub type Visit = (i64, Option<UserId>);

pub struct Store {
    pub(super) database: Database,
    pub(super) link_loader: LinkLoader,
    pub(super) lease: Arc<Lease>,
    pub(super) links: Cache<Token, (Generation, TokenState)>,
    pub(super) guards: Cache<SessionId, (Generation, Option<Guard>)>,
    pub(super) agents: Cache<AgentRef, (Generation, Arc<AgentRules>)>,
    pub(super) logins: Cache<UserId, (Generation, Arc<Profile>)>,
    pub(super) unlocks: Cache<(UserId, PasscodeHash), ()>,
    pub(super) token_ends: Cache<TokenEnd, bool>,
    /// The keys that were over their rate limit a moment ago, and until when.
    pub(super) over_limit: Cache<String, Instant>,
    pub(super) visits: Tallies<Visit>,
    pub(super) trail: Trail,
    pub(super) changes: broadcast::Sender<Arc<Change>>,
    pub(super) large_lookups: Semaphore,
}

impl Store {
    pub fn is_up(&self) -> bool {
        self.lease.is_up()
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
