//! What the UUIDs of a plain agent stand for: someone's session, or something of the agent's own.

use std::collections::HashMap;

use super::a2a_sessions::{A2aSessions, as_text};
use super::audit_entry::Actor;
use super::lease;
use super::link_changes::{Cause, ending_with};
use super::link_row::UNEXPIRED;
use super::postgres::column;
use crate::model::uuids::{self, Uuid};
use crate::model::{Binding, Claim, Endpoint, Refusal, SessionId, UserId};

/// The most UUIDs in one statement.
pub const UUID_BATCH: usize = 4096;
/// A longer path would not fit the index.
const MAX_PATH: usize = 1024;

fn name_of(binding: Binding) -> &'static str {
    match binding {
        Binding::JsonRpc => "json_rpc",
        Binding::Rest => "rest",
        Binding::Grpc => "grpc",
    }
}

impl A2aSessions {
    /// Those of `uuids` that count as someone's: the agent has accepted a turn in the session, and
    /// the UUID is not in the path that the turn went to. Of several claims the oldest counts.
    pub async fn claims(&self, uuids: &[Uuid]) -> Result<HashMap<Uuid, Claim>, Refusal> {
        let sql = "
            WITH claim AS (
                SELECT share_proxy.uuid_of(id) AS uuid, id, user_id, endpoint, created_at FROM share_proxy.a2a_session
                WHERE agent = $1 AND share_proxy.uuid_of(id) = ANY ($2::uuid[])
                UNION ALL
                SELECT share_proxy.uuid_of(task.id), session.id, user_id, endpoint, task.created_at
                FROM share_proxy.a2a_task task
                JOIN share_proxy.a2a_session session ON (session.agent, session.id) = (task.agent, task.session_id)
                WHERE task.agent = $1 AND share_proxy.uuid_of(task.id) = ANY ($2::uuid[]))
            SELECT DISTINCT ON (uuid) uuid::text, id, user_id FROM claim
            WHERE uuid IN (SELECT uuid FROM claim WHERE strpos(lower(endpoint ->> 'path'), uuid::text) = 0)
            ORDER BY uuid, created_at, id";
        let mut claims = HashMap::new();
        for batch in uuids.chunks(UUID_BATCH) {
            let _turn = self.store.queue_if_large(batch.len()).await;
            for row in self.query(sql, &[&as_text(batch)]).await? {
                let (session, owner) =
                    (SessionId::parse(column(&row, "id")?)?, UserId::parse(column(&row, "user_id")?)?);
                claims.extend(column::<&str>(&row, "uuid")?.parse().ok().map(|uuid| (uuid, Claim { session, owner })));
            }
        }
        Ok(claims)
    }

    pub async fn is_reserved(&self, uuids: &[Uuid]) -> Result<bool, Refusal> {
        let sql = "SELECT FROM share_proxy.a2a_reserved_id WHERE agent = $1 AND id = ANY ($2::uuid[])";
        Ok(!self.query(sql, &[&as_text(uuids)]).await?.is_empty())
    }

    /// Keeps these from being claimed. A claim that exists stands.
    pub async fn reserve(&self, uuids: &[Uuid]) -> Result<(), Refusal> {
        let sql =
            "INSERT INTO share_proxy.a2a_reserved_id SELECT $1, unnest($2::uuid[]) ORDER BY 2 ON CONFLICT DO NOTHING";
        self.query(sql, &[&as_text(uuids)]).await.map(drop)
    }

    pub async fn has_endpoint(&self, binding: Binding, place: &str) -> Result<bool, Refusal> {
        let sql = "SELECT FROM share_proxy.a2a_endpoint WHERE agent = $1 AND binding = $2
                   AND (path IN ($3, $3 || '/') OR binding = 'rest' AND path = $3 || '/v1')";
        Ok(!self.query(sql, &[&name_of(binding), &place]).await?.is_empty())
    }

    /// Also reserves the UUIDs in its path.
    pub async fn add_endpoint(&self, endpoint: &Endpoint) -> Result<(), Refusal> {
        let place = endpoint.base_path();
        if place.len() > MAX_PATH || place.contains('\0') {
            return Ok(());
        }
        let in_path = Vec::from_iter(uuids::within(place.as_bytes()));
        if !in_path.is_empty() {
            self.reserve(&in_path).await?;
        }
        let sql = "INSERT INTO share_proxy.a2a_endpoint VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        self.query(sql, &[&name_of(endpoint.binding), &place]).await.map(drop)
    }

    /// Forgets who owns an id, in any spelling, and revokes its links. Says how many sessions and
    /// tasks that was, once every replica goes by it.
    pub async fn release(&self, by: &Actor, id: &SessionId, reserve: bool) -> Result<usize, Refusal> {
        let spelled = uuids::spelled_by(id.as_str());
        if reserve && spelled.is_empty() {
            return Err(Refusal::bad_request("invalid_id", "Only a UUID can be reserved."));
        }
        let also = "
            reserved AS (
                INSERT INTO share_proxy.a2a_reserved_id SELECT $3, unnest($5::uuid[]) WHERE $6 ORDER BY 2 ON CONFLICT DO NOTHING),
            session AS (
                DELETE FROM share_proxy.a2a_session
                WHERE agent = $3 AND (lower(id) = lower($4) OR share_proxy.uuid_of(id) = ANY ($5::uuid[])) RETURNING *),
            task AS (
                DELETE FROM share_proxy.a2a_task WHERE agent = $3
                    AND (session_id = ANY (ARRAY(SELECT id FROM session)) OR share_proxy.uuid_of(id) = ANY ($5::uuid[]))
                RETURNING id),
            released AS (
                INSERT INTO share_proxy.audit (action, actor, address, owner, session_id, agent)
                SELECT 'released', $1, $2, user_id, id, agent FROM session),";
        let links = format!(
            "(session_id, user_id) IN (SELECT id, user_id FROM session) AND {UNEXPIRED} ORDER BY id FOR UPDATE"
        );
        let sql = format!(
            "{} SELECT FROM session UNION ALL SELECT FROM task WHERE share_proxy.uuid_of(id) = ANY ($5::uuid[])",
            ending_with(&links, Cause::Revoked, also)
        );
        self.store.reachable().await?;
        let (agent, spelled) = (self.agent().as_str(), as_text(&spelled));
        let rows = self
            .store
            .database
            .query(&sql, &[&by.name(), &by.address(), &agent, &id.as_str(), &spelled, &reserve])
            .await?;
        lease::wait_for_expiry().await;
        Ok(rows.len())
    }
}
