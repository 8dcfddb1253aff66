//! The sessions of a plain A2A agent: who owns each, and which tasks it has.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use moka::future::Cache;
use serde_json::{Value, json};
use tokio_postgres::Row;

use super::audit_entry::Actor;
use super::cache::CACHE_ENTRIES;
use super::guards::guard_from;
use super::lease::{self, Generation, Slot};
use super::link_changes::{Cause, ending};
use super::postgres::{Param, STATEMENT_DEADLINE, agent_column, column};
use super::state::Store;
use crate::model::json::Json;
use crate::model::uuids::{self, Uuid};
use crate::model::{AgentRef, Endpoint, Guard, Refusal, Session, SessionId, TaskId, UserId};
use crate::policy::Denial;

/// The most sessions in a list, latest first.
const MAX_LISTED: i64 = 1000;

/// An older session of someone else's that spells the same UUID as the row called `session`.
const OUTRANKED: &str = "EXISTS (
    SELECT FROM share_proxy.a2a_session older
    WHERE older.agent = $1 AND share_proxy.uuid_of(older.id) = share_proxy.uuid_of(session.id)
        AND older.user_id <> session.user_id AND (older.created_at, older.id) < (session.created_at, session.id))";

/// What [`session_from`] reads, of a row called `session`.
const SESSION: &str = "id, user_id, agent, endpoint, created_at, updated_at, coalesce(name, (
    SELECT title FROM share_proxy.a2a_turn WHERE (agent, session_id) = (session.agent, session.id) AND title IS NOT NULL
    ORDER BY id LIMIT 1)) AS name";

pub struct A2aSessions {
    pub(super) store: Arc<Store>,
    agent: AgentRef,
    /// Of all its sessions.
    slot: Slot,
    /// These change only when a claim is released.
    owners: Cache<SessionId, (Generation, Owner)>,
    tasks: Cache<TaskId, (Generation, SessionId)>,
}

#[derive(Clone)]
struct Owner {
    guard: Guard,
    /// Whether the agent has accepted a turn in the session.
    accepted: bool,
}

pub(super) fn as_text(uuids: &[Uuid]) -> Vec<String> {
    uuids.iter().map(Uuid::to_string).collect()
}

fn session_from(row: &Row) -> Result<Session, Refusal> {
    let (id, owner) = (SessionId::parse(column(row, "id")?)?, UserId::parse(column(row, "user_id")?)?);
    let (agent, created_at) = (agent_column(row)?, column(row, "created_at")?);
    Ok(Session {
        json: Json::of(&json!({
            "id": id,
            "name": column::<Option<&str>>(row, "name")?,
            "user_id": owner,
            "agent_id": agent.as_ref().map(AgentRef::identifier),
            "created_at": created_at,
            "updated_at": column::<DateTime<Utc>>(row, "updated_at")?,
        })),
        endpoint: column::<Option<Value>>(row, "endpoint")?.and_then(|json| serde_json::from_value(json).ok()),
        id,
        owner,
        agent,
        created_at,
    })
}

impl A2aSessions {
    pub fn new(store: Arc<Store>, agent: AgentRef) -> Self {
        let slot = Slot::of("sessions", agent.as_str());
        Self { store, agent, slot, owners: Cache::new(CACHE_ENTRIES), tasks: Cache::new(CACHE_ENTRIES) }
    }

    pub fn agent(&self) -> &AgentRef {
        &self.agent
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// It moves on whenever a session is deleted.
    pub async fn generation(&self) -> Result<Generation, Refusal> {
        self.store.reachable().await.map(|()| self.store.lease.changes.last_of(self.slot))
    }

    /// Runs a statement whose `$1` is our agent.
    pub(super) async fn query(&self, sql: &str, params: &[&dyn Param]) -> Result<Vec<Row>, Refusal> {
        self.query_within(STATEMENT_DEADLINE, sql, params).await
    }

    pub(super) async fn query_within(
        &self,
        limit: Duration,
        sql: &str,
        params: &[&dyn Param],
    ) -> Result<Vec<Row>, Refusal> {
        self.store.reachable().await?;
        let agent = self.agent.as_str();
        Ok(self.store.database.query_within(limit, sql, &[&[&agent as &dyn Param], params].concat()).await?)
    }

    /// Of the sessions whose ids spell the same as `id`, the oldest counts.
    async fn owner(&self, id: &SessionId) -> Result<Option<Owner>, Refusal> {
        let generation = self.generation().await?;
        if let Some((_, owner)) = self.owners.get(id).await.filter(|(read_in, _)| *read_in == generation) {
            return Ok(Some(owner));
        }
        let sql = "SELECT user_id, agent, endpoint IS NOT NULL AS accepted FROM share_proxy.a2a_session
                   WHERE agent = $1 AND (lower(id) = lower($2) OR share_proxy.uuid_of(id) = ANY ($3::uuid[]))
                   ORDER BY created_at, id LIMIT 1";
        let rows = self.query(sql, &[&id.as_str(), &as_text(&uuids::spelled_by(id.as_str()))]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let owner = Owner { guard: guard_from(row)?, accepted: column(row, "accepted")? };
        self.owners.insert(id.clone(), (generation, owner.clone())).await;
        Ok(Some(owner))
    }

    pub async fn guard(&self, id: &SessionId) -> Result<Option<Guard>, Refusal> {
        Ok(self.owner(id).await?.map(|owner| owner.guard))
    }

    pub async fn is_accepted(&self, id: &SessionId) -> Result<bool, Refusal> {
        Ok(self.owner(id).await?.is_some_and(|owner| owner.accepted))
    }

    /// Gives an unowned session to `user`, and returns the guard that holds, theirs or not. An
    /// `endpoint` says that the agent has accepted a turn there.
    /// A deleted session stays deleted: the agent still has its tasks, which a new link would open.
    pub async fn claim(&self, user: &UserId, id: &SessionId, endpoint: Option<&Endpoint>) -> Result<Guard, Refusal> {
        let known = self.owner(id).await?;
        if let Some(Owner { guard, .. }) = known.as_ref().filter(|owner| owner.guard.owner != *user) {
            return Ok(guard.clone());
        }
        let update = "UPDATE share_proxy.a2a_session
                      SET endpoint = coalesce(endpoint, $4), updated_at = now(),
                          listed = CASE WHEN $4 IS NULL THEN listed ELSE nullif(listed, FALSE) END
                      WHERE agent = $1 AND id = $2 AND user_id = $3 RETURNING id";
        let insert = "INSERT INTO share_proxy.a2a_session (agent, id, user_id, endpoint, listed)
                      VALUES ($1, $2, $3, $4, NULL) ON CONFLICT DO NOTHING RETURNING id";
        let endpoint = endpoint.map(|endpoint| json!(endpoint));
        self.claim_usual_spellings(user, id, &endpoint).await?;
        let params: [&dyn Param; 3] = [&id.as_str(), &user.as_str(), &endpoint];
        let [likely, otherwise] = if known.is_some() { [update, insert] } else { [insert, update] };
        if self.query(likely, &params).await?.is_empty() {
            self.query(otherwise, &params).await?;
        }
        if known.is_some_and(|owner| !owner.accepted) && endpoint.is_some() {
            self.owners.invalidate(id).await;
        }
        Ok(self.guard(id).await?.ok_or(Denial::ReservedId)?)
    }

    /// Postgres knows only the usual spellings of a UUID. So a session in a rare one also gets a row in
    /// the usual one, which is marked as deleted and only holds the claim.
    async fn claim_usual_spellings(
        &self,
        user: &UserId,
        id: &SessionId,
        endpoint: &Option<Value>,
    ) -> Result<(), Refusal> {
        let spelled = uuids::spelled_by(id.as_str());
        if spelled.is_empty() || Uuid::try_parse(id.as_str()).is_ok() {
            return Ok(());
        }
        let sql = "WITH usual AS (SELECT unnest($5) AS id WHERE share_proxy.uuid_of($2) IS NULL),
                   accepted AS (
                       UPDATE share_proxy.a2a_session SET endpoint = coalesce(endpoint, $4)
                       WHERE agent = $1 AND user_id = $3 AND id IN (SELECT id FROM usual))
                   INSERT INTO share_proxy.a2a_session (agent, id, user_id, endpoint, deleted_at)
                   SELECT $1, id, $3, $4, now() FROM usual ORDER BY id ON CONFLICT DO NOTHING";
        self.query(sql, &[&id.as_str(), &user.as_str(), endpoint, &as_text(&spelled)]).await.map(drop)
    }

    pub async fn get(&self, owner: &UserId, id: &SessionId) -> Result<Option<Session>, Refusal> {
        if self.guard(id).await?.is_none_or(|guard| guard.owner != *owner) {
            return Ok(None);
        }
        let sql = format!(
            "SELECT {SESSION} FROM share_proxy.a2a_session session
             WHERE agent = $1 AND id = $2 AND user_id = $3 AND deleted_at IS NULL"
        );
        self.query(&sql, &[&id.as_str(), &owner.as_str()]).await?.first().map(session_from).transpose()
    }

    pub async fn list(&self, owner: &UserId) -> Result<Vec<Session>, Refusal> {
        let sql = format!(
            "SELECT {SESSION} FROM share_proxy.a2a_session session
             WHERE agent = $1 AND user_id = $2 AND deleted_at IS NULL AND NOT {OUTRANKED} AND coalesce(listed,
                 endpoint IS NOT NULL OR EXISTS (SELECT FROM share_proxy.a2a_turn WHERE (agent, session_id) = ($1, session.id)))
             ORDER BY updated_at DESC LIMIT $3"
        );
        self.query(&sql, &[&owner.as_str(), &MAX_LISTED]).await?.iter().map(session_from).collect()
    }

    /// For a session that its owner has made or renamed. It is listed from now on.
    pub async fn keep(&self, id: &SessionId, name: Option<&str>) -> Result<Session, Refusal> {
        let sql = format!(
            "UPDATE share_proxy.a2a_session session SET name = coalesce($3, name), listed = TRUE, updated_at = now()
             WHERE agent = $1 AND id = $2 AND deleted_at IS NULL RETURNING {SESSION}"
        );
        session_from(self.query(&sql, &[&id.as_str(), &name]).await?.first().ok_or(Denial::NotYours)?)
    }

    /// For a session whose first message was rejected, or only if that is `sole_turn`. It is listed again with its next answer.
    pub async fn unlist(&self, id: &SessionId, sole_turn: Option<i64>) -> Result<(), Refusal> {
        let sql = "UPDATE share_proxy.a2a_session SET listed = FALSE WHERE agent = $1 AND id = $2 AND listed IS NULL
                       AND NOT EXISTS (SELECT FROM share_proxy.a2a_turn WHERE (agent, session_id) = ($1, $2) AND id <> $3)";
        self.query(sql, &[&id.as_str(), &sole_turn]).await.map(drop)
    }

    /// Says whether it was otherwise before. So of several who clear it, one is told that it was set.
    pub async fn set_owes_transcript(&self, id: &SessionId, owes: bool) -> Result<bool, Refusal> {
        let sql = "UPDATE share_proxy.a2a_session SET owes_transcript = $3
                   WHERE agent = $1 AND id = $2 AND owes_transcript <> $3 AND deleted_at IS NULL RETURNING 1";
        Ok(!self.query(sql, &[&id.as_str(), &owes]).await?.is_empty())
    }

    /// Leaves only the row that guards its id. Returns when no replica admits its links any more.
    pub async fn delete(&self, by: &Actor, session: &Session) -> Result<(), Refusal> {
        let also = "session AS (
                        UPDATE share_proxy.a2a_session SET deleted_at = now(), name = NULL WHERE (agent, id) = ($3, $4)),
                    turns AS (DELETE FROM share_proxy.a2a_turn WHERE (agent, session_id) = ($3, $4)),";
        let sql =
            ending("(agent, session_id, user_id) = ($3, $4, $5) ORDER BY id FOR UPDATE", Cause::SessionDeleted, also);
        let (agent, id, owner) = (self.agent.as_str(), session.id.as_str(), session.owner.as_str());
        self.store.database.query(&sql, &[&by.name(), &by.address(), &agent, &id, &owner]).await?;
        lease::wait_for_expiry().await;
        Ok(())
    }

    pub async fn task_session(&self, task: &TaskId) -> Result<Option<SessionId>, Refusal> {
        let generation = self.generation().await?;
        if let Some((_, session)) = self.tasks.get(task).await.filter(|(read_in, _)| *read_in == generation) {
            return Ok(Some(session));
        }
        let sql = "SELECT session_id FROM share_proxy.a2a_task WHERE agent = $1 AND id = $2";
        let rows = self.query(sql, &[&task.as_str()]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let session = SessionId::parse(column(row, "session_id")?)?;
        self.tasks.insert(task.clone(), (generation, session.clone())).await;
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

    pub async fn count_tasks(&self, owner: &UserId) -> Result<u64, Refusal> {
        let sql = "SELECT count(*) FROM share_proxy.a2a_session session
                   JOIN share_proxy.a2a_task task ON (task.agent, task.session_id) = (session.agent, session.id)
                   WHERE session.agent = $1 AND session.user_id = $2";
        let rows = self.query(sql, &[&owner.as_str()]).await?;
        rows.first().map_or(Ok(0), |row| column(row, "count").map(i64::unsigned_abs))
    }
}
