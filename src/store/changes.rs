//! The changes that any replica makes, as a feed. It is read from the audit trail, and only while someone listens.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast;

use super::audit::audit_row;
use super::audit_entry::Change;
use super::database::{Param, column};
use super::state::Store;
use crate::model::{Refusal, UserId};

const POLL_INTERVAL: Duration = Duration::from_millis(400);
/// How many changes a listener may fall behind, and the most that are replayed to one.
pub(super) const BACKLOG: usize = 2048;

impl Store {
    async fn select_changes(&self, condition: &str, params: &[&dyn Param]) -> Result<Vec<Arc<Change>>, Refusal> {
        let sql = format!(
            "SELECT id, concerns, to_jsonb(audit) - 'concerns' - CASE WHEN link_id IS NULL THEN '' ELSE 'detail' END AS row FROM share_proxy.audit WHERE concerns IS NOT NULL AND {condition}
             ORDER BY id LIMIT {BACKLOG}"
        );
        let rows = self.database.query(&sql, params).await?;
        let change = |row| {
            Ok(Arc::new(Change {
                id: column(row, "id")?,
                row: audit_row(column(row, "row")?)?,
                concerns: column(row, "concerns")?,
            }))
        };
        rows.iter().map(change).collect()
    }

    /// Changes from now on, though the first may be a few seconds old.
    pub fn changes(&self) -> broadcast::Receiver<Arc<Change>> {
        self.changes.subscribe()
    }

    /// The changes after `id` to what `user` owns, or that concern them as one of `entries`.
    pub async fn changes_after(&self, id: i64, user: &UserId, entries: &[String]) -> Result<Vec<Arc<Change>>, Refusal> {
        let entries: Vec<&str> = entries.iter().map(String::as_str).collect();
        self.select_changes("id > $1 AND (owner = $2 OR concerns && $3)", &[&id, &user.as_str(), &entries]).await
    }

    /// The ids of the changes that have been made lately, which [`Self::changes`] may yet bring.
    pub async fn recent_changes(&self) -> Result<HashSet<i64>, Refusal> {
        let sql = "SELECT id FROM share_proxy.audit WHERE concerns IS NOT NULL AND at > now() - interval '10 seconds'";
        self.database.query(sql, &[]).await?.iter().map(|row| column(row, "id")).collect()
    }

    /// Ids are not in the order of commits, so this looks back in time and skips what it has seen.
    pub(super) async fn keep_reading_changes(self: Arc<Self>) {
        let mut seen: Vec<(i64, tokio::time::Instant)> = Vec::new();
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            if self.changes.receiver_count() == 0 || !self.is_up() {
                continue;
            }
            seen.retain(|(_, at)| at.elapsed() < Duration::from_secs(10));
            let known: Vec<i64> = seen.iter().map(|(id, _)| *id).collect();
            let recent = self.select_changes("at > now() - interval '5 seconds' AND id <> ALL ($1)", &[&known]).await;
            for change in recent.unwrap_or_default() {
                seen.push((change.id, tokio::time::Instant::now()));
                let _ = self.changes.send(change);
            }
        }
    }
}
