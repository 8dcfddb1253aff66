//! The sessions of a plain A2A agent: who owns each, and which tasks it has.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use moka::future::Cache;
use serde_json::{Value, json};
use tokio_postgres::Row;

use super::database::{Param, agent_column, column};
use super::guards::guard_from;
use super::{CACHE_ENTRIES, Store};
use crate::a2a::Endpoint;
use crate::ids::{AgentRef, SessionId, TaskId, UserId};
use crate::model::{Guard, Session};
use crate::refusal::Refusal;

/// The most sessions in a list, latest first.
const MAX_LISTED: i64 = 1000;

pub struct A2aSessions {
    store: Arc<Store>,
    agent: AgentRef,
    /// Neither of these ever changes once it is stored, so they need no lease.
    owners: Cache<SessionId, Guard>,
    tasks: Cache<TaskId, SessionId>,
}

fn session_from(row: &Row) -> Result<Session, Refusal> {
    let (id, owner) = (SessionId::parse(column(row, "id")?)?, UserId::parse(column(row, "user_id")?)?);
    let (agent, created_at) = (agent_column(row)?, column(row, "created_at")?);
    Ok(Session {
        json: json!({
            "id": id,
            "name": column::<Option<&str>>(row, "name")?,
            "user_id": owner,
            "agent_id": agent.as_ref().map(AgentRef::identifier),
            "created_at": created_at,
            "updated_at": column::<DateTime<Utc>>(row, "updated_at")?,
        }),
        endpoint: column::<Option<Value>>(row, "endpoint")?.and_then(|json| serde_json::from_value(json).ok()),
        id,
        owner,
        agent,
        created_at,
    })
}

impl A2aSessions {
    pub fn new(store: Arc<Store>, agent: AgentRef) -> Self {
        Self { store, agent, owners: Cache::new(CACHE_ENTRIES), tasks: Cache::new(CACHE_ENTRIES) }
    }

    pub fn agent(&self) -> &AgentRef {
        &self.agent
    }

    /// Runs a statement whose `$1` is our agent.
    async fn query(&self, sql: &str, params: &[&dyn Param]) -> Result<Vec<Row>, Refusal> {
        self.store.reachable().await?;
        let agent = self.agent.as_str();
        Ok(self.store.database.query(sql, &[&[&agent as &dyn Param], params].concat()).await?)
    }

    pub async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal> {
        if let Some(guard) = self.owners.get(id).await {
            return Ok(Some(guard));
        }
        let sql = "SELECT user_id, agent FROM share_proxy.a2a_session WHERE agent = $1 AND lower(id) = lower($2)";
        let guard = self.query(sql, &[&id.as_str()]).await?.first().map(guard_from).transpose()?;
        if let Some(guard) = &guard {
            self.owners.insert(id.clone(), guard.clone()).await;
        }
        Ok(guard)
    }

    /// Gives an unowned session to `user`, and returns the guard that holds, theirs or not.
    /// A deleted session stays deleted: the agent still has its tasks, which a new link would open.
    pub async fn claim(&self, user: &UserId, id: &SessionId, endpoint: Option<&Endpoint>) -> Result<Guard, Refusal> {
        let sql = "INSERT INTO share_proxy.a2a_session (agent, id, user_id, endpoint) VALUES ($1, $2, $3, $4)
                   ON CONFLICT DO NOTHING RETURNING id";
        let endpoint = endpoint.map(|endpoint| json!(endpoint));
        let params: [&dyn Param; 3] = [&id.as_str(), &user.as_str(), &endpoint];
        if self.owners.contains_key(id) || self.query(sql, &params).await?.is_empty() {
            let sql = "UPDATE share_proxy.a2a_session SET endpoint = coalesce(endpoint, $4), updated_at = now()
                       WHERE agent = $1 AND id = $2 AND user_id = $3";
            self.query(sql, &params).await?;
        }
        self.guard(id).await?.ok_or_else(Refusal::database_unavailable)
    }

    pub async fn get(&self, owner: &UserId, id: &SessionId) -> Result<Option<Session>, Refusal> {
        let sql = "SELECT * FROM share_proxy.a2a_session
                   WHERE agent = $1 AND id = $2 AND user_id = $3 AND deleted_at IS NULL";
        self.query(sql, &[&id.as_str(), &owner.as_str()]).await?.first().map(session_from).transpose()
    }

    pub async fn list(&self, owner: &UserId) -> Result<Vec<Session>, Refusal> {
        let sql = "SELECT * FROM share_proxy.a2a_session WHERE agent = $1 AND user_id = $2 AND deleted_at IS NULL
                   ORDER BY updated_at DESC LIMIT $3";
        self.query(sql, &[&owner.as_str(), &MAX_LISTED]).await?.iter().map(session_from).collect()
    }

    pub async fn rename(&self, id: &SessionId, name: &str) -> Result<(), Refusal> {
        let sql = "UPDATE share_proxy.a2a_session SET name = $3, updated_at = now() WHERE agent = $1 AND id = $2";
        self.query(sql, &[&id.as_str(), &name]).await.map(drop)
    }

    pub async fn delete(&self, session: &Session) -> Result<(), Refusal> {
        let sql = "UPDATE share_proxy.a2a_session SET deleted_at = now() WHERE agent = $1 AND id = $2";
        self.query(sql, &[&session.id.as_str()]).await.map(drop)
    }

    pub async fn task_session(&self, task: &TaskId) -> Result<Option<SessionId>, Refusal> {
        if let Some(session) = self.tasks.get(task).await {
            return Ok(Some(session));
        }
        let sql = "SELECT session_id FROM share_proxy.a2a_task WHERE agent = $1 AND id = $2";
        let rows = self.query(sql, &[&task.as_str()]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let session = SessionId::parse(column(row, "session_id")?)?;
        self.tasks.insert(task.clone(), session.clone()).await;
        Ok(Some(session))
    }

    /// Adds tasks to a session, oldest first. One that is known stays where it is.
    pub async fn add_tasks(&self, session: &SessionId, tasks: &[TaskId]) -> Result<(), Refusal> {
        // Watchers on every replica go by `updated_at`.
        let sql = "WITH added AS (
                       INSERT INTO share_proxy.a2a_task (agent, id, session_id) SELECT $1, unnest($2), $3
                       ON CONFLICT DO NOTHING RETURNING 1)
                   UPDATE share_proxy.a2a_session SET updated_at = now()
                   WHERE agent = $1 AND id = $3 AND EXISTS (SELECT FROM added)";
        let tasks: Vec<&str> = tasks.iter().map(TaskId::as_str).collect();
        self.query(sql, &[&tasks, &session.as_str()]).await.map(drop)
    }

    /// Oldest first.
    pub async fn tasks_of(&self, session: &Session) -> Result<Vec<TaskId>, Refusal> {
        let sql = "SELECT id FROM share_proxy.a2a_task WHERE agent = $1 AND session_id = $2 ORDER BY created_at";
        let rows = self.query(sql, &[&session.id.as_str()]).await?;
        rows.iter().map(|row| TaskId::parse(column(row, "id")?)).collect()
    }

    pub async fn count_tasks(&self, owner: &UserId) -> Result<u64, Refusal> {
        let sql = "SELECT count(*) FROM share_proxy.a2a_session session
                   JOIN share_proxy.a2a_task task ON (task.agent, task.session_id) = (session.agent, session.id)
                   WHERE session.agent = $1 AND session.user_id = $2";
        let rows = self.query(sql, &[&owner.as_str()]).await?;
        rows.first().map_or(Ok(0), |row| column(row, "count").map(i64::unsigned_abs))
    }
}
