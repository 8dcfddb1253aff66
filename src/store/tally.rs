//! Counts that are written in batches, as a write for each request to one hot row would cap the request rate.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use chrono::{DateTime, Utc};
use moka::future::Cache;

use super::lease::CACHE_ENTRIES;
use crate::model::Refusal;
use crate::runtime::lock::lock;

/// How many requests, and when the last one came.
pub type Tally = (i64, DateTime<Utc>);

/// The most keys in one statement.
const BATCH: usize = 2000;

pub struct Tallies<K> {
    /// The keys that have a row already.
    pub(super) stored: Cache<K, ()>,
    pending: Mutex<HashMap<K, Tally>>,
    /// Held during a flush, so that the last one at shutdown waits for one under way.
    flushing: tokio::sync::Mutex<()>,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static> Tallies<K> {
    pub fn new() -> Self {
        let stored = Cache::builder().max_capacity(CACHE_ENTRIES).time_to_idle(Duration::from_secs(3600)).build();
        Self { stored, pending: Mutex::default(), flushing: tokio::sync::Mutex::default() }
    }

    fn pending(&self) -> MutexGuard<'_, HashMap<K, Tally>> {
        lock(&self.pending)
    }

    fn add(&self, key: K, (count, at): Tally) {
        let mut pending = self.pending();
        let tally = pending.entry(key).or_insert((0, at));
        *tally = (tally.0 + count, tally.1.max(at));
    }

    /// Counts a request if its key has a row. If not, the caller writes one and calls [`Self::stored`].
    pub async fn count(&self, key: &K, at: DateTime<Utc>) -> bool {
        if let Some(tally) = self.pending().get_mut(key) {
            *tally = (tally.0 + 1, at);
            return true;
        }
        let stored = self.stored.get(key).await.is_some();
        if stored {
            self.add(key.clone(), (1, at));
        }
        stored
    }

    pub async fn stored(&self, key: K) {
        self.stored.insert(key, ()).await;
    }

    /// Keeps for the next time what `write` fails on.
    pub async fn flush<F: Future<Output = Result<(), Refusal>>>(&self, write: impl Fn(Vec<(K, Tally)>) -> F) {
        let _turn = self.flushing.lock().await;
        let mut pending: Vec<(K, Tally)> = std::mem::take(&mut *self.pending()).into_iter().collect();
        while !pending.is_empty() {
            let rest = pending.len().saturating_sub(BATCH);
            if write(pending[rest..].to_vec()).await.is_err() {
                return pending.into_iter().for_each(|(key, tally)| self.add(key, tally));
            }
            pending.truncate(rest);
        }
    }
}
