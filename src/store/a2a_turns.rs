//! The record of a plain agent's turns, as it is read.

use std::collections::HashMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::Value;
use tokio_postgres::Row;

use super::a2a_sessions::A2aSessions;
use super::postgres::column;
use crate::a2a::shape::Shape;
use crate::conversation::RecordedTurn;
use crate::model::notice::Notice;
use crate::model::{Endpoint, Refusal, Session, SessionId, TaskId, UserId};

/// The most of one session that is read. Its latest turns come first.
const MAX_SESSION: i64 = 64 << 20;
const READ_DEADLINE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct TurnRow {
    pub turn: RecordedTurn,
    pub revision: i64,
    pub endpoint: Option<Endpoint>,
    /// Whether its answer is passing through a replica.
    pub passing: bool,
    pub sent_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

impl TurnRow {
    pub fn new(turn: RecordedTurn, endpoint: Option<Endpoint>, sent_at: DateTime<Utc>) -> Self {
        let wraps_data = endpoint.as_ref().is_some_and(|it| Shape::of(it) == Shape::Rest0_3);
        let times = (Some(sent_at).filter(|_| endpoint.is_some() && !turn.imported), None);
        Self {
            turn: RecordedTurn { wraps_data, times, ..turn },
            revision: 0,
            endpoint,
            passing: false,
            sent_at,
            updated_at: sent_at,
        }
    }
}

/// A row that a session has now.
pub struct Found {
    pub session: SessionId,
    pub id: i64,
    /// `None` if the reader has it already.
    pub row: Option<TurnRow>,
}

pub struct UnrecordedTask {
    pub id: TaskId,
    pub seen_at: DateTime<Utc>,
    /// Whether the audit trail has a visitor's message between the task before and this one.
    pub after_visitor: bool,
}

fn row_from(row: &Row) -> Result<TurnRow, Refusal> {
    let json = |name| column::<Option<&str>>(row, name);
    let message = json("message")?.map(serde_json::from_str).transpose();
    // A row that cannot be read spoils no other.
    let content = match (message, json("answer")?.map(serde_json::from_str)) {
        (Ok(message), Some(Ok(answer))) => RecordedTurn {
            message,
            answer,
            imported: column(row, "imported")?,
            after_gap: column(row, "after_gap")?,
            cut_off: column(row, "cut_off")?,
            pending: column::<Option<DateTime<Utc>>>(row, "due_at")?.is_some(),
            ..RecordedTurn::default()
        },
        (_, None) => RecordedTurn::notice(Notice::TooLong, "completed"),
        _ => RecordedTurn::notice(Notice::Lost, "completed"),
    };
    let turn = RecordedTurn {
        id: column(row, "id")?,
        task: column(row, "task_id")?,
        continues: column(row, "continues")?,
        ..content
    };
    let endpoint = column::<Option<Value>>(row, "endpoint")?.and_then(|json| serde_json::from_value(json).ok());
    let mut found = TurnRow {
        revision: column(row, "revision")?,
        passing: column(row, "passing")?,
        updated_at: column(row, "updated_at")?,
        ..TurnRow::new(turn, endpoint, column(row, "sent_at")?)
    };
    let turn = &mut found.turn;
    turn.times.1 = turn.times.0.and(Some(found.updated_at)).filter(|_| !turn.pending && !turn.cut_off);
    Ok(found)
}

impl A2aSessions {
    /// The turns of each session whose ids are above the one given with it. `known` has ids with their revisions.
    pub async fn turns(&self, sessions: &[(&SessionId, i64)], known: &[(i64, i64)]) -> Result<Vec<Found>, Refusal> {
        let sql = format!(
            "SELECT id, session_id, task_id, endpoint, continues, imported, after_gap, cut_off, passing, due_at, revision,
                    sent_at, updated_at, is_known, CASE WHEN NOT is_known AND total <= {MAX_SESSION} THEN message END AS message,
                    CASE WHEN NOT is_known AND total <= {MAX_SESSION} THEN answer END AS answer
             FROM (SELECT turn.*, (turn.id, revision) IN (SELECT * FROM unnest($4, $5)) AS is_known,
                          sum(coalesce(octet_length(message), 0) + octet_length(answer))
                              OVER (PARTITION BY turn.session_id ORDER BY turn.id DESC) AS total
                   FROM (SELECT id, min(above) AS above FROM unnest($2, $3) AS given (id, above) GROUP BY id) session
                   JOIN share_proxy.a2a_turn turn ON agent = $1 AND session_id = session.id AND turn.id > above) turn"
        );
        let (ids, above): (Vec<&str>, Vec<i64>) = sessions.iter().map(|(id, above)| (id.as_str(), above)).unzip();
        let (known, revisions): (Vec<i64>, Vec<i64>) = known.iter().copied().unzip();
        let rows = self.query_within(READ_DEADLINE, &sql, &[&ids, &above, &known, &revisions]).await?;
        let found = |row: &Row| {
            let is_known: bool = column(row, "is_known")?;
            let session = SessionId::parse(column(row, "session_id")?)?;
            Ok(Found { session, id: column(row, "id")?, row: (!is_known).then(|| row_from(row)).transpose()? })
        };
        rows.iter().map(found).collect()
    }

    /// The session's tasks whose beginning is not in the record, oldest first.
    pub async fn unrecorded_tasks(&self, session: &Session) -> Result<Vec<UnrecordedTask>, Refusal> {
        let sql = "SELECT id, created_at, EXISTS (
                       SELECT FROM share_proxy.audit WHERE owner = $3 AND session_id = $2 AND action = 'sent' AND actor <> $3
                           AND at <= task.created_at AND last_at > coalesce(task.before, '-infinity')) AS after_visitor
                   FROM (SELECT id, created_at, lag(created_at) OVER (ORDER BY created_at) AS before
                         FROM share_proxy.a2a_task WHERE agent = $1 AND session_id = $2) task
                   WHERE NOT EXISTS (SELECT FROM share_proxy.a2a_turn
                                     WHERE (agent, task_id, session_id) = ($1, task.id, $2) AND NOT continues)
                   ORDER BY created_at";
        let task = |row: &Row| {
            let (seen_at, after_visitor) = (column(row, "created_at")?, column(row, "after_visitor")?);
            Ok(UnrecordedTask { id: TaskId::parse(column(row, "id")?)?, seen_at, after_visitor })
        };
        self.query(sql, &[&session.id.as_str(), &session.owner.as_str()]).await?.iter().map(task).collect()
    }

    /// A task's latest turn, with its session.
    pub async fn last_turn_of(&self, owner: &UserId, task: &TaskId) -> Result<Option<(SessionId, TurnRow)>, Refusal> {
        let sql = "SELECT turn.* FROM share_proxy.a2a_turn turn
                   JOIN share_proxy.a2a_session session ON (session.agent, session.id) = ($1, turn.session_id)
                   WHERE turn.agent = $1 AND task_id = $3 AND user_id = $2 ORDER BY sent_at DESC LIMIT 1";
        let rows = self.query(sql, &[&owner.as_str(), &task.as_str()]).await?;
        rows.first().map(|row| Ok((SessionId::parse(column(row, "session_id")?)?, row_from(row)?))).transpose()
    }

    /// Takes up to `limit` turns that the agent is to be asked about, from every other replica for `lease`.
    pub async fn take_due_turns(
        &self,
        limit: i64,
        lease: Duration,
    ) -> Result<Vec<(UserId, SessionId, TurnRow)>, Refusal> {
        let sql = "UPDATE share_proxy.a2a_turn turn SET due_at = now() + $3 * interval '1 ms', passing = FALSE
                   FROM share_proxy.a2a_session session
                   WHERE (session.agent, session.id) = ($1, turn.session_id) AND turn.id = ANY (ARRAY(
                       SELECT id FROM share_proxy.a2a_turn WHERE agent = $1 AND due_at <= now() AND session_id IS NOT NULL
                       ORDER BY due_at LIMIT $2 FOR NO KEY UPDATE SKIP LOCKED))
                   RETURNING turn.*, user_id";
        // Not by way of the lease, which an idle replica then need not renew for this.
        let rows = self.store.database.query(sql, &[&self.agent().as_str(), &limit, &millis(lease)]).await?;
        let due = |row: &Row| {
            Ok((UserId::parse(column(row, "user_id")?)?, SessionId::parse(column(row, "session_id")?)?, row_from(row)?))
        };
        rows.iter().map(due).collect()
    }

    /// Tells every replica that these sessions are watched, for at least half of `lasting`. Returns when each last changed.
    pub async fn watch(
        &self,
        sessions: &[&SessionId],
        lasting: Duration,
    ) -> Result<HashMap<String, DateTime<Utc>>, Refusal> {
        let sql = "WITH noted AS (
                       INSERT INTO share_proxy.a2a_watched
                       SELECT DISTINCT $1, id, now() + $3 * interval '1 ms' FROM unnest($2) AS id
                       WHERE NOT EXISTS (SELECT FROM share_proxy.a2a_watched
                                         WHERE (agent, session_id) = ($1, id) AND until > now() + $3 * interval '0.5 ms')
                       ORDER BY id ON CONFLICT (agent, session_id) DO UPDATE SET until = excluded.until)
                   SELECT id, updated_at FROM share_proxy.a2a_session WHERE agent = $1 AND id = ANY ($2)";
        let sessions: Vec<&str> = sessions.iter().map(|id| id.as_str()).collect();
        let rows = self.query(sql, &[&sessions, &millis(lasting)]).await?;
        rows.iter().map(|row| Ok((column(row, "id")?, column(row, "updated_at")?))).collect()
    }
}

pub(super) fn millis(time: Duration) -> i64 {
    i64::try_from(time.as_millis()).unwrap_or(i64::MAX)
}
