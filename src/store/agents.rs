//! Agents' owners and grants. Each change commits with its audit row, and returns only when every replica goes by it.

use std::sync::Arc;

use serde_json::{Value, json};

use super::audit_entry::Actor;
use super::cache::Lookup;
use super::lease;
use super::postgres::{DatabaseError, Param, agent_column, column};
use super::state::Store;
use crate::model::{AgentRef, AgentRules, EVERYONE, Grant, Profile, Refusal, Role, UserId};

/// The most grants on one agent.
const MAX_GRANTS: i64 = 1000;

/// Audits each row of `source`, which has a `grantee` and a `role`. The statement's `$1` to `$4`
/// are the actor, their address, the agent, and its owner.
fn audited(action: &str, source: &str) -> String {
    format!(
        "INSERT INTO share_proxy.audit (action, actor, address, agent, owner, detail, concerns)
         SELECT '{action}', $1, $2, $3, $4, jsonb_build_object('user_id', grantee, 'role', role),
                array_remove(ARRAY['grant:' || grantee, 'user:' || $1, 'grant:' || $4], NULL)
         FROM {source}"
    )
}

/// Who changes which agent, and whose audit trail shows it.
pub struct AgentChange<'a> {
    pub by: Actor,
    pub agent: &'a AgentRef,
    pub owner: Option<&'a str>,
}

impl Store {
    pub async fn agent_rules(&self, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let generation = match self.agents.get(agent).await? {
            Lookup::Hit(rules) => return Ok(rules),
            Lookup::Miss(generation) => generation,
        };
        let sql = "SELECT (SELECT owner FROM share_proxy.agent_owner WHERE agent = $1),
                          (SELECT coalesce(jsonb_agg(held ORDER BY created_at), '[]')
                           FROM share_proxy.agent_grant held WHERE agent = $1) AS grants,
                          (SELECT coalesce(jsonb_agg(uids), '[]') FROM (
                               SELECT uids FROM share_proxy.agent_owner WHERE agent = $1
                               UNION SELECT uids FROM share_proxy.agent_grant WHERE agent = $1) bound) AS bound_to";
        let rows = self.database.query(sql, &[&agent.as_str()]).await?;
        let row = rows.first().ok_or_else(Refusal::database_unavailable)?;
        let malformed = |_| Refusal::internal("The share database holds a malformed grant.");
        let grants: Vec<Grant> = serde_json::from_value(column(row, "grants")?).map_err(malformed)?;
        let bound_to = serde_json::from_value(column(row, "bound_to")?).map_err(malformed)?;
        let rules = Arc::new(AgentRules { owner: column(row, "owner")?, grants, is_default: false, bound_to });
        self.agents.put(agent.clone(), agent.as_str(), generation, Arc::clone(&rules));
        Ok(rules)
    }

    /// Says whether the statement changed anything.
    async fn change_agent(&self, change: &AgentChange<'_>, sql: &str, more: &[&dyn Param]) -> Result<bool, Refusal> {
        let (name, address, agent) = (change.by.name(), change.by.address(), change.agent.as_str());
        let params = [&[&name as &dyn Param, &address, &agent, &change.owner], more].concat();
        let changed = !self.database.query(sql, &params).await?.is_empty();
        lease::wait_for_expiry().await;
        Ok(changed)
    }

    /// False if the grantee has a grant already, or the agent has too many.
    pub async fn add_grant(&self, change: &AgentChange<'_>, grantee: &str, role: Role) -> Result<bool, Refusal> {
        let sql = format!(
            "WITH added AS (
                 INSERT INTO share_proxy.agent_grant AS held (agent, grantee, role, granted_by, everyone)
                 SELECT $3, $5, $6 #>> '{{}}', $1, $5 = '{EVERYONE}'
                 WHERE (SELECT count(*) FROM share_proxy.agent_grant WHERE agent = $3) < {MAX_GRANTS}
                 ON CONFLICT (agent, grantee) DO UPDATE SET role = excluded.role, granted_by = $1, created_at = now(), everyone = TRUE
                 WHERE excluded.everyone AND NOT held.everyone RETURNING *)
             {} RETURNING 1",
            audited("agent_shared", "added")
        );
        self.change_agent(change, &sql, &[&grantee, &Some::<Value>(json!(role))]).await
    }

    pub async fn remove_grant(&self, change: &AgentChange<'_>, grantee: &str) -> Result<bool, Refusal> {
        let sql = format!(
            "WITH removed AS (DELETE FROM share_proxy.agent_grant WHERE agent = $3 AND grantee = $5 RETURNING *) {} RETURNING 1",
            audited("agent_unshared", "removed")
        );
        self.change_agent(change, &sql, &[&grantee]).await
    }

    /// Gives the agent to `owner`, or to nobody. `afresh` also removes its grants.
    pub async fn set_owner(&self, change: &AgentChange<'_>, owner: Option<&str>, afresh: bool) -> Result<(), Refusal> {
        let sql = format!(
            "WITH removed AS (DELETE FROM share_proxy.agent_grant WHERE agent = $3 AND $6 RETURNING *),
             disowned AS (DELETE FROM share_proxy.agent_owner WHERE agent = $3 AND $5 IS NULL),
             owned AS (
                 INSERT INTO share_proxy.agent_owner SELECT $3, $5 WHERE $5 IS NOT NULL
                 ON CONFLICT (agent) DO UPDATE SET owner = $5),
             unshared AS ({}) {}",
            audited("agent_unshared", "removed"),
            audited("agent_owner_set", "(SELECT $5 AS grantee, 'owner' AS role) new")
        );
        self.change_agent(change, &sql, &[&owner, &afresh]).await.map(drop)
    }

    /// Stands for an agent's owner and grants as they are now: a row that is written later has another version.
    pub async fn rule_versions(&self, agent: &AgentRef) -> Result<Vec<String>, Refusal> {
        let sql = "SELECT xmin::text FROM share_proxy.agent_owner WHERE agent = $1
                   UNION SELECT xmin::text FROM share_proxy.agent_grant WHERE agent = $1";
        self.database.query(sql, &[&agent.as_str()]).await?.iter().map(|row| column(row, "xmin")).collect()
    }

    /// Of the owner and grants of these versions, removes those that were for none of the agents that have the name now,
    /// and binds the rest to them.
    pub async fn bind_agent(
        &self,
        agent: &AgentRef,
        versions: &Vec<String>,
        uids: &Vec<String>,
    ) -> Result<(), Refusal> {
        const ENDED: &str = "agent = $3 AND xmin::text = ANY ($6) AND uids <> '{}' AND NOT uids && $5";
        const KEPT: &str = "agent = $3 AND xmin::text = ANY ($6) AND uids <> $5 AND (uids = '{}' OR uids && $5)";
        let sql = format!(
            "WITH removed AS (DELETE FROM share_proxy.agent_grant WHERE {ENDED} RETURNING *),
             disowned AS (DELETE FROM share_proxy.agent_owner WHERE {ENDED} RETURNING *),
             grants AS (UPDATE share_proxy.agent_grant SET uids = $5 WHERE {KEPT}),
             owner AS (UPDATE share_proxy.agent_owner SET uids = $5 WHERE {KEPT}),
             unshared AS ({}) {}",
            audited("agent_unshared", "removed"),
            audited("agent_owner_set", "(SELECT NULL::text AS grantee, 'owner' AS role FROM disowned) new")
        );
        let (nobody, owner) = (None::<&str>, self.agent_rules(agent).await?.owner.clone());
        self.database
            .query(&sql, &[&nobody, &nobody, &agent.as_str(), &owner, uids, versions])
            .await
            .map_err(DatabaseError::aside)?;
        // Other replicas need not be waited for: each compares the uids itself.
        self.agents.remove(agent);
        Ok(())
    }

    /// Those that have an owner or a grant here.
    pub async fn ruled_agents(&self) -> Result<Vec<AgentRef>, Refusal> {
        let sql = "SELECT agent FROM share_proxy.agent_owner UNION SELECT agent FROM share_proxy.agent_grant";
        Ok(self.database.query(sql, &[]).await?.iter().filter_map(|row| agent_column(row).ok()?).collect())
    }

    pub async fn grantees(&self) -> Result<Vec<String>, Refusal> {
        let rows = self.database.query("SELECT DISTINCT grantee FROM share_proxy.agent_grant", &[]).await?;
        rows.iter().map(|row| column(row, "grantee")).collect()
    }

    /// A user's email and groups as they were at their last request.
    pub async fn last_login(&self, user: &UserId) -> Result<Arc<Profile>, Refusal> {
        let generation = match self.logins.get(user).await? {
            Lookup::Hit(profile) => return Ok(profile),
            Lookup::Miss(generation) => generation,
        };
        let rows =
            self.database.query("SELECT * FROM share_proxy.last_login WHERE user_id = $1", &[&user.as_str()]).await?;
        let Some(row) = rows.first() else { return Ok(Arc::default()) };
        let profile = Arc::new(Profile { email: column(row, "email")?, groups: column(row, "groups")?, org: None });
        self.logins.put(user.clone(), user.as_str(), generation, Arc::clone(&profile));
        Ok(profile)
    }

    /// Returns only when every replica goes by the new profile. Does nothing while Postgres is away.
    pub async fn note_login(&self, user: &UserId, profile: &Profile) -> Result<(), Refusal> {
        match self.store_login(user, profile).await {
            Err(refusal) if self.lease.answers_now().await => Err(refusal),
            _ => Ok(()),
        }
    }

    async fn store_login(&self, user: &UserId, profile: &Profile) -> Result<(), Refusal> {
        let known = self.last_login(user).await?;
        let changed = (&known.email, &known.groups) != (&profile.email, &profile.groups);
        let has_row = self.logins.last_known(user).is_some() || known.email.is_some() || !known.groups.is_empty();
        if has_row && !changed {
            return Ok(());
        }
        let sql = "INSERT INTO share_proxy.last_login AS known VALUES ($1, $2, $3) ON CONFLICT (user_id)
                   DO UPDATE SET email = $2, groups = $3 WHERE (known.email, known.groups) IS DISTINCT FROM ($2, $3)";
        let groups: Vec<&str> = profile.groups.iter().map(String::as_str).collect();
        self.database.query(sql, &[&user.as_str(), &profile.email, &groups]).await?;
        self.logins.remove(user);
        if has_row {
            lease::wait_for_expiry().await;
        }
        Ok(())
    }
}
