//! The kagent sessions that were ever shared.

use tokio_postgres::Row;

use super::cache::Lookup;
use super::lease;
use super::postgres::{DatabaseError, agent_column, column};
use super::state::Store;
use crate::model::{AgentRef, Guard, Refusal, Session, SessionId, TaskId, UserId};
use crate::runtime::metrics::METRICS;

pub(super) fn guard_from(row: &Row) -> Result<Guard, Refusal> {
    Ok(Guard { owner: UserId::parse(column(row, "user_id")?)?, agent: agent_column(row)? })
}

impl Store {
    /// The guard on a session. While Postgres is away only the guards in the cache are known,
    /// and other sessions are left to kagent's own checks.
    pub async fn guard(&self, session: &SessionId) -> Result<Option<Guard>, Refusal> {
        let last_known = || Ok(self.guards.last_known(session).flatten());
        let Ok(found) = self.guards.get(session).await else { return last_known() };
        METRICS.guards.count(matches!(found, Lookup::Hit(_)));
        let generation = match found {
            Lookup::Hit(guard) => return Ok(guard),
            Lookup::Miss(generation) => generation,
        };
        let sql = "SELECT user_id, agent FROM share_proxy.guarded_session WHERE session_id = $1";
        let Some(rows) = Box::pin(self.unless_away(sql, session.as_str())).await? else { return last_known() };
        let guard = rows.first().map(guard_from).transpose()?;
        self.guards.put(session.clone(), session.as_str(), generation, guard.clone());
        Ok(guard)
    }

    /// The guarded session that a task is known to be in. Unknown while Postgres is away.
    pub async fn guarded_task(&self, task: &TaskId) -> Result<Option<SessionId>, Refusal> {
        let sql = "SELECT session_id FROM share_proxy.guarded_task WHERE task_id = $1";
        let Ok(()) = self.reachable().await else { return Ok(None) };
        let rows = self.unless_away(sql, task.as_str()).await?.unwrap_or_default();
        rows.first().map(|row| SessionId::parse(column(row, "session_id")?)).transpose()
    }

    /// `None` if Postgres is away. A pool that someone keeps busy is no outage, and must not open a guard.
    async fn unless_away(&self, sql: &str, id: &str) -> Result<Option<Vec<Row>>, Refusal> {
        match self.database.query_urgently(sql, &[&id]).await {
            Ok(rows) => Ok(Some(rows)),
            Err(error) if self.lease.answers_now().await => Err(error.into()),
            Err(_) => Ok(None),
        }
    }

    pub async fn add_guarded_tasks(&self, session: &str, tasks: Vec<&str>) -> Result<(), Refusal> {
        self.reachable().await?;
        let sql = "INSERT INTO share_proxy.guarded_task SELECT unnest($1), $2 ON CONFLICT DO NOTHING";
        self.database.query(sql, &[&tasks, &session]).await?;
        Ok(())
    }

    /// Guards a session for its owner, unless its id is guarded for someone else, and returns the
    /// guard that holds. Returns only when every replica enforces it, and says if it is new.
    pub async fn add_guard(&self, session: &Session) -> Result<(Guard, bool), Refusal> {
        let (id, agent) = (session.id.as_str(), session.agent.as_ref().map(AgentRef::as_str));
        let sql = "INSERT INTO share_proxy.guarded_session AS held (session_id, user_id, agent) VALUES ($1, $2, $3)
                   ON CONFLICT (session_id) DO UPDATE SET agent = $3
                   WHERE held.user_id = $2 AND held.agent IS DISTINCT FROM $3";
        self.database.query(sql, &[&id, &session.owner.as_str(), &agent]).await.map_err(DatabaseError::aside)?;
        // The age covers a guard that a concurrent call has added and is still waiting for.
        let sql = "SELECT user_id, agent, created_at > now() - interval '1 second' AS young
                   FROM share_proxy.guarded_session WHERE session_id = $1";
        let rows = self.database.query(sql, &[&id]).await?;
        let row = rows.first().ok_or_else(Refusal::database_unavailable)?;
        let young = column(row, "young")?;
        if young {
            lease::wait_for_expiry().await;
        }
        Ok((guard_from(row)?, young))
    }
}
