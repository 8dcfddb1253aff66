//! Counts that are written in batches, as a write for each request to one hot row would cap the request rate.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use ahash::HashMap;
use chrono::{DateTime, TimeDelta, Utc};

use super::cache::CACHE_ENTRIES;
use crate::model::Refusal;
use crate::runtime::lock::lock;

/// How many requests, and when the last one came.
pub type Tally = (i64, DateTime<Utc>);

/// The most keys in one statement.
const BATCH: usize = 2000;
/// A round writes this many keys, or more if it would take over [`ROUNDS`] to write all. So with one round a second, a count
/// is written within a second on a quiet installation, and within about a minute on any.
const PER_ROUND: usize = 200;
const ROUNDS: usize = 60;
const REMEMBERED_FOR: TimeDelta = TimeDelta::hours(1);

#[derive(Clone, Copy)]
pub enum Flush {
    Round,
    All,
}

struct Counts<K> {
    /// The keys that have a row, each with what that row lacks.
    known: HashMap<Arc<K>, Tally>,
    /// Those that lack something, the longest first.
    waiting: VecDeque<Arc<K>>,
    flushes: usize,
}

pub struct Tallies<K> {
    counts: Mutex<Counts<K>>,
    /// Held during a flush, so that the last one at shutdown waits for one under way.
    flushing: tokio::sync::Mutex<()>,
}

impl<K: Eq + Hash> Counts<K> {
    /// False if the key is unknown.
    fn add(&mut self, key: &K, (count, at): Tally) -> bool {
        let Some(tally) = self.known.get_mut(key) else { return false };
        let was_written = tally.0 == 0;
        *tally = (tally.0 + count, tally.1.max(at));
        if was_written {
            self.waiting.extend(self.known.get_key_value(key).map(|(key, _)| Arc::clone(key)));
        }
        true
    }

    fn take(&mut self, most: usize) -> Vec<(Arc<K>, Tally)> {
        let Self { known, waiting, .. } = self;
        let taken = waiting.drain(..most.min(waiting.len()));
        taken.filter_map(|key| known.get_mut(&key).map(|(count, at)| (key, (std::mem::take(count), *at)))).collect()
    }
}

impl<K: Clone + Eq + Hash> Tallies<K> {
    pub fn new() -> Arc<Self> {
        let counts = Counts { known: HashMap::default(), waiting: VecDeque::new(), flushes: 0 };
        Arc::new(Self { counts: Mutex::new(counts), flushing: tokio::sync::Mutex::default() })
    }

    /// Counts a request if its key has a row. If not, the caller writes one and calls [`Self::stored`].
    pub fn count(&self, key: &K, at: DateTime<Utc>) -> bool {
        lock(&self.counts).add(key, (1, at))
    }

    pub fn stored(&self, key: K, at: DateTime<Utc>) {
        let known = &mut lock(&self.counts).known;
        if known.len() < CACHE_ENTRIES as usize {
            known.entry(Arc::new(key)).or_insert((0, at));
        }
    }

    /// For a database that may lack the rows. What waits is written all the same.
    pub fn forget_rows(&self) {
        lock(&self.counts).known.retain(|_, (count, _)| *count > 0);
    }

    /// Keeps for the next time what `write` fails on.
    pub async fn flush<F: Future<Output = Result<(), Refusal>>>(
        &self,
        how_much: Flush,
        write: impl Fn(Vec<(K, Tally)>) -> F,
    ) {
        let _turn = self.flushing.lock().await;
        let mut left = self.begin_flush(how_much);
        while left > 0 {
            let batch = lock(&self.counts).take(left.min(BATCH));
            if write(batch.iter().map(|(key, tally)| (K::clone(key), *tally)).collect()).await.is_err() {
                let mut counts = lock(&self.counts);
                for (key, tally) in batch {
                    counts.known.entry(Arc::clone(&key)).or_insert((0, tally.1));
                    counts.add(&key, tally);
                }
                return;
            }
            left = left.saturating_sub(BATCH);
        }
    }

    /// Makes room, and says how many keys are to be written.
    fn begin_flush(&self, how_much: Flush) -> usize {
        let mut counts = lock(&self.counts);
        counts.flushes += 1;
        let is_full = counts.known.len() >= CACHE_ENTRIES as usize;
        if is_full || counts.flushes.is_multiple_of(ROUNDS) {
            let since = Utc::now() - REMEMBERED_FOR;
            counts.known.retain(|_, (count, at)| *count > 0 || !is_full && *at > since);
        }
        match (how_much, counts.waiting.len()) {
            (Flush::All, waiting) => waiting,
            (Flush::Round, waiting) => waiting.min(PER_ROUND.max(counts.known.len() / ROUNDS)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn busy_keys_take_turns_and_no_count_is_lost() {
        let (tallies, now, written) = (Tallies::new(), Utc::now(), RefCell::new(vec![0; 1000]));
        let flush = |how_much, outcome: Result<(), Refusal>| {
            let write = |batch: Vec<(usize, Tally)>| {
                batch
                    .iter()
                    .filter(|_| outcome.is_ok())
                    .for_each(|(key, (count, _))| written.borrow_mut()[*key] += count);
                std::future::ready(outcome.clone())
            };
            tallies.flush(how_much, write).now_or_never().unwrap();
            written.borrow().iter().filter(|count| **count > 0).count()
        };
        assert!(!tallies.count(&0, now));
        (0..1000).for_each(|key| tallies.stored(key, now));
        for round in 1..=5 {
            assert!((0..1000).all(|key| tallies.count(&key, now)));
            assert_eq!(flush(Flush::Round, Ok(())), 200 * round);
        }
        flush(Flush::All, Err(Refusal::database_unavailable()));
        flush(Flush::All, Ok(()));
        assert_eq!(*written.borrow(), [5; 1000]);
    }
}
