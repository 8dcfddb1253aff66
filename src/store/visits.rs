//! Who opened which link. A first visit is stored at once; the rest are batched, as an update
//! for each request to one hot row would cap the request rate.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use moka::future::Cache;

use super::{CACHE_ENTRIES, Store};
use crate::ids::UserId;
use crate::policy::Admission;
use crate::refusal::Refusal;

const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

/// A link's id and its visitor.
type Visit = (i64, UserId);
/// How many requests, and when the last one came.
type Tally = (i64, DateTime<Utc>);

pub struct Visits {
    stored: Cache<Visit, ()>,
    pending: Mutex<HashMap<Visit, Tally>>,
    /// Held during a flush, so that the last one at shutdown waits for one under way.
    flushing: tokio::sync::Mutex<()>,
}

impl Visits {
    pub fn new() -> Self {
        Self { stored: Cache::new(CACHE_ENTRIES), pending: Mutex::default(), flushing: tokio::sync::Mutex::default() }
    }

    fn pending(&self) -> MutexGuard<'_, HashMap<Visit, Tally>> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, visit: Visit, (count, at): Tally) {
        let mut pending = self.pending();
        let tally = pending.entry(visit).or_insert((0, at));
        *tally = (tally.0 + count, tally.1.max(at));
    }
}

impl Store {
    pub async fn record_visit(&self, admission: &Admission) -> Result<(), Refusal> {
        if *admission.visitor() == admission.link().owner {
            return Ok(());
        }
        let (visit, tally) = ((admission.link().id, admission.visitor().clone()), (1, Utc::now()));
        if self.visits.stored.get(&visit).await.is_some() {
            self.visits.add(visit, tally);
        } else {
            self.write_visits(&HashMap::from([(visit.clone(), tally)])).await?;
            self.visits.stored.insert(visit, ()).await;
        }
        Ok(())
    }

    pub(super) async fn keep_flushing_visits(self: Arc<Self>) {
        loop {
            tokio::time::sleep(FLUSH_INTERVAL).await;
            self.flush_visits().await;
        }
    }

    pub async fn flush_visits(&self) {
        let _turn = self.visits.flushing.lock().await;
        if !self.is_up() {
            return;
        }
        let batch = std::mem::take(&mut *self.visits.pending());
        if !batch.is_empty() && self.write_visits(&batch).await.is_err() {
            batch.into_iter().for_each(|(visit, tally)| self.visits.add(visit, tally));
        }
    }

    async fn write_visits(&self, batch: &HashMap<Visit, Tally>) -> Result<(), Refusal> {
        // Links are locked first and in order; those revoked meanwhile drop out of the joins.
        let sql = "WITH visit AS (SELECT * FROM unnest($1, $2, $3, $4) AS v (share_id, user_id, requests, at)),
                   locked AS (
                       SELECT id FROM share_proxy.session_share WHERE id = ANY ($1) ORDER BY id FOR NO KEY UPDATE),
                   counted AS (
                       UPDATE share_proxy.session_share link
                       SET access_count = access_count + total.requests,
                           last_accessed_at = greatest(last_accessed_at, total.at)
                       FROM (SELECT share_id, sum(requests)::bigint AS requests, max(at) AS at
                             FROM visit JOIN locked ON id = share_id GROUP BY share_id) total
                       WHERE link.id = total.share_id)
                   INSERT INTO share_proxy.session_share_access AS known (user_id, share_id, accessed_at)
                   SELECT user_id, share_id, at FROM visit JOIN locked ON id = share_id
                   ON CONFLICT (user_id, share_id)
                   DO UPDATE SET accessed_at = greatest(known.accessed_at, excluded.accessed_at)";
        let (links, visitors): (Vec<i64>, Vec<&str>) = batch.keys().map(|(link, user)| (*link, user.as_str())).unzip();
        let (counts, times): (Vec<i64>, Vec<DateTime<Utc>>) = batch.values().copied().unzip();
        self.database.query(sql, &[&links, &visitors, &counts, &times]).await?;
        Ok(())
    }
}
