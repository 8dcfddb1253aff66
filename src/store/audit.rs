//! The audit trail of what visitors do. Changes write their own rows, in their own statements.
//!
//! The first request of a kind in an hour is stored before it is answered. The rest are counted
//! into the same row, so that a busy or abused link cannot fill the table.

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::audit_entry::{Action, Actor, AuditEntry, HOUR};
use super::links::Paging;
use super::postgres::{DatabaseError, column};
use super::state::Store;
use super::tally::{Flush, Tally};
use crate::model::{AgentRef, Caller, Refusal, SessionId, Subject, UserId};

/// An audit row as the API shows it, of a row called `audit`.
const ROW: &str = "to_jsonb(audit) - 'summary' - 'concerns' AS row";

#[derive(Default)]
pub struct AuditFilter {
    /// `None` for everyone's rows.
    pub owner: Option<UserId>,
    pub session: Option<SessionId>,
    pub link: Option<i64>,
}

impl Store {
    pub async fn audit(&self, subject: Subject, action: Action, caller: &Caller) -> Result<(), Refusal> {
        let (now, trail) = (Utc::now(), &self.trail);
        let hour = now.timestamp() / HOUR.cast_signed();
        let is_read = matches!(action, Action::Opened | Action::Refused(_));
        let mut entry = AuditEntry { subject, action, actor: Actor::of(caller), hour: is_read.then_some(hour) };
        if is_read && trail.tallies.count(&entry, now) {
            return Ok(());
        }
        if !trail.spend_detailed_row(entry.subject.link, action, hour) {
            (entry.actor.address, entry.hour) = (None, Some(hour));
            if trail.tallies.count(&entry, now) {
                return Ok(());
            }
        }
        Box::pin(self.write_entries(vec![(entry.clone(), (1, now))])).await?;
        if entry.hour.is_some() {
            trail.tallies.stored(entry, now);
        }
        Ok(())
    }

    pub(super) async fn flush_audit(&self, how_much: Flush) {
        self.trail.tallies.flush(how_much, |batch| self.write_entries(batch)).await;
    }

    async fn write_entries(&self, batch: Vec<(AuditEntry, Tally)>) -> Result<(), Refusal> {
        let row = |(AuditEntry { subject, action, actor, hour }, (count, at)): &(AuditEntry, Tally)| {
            let detail = if let Action::Refused(code) = action { json!({"code": code}) } else { json!({}) };
            let summary = hour
                .map(|hour| json!([subject.link, action.name(), detail, actor.user, actor.address, hour]).to_string());
            json!({
                "at": at, "count": count, "action": action.name(), "actor": actor.name(), "address": actor.address,
                "owner": subject.owner, "link_id": subject.link, "session_id": subject.session,
                "agent": subject.agent.as_ref().map(AgentRef::as_str), "detail": detail, "summary": summary,
            })
        };
        // In one order on every replica, so that two flushes cannot deadlock.
        let sql = "INSERT INTO share_proxy.audit AS known
                       (at, last_at, count, action, actor, address, owner, link_id, session_id, agent, detail, summary)
                   SELECT at, at, count, action, actor, address, owner, link_id, session_id, agent, detail, summary
                   FROM jsonb_populate_recordset(NULL::share_proxy.audit, $1) ORDER BY summary
                   ON CONFLICT (summary) DO UPDATE
                   SET count = known.count + excluded.count, last_at = greatest(known.last_at, excluded.last_at)";
        self.database
            .query(sql, &[&Some(batch.iter().map(row).collect::<Value>())])
            .await
            .map_err(DatabaseError::aside)?;
        Ok(())
    }

    pub async fn audit_rows(&self, filter: &AuditFilter, page: Paging) -> Result<Vec<Value>, Refusal> {
        let sql = format!(
            "SELECT {ROW} FROM share_proxy.audit
             WHERE ($1 IS NULL OR owner = $1) AND ($2 IS NULL OR session_id = $2) AND ($3 IS NULL OR link_id = $3)
                 AND id < $4 ORDER BY id DESC LIMIT $5"
        );
        let (owner, session) =
            (filter.owner.as_ref().map(UserId::as_str), filter.session.as_ref().map(SessionId::as_str));
        let rows = self.database.query(&sql, &[&owner, &session, &filter.link, &page.before, &page.limit]).await?;
        rows.iter().map(|row| audit_row(column(row, "row")?)).collect()
    }
}

/// Postgres writes times in its own zone; the API gives them in UTC.
pub(super) fn audit_row(mut row: Value) -> Result<Value, Refusal> {
    for key in ["at", "last_at"] {
        let time = serde_json::from_value::<DateTime<Utc>>(row[key].take());
        row[key] = json!(time.map_err(|_| Refusal::internal("The share database holds a malformed audit row."))?);
    }
    Ok(row)
}
