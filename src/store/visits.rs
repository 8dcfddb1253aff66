//! Who opened which link. A first visit is stored at once, and the rest are counted in batches.

use chrono::{DateTime, Utc};

use super::postgres::DatabaseError;
use super::state::{Store, Visit};
use super::tally::{Flush, Tally};
use crate::model::{Refusal, UserId};
use crate::policy::Admission;

impl Store {
    pub async fn record_visit(&self, admission: &Admission) -> Result<(), Refusal> {
        let (link, now) = (admission.link(), Utc::now());
        let visit = (link.id, link.created_at, admission.visitor().cloned());
        if !admission.is_owner() && !self.visits.count(&visit, now) {
            Box::pin(self.write_visits(vec![(visit.clone(), (1, now))])).await?;
            self.visits.stored(visit, now);
        }
        Ok(())
    }

    pub(super) async fn flush_visits(&self, how_much: Flush) {
        self.visits.flush(how_much, |batch| self.write_visits(batch)).await;
    }

    async fn write_visits(&self, batch: Vec<(Visit, Tally)>) -> Result<(), Refusal> {
        // Links are locked first and in order; those revoked meanwhile drop out of the joins.
        let sql = "WITH visit AS (
                       SELECT v.* FROM unnest($1, $2, $3, $4, $5) AS v (share_id, user_id, requests, at, born)
                       JOIN share_proxy.session_share ON (id, created_at) = (share_id, born)),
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
                   SELECT user_id, share_id, at FROM visit JOIN locked ON id = share_id WHERE user_id <> ''
                   ON CONFLICT (user_id, share_id)
                   DO UPDATE SET accessed_at = greatest(known.accessed_at, excluded.accessed_at)";
        let (links, births, visitors): (Vec<i64>, Vec<DateTime<Utc>>, Vec<&str>) = batch
            .iter()
            .map(|((link, born, user), _)| (*link, *born, user.as_ref().map_or("", UserId::as_str)))
            .collect();
        let (counts, times): (Vec<i64>, Vec<DateTime<Utc>>) = batch.iter().map(|(_, tally)| *tally).unzip();
        self.database.query(sql, &[&links, &visitors, &counts, &times, &births]).await.map_err(DatabaseError::aside)?;
        Ok(())
    }
}
