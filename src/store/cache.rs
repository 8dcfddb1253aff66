//! A cache whose entries hold for as long as the lease does, and their keys have not changed.

use std::hash::Hash;
use std::sync::Arc;

use ahash::RandomState;
use moka::sync::Cache;

use super::lease::{Generation, Lease, Slot};
use crate::model::Refusal;

/// The most entries in any cache but that of links.
pub const CACHE_ENTRIES: u64 = 50_000;

pub(super) struct LeasedCache<K, V> {
    lease: Arc<Lease>,
    /// What the log of changes calls its keys.
    kind: &'static str,
    entries: Cache<K, (Generation, Slot, V), RandomState>,
}

pub(super) enum Lookup<V> {
    Hit(V),
    /// What is read from now on can be put in with this.
    Miss(Generation),
}

impl<K: Eq + Hash + Send + Sync + 'static, V: Clone + Send + Sync + 'static> LeasedCache<K, V> {
    pub fn new(lease: &Arc<Lease>, kind: &'static str, capacity: u64) -> Self {
        let entries = Cache::builder().max_capacity(capacity).build_with_hasher(RandomState::new());
        Self { lease: Arc::clone(lease), kind, entries }
    }

    pub async fn get(&self, key: &K) -> Result<Lookup<V>, Refusal> {
        let now = self.lease.confirm().await?;
        Ok(match self.entries.get(key) {
            Some((read_in, slot, value)) if read_in >= self.lease.changes.last_of(slot) => Lookup::Hit(value),
            _ => Lookup::Miss(now),
        })
    }

    /// It may be out of date.
    pub fn last_known(&self, key: &K) -> Option<V> {
        self.entries.get(key).map(|(_, _, value)| value)
    }

    /// `text` is the key as its table has it.
    pub fn put(&self, key: K, text: &str, read_in: Generation, value: V) {
        self.entries.insert(key, (read_in, Slot::of(self.kind, text), value));
    }

    pub fn remove(&self, key: &K) {
        self.entries.invalidate(key);
    }
}
