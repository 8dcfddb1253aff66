//! `/api/agents/{ns}/{name}/shares` and its kin: who has an agent. These exist only when access is enforced.

use std::collections::BTreeSet;
use std::sync::Arc;

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Call, Content, Response, invalid_setting, no_route, response, success, unknown_setting};
use crate::access::agents::Enforcer;
use crate::ids::AgentRef;
use crate::model::{AgentRules, GROUP, Role, grantee, is_email};
use crate::policy::{self, Denial, Standing};
use crate::refusal::Refusal;
use crate::store::{Actor, AgentChange};

/// What a list of agents says of the caller.
pub fn rights(standing: Standing) -> Map<String, Value> {
    let manages = policy::may_share(standing).is_ok();
    let rights = [
        ("is_owner", json!(standing.is_owner)),
        ("is_shared", json!(standing.is_shared)),
        ("role", json!(standing.role)),
    ];
    rights
        .into_iter()
        .chain([("can_share", json!(manages)), ("can_delete", json!(manages))])
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

fn enforcer<'a>(call: &'a Call<'_>) -> Result<&'a Enforcer, Refusal> {
    call.app.agents.enforcer().ok_or_else(no_route)
}

/// For the page, and the same on both backends.
pub async fn list(call: &Call<'_>) -> Result<Response, Refusal> {
    let (enforcer, mut entries) = (enforcer(call)?, Vec::new());
    for agent in call.app.backend.agents(policy::person(call.caller)?).await? {
        let standing = enforcer.standing(call.caller, &agent.name, Role::User).await?;
        if policy::has_role(standing, Role::User).is_ok() {
            let owner = enforcer.rules(&agent.name).await?.owner.clone();
            let mut entry = rights(standing);
            entry.extend(
                [
                    ("agent", json!(agent.name.as_str())),
                    ("description", json!(agent.description)),
                    ("owner", json!(owner)),
                ]
                .map(|(key, value)| (key.to_owned(), value)),
            );
            entries.push(entry);
        }
    }
    Ok(success(StatusCode::OK, entries, "agents listed"))
}

/// The rules of an agent that exists and that the caller may share.
async fn managed(call: &Call<'_>, agent: &AgentRef) -> Result<(Arc<AgentRules>, Standing), Refusal> {
    let standing = enforcer(call)?.standing_if_exists(call.caller, agent).await?.ok_or(Denial::NoSuchAgent)?;
    policy::may_share(standing)?;
    Ok((enforcer(call)?.rules(agent).await?, standing))
}

fn change<'a>(call: &'a Call<'_>, agent: &'a AgentRef, rules: &'a AgentRules, standing: Standing) -> AgentChange<'a> {
    // An owner who was named by email reads their audit trail by their id.
    let own_id = call.caller.user.as_ref().filter(|_| standing.is_owner).map(|user| user.as_str());
    AgentChange { by: Actor::of(call.caller), agent, owner: own_id.or(rules.owner.as_deref()) }
}

fn named(call: &Call<'_>, known: &[&str]) -> Result<(String, Map<String, Value>), Refusal> {
    let given = call.json_object()?;
    if let Some(key) = given.keys().find(|key| !known.contains(&key.as_str())) {
        return Err(unknown_setting(key));
    }
    let name = given.get("user_id").and_then(Value::as_str).and_then(grantee);
    Ok((name.ok_or_else(|| invalid_setting("user_id must be one user id, email or group:NAME."))?, given))
}

pub async fn grants(call: &Call<'_>, agent: &AgentRef) -> Result<Response, Refusal> {
    Ok(success(StatusCode::OK, &managed(call, agent).await?.0.grants, "grants listed"))
}

pub async fn grant(call: &Call<'_>, agent: &AgentRef) -> Result<Response, Refusal> {
    let (app, (rules, standing)) = (call.app, managed(call, agent).await?);
    let (name, given) = named(call, &["user_id", "role"])?;
    let role = Option::<Role>::deserialize(given.get("role").unwrap_or(&Value::Null));
    let role = role.map_err(|_| invalid_setting("role must be user, viewer, operator or admin."))?.unwrap_or_default();
    if policy::is_named(call.caller, &name) {
        return Err(invalid_setting("user_id cannot be yourself."));
    }
    app.store
        .limit(
            &format!("changes {}", policy::person(call.caller)?.user().as_str()),
            app.config.links.link_rate,
            "changes",
        )
        .await?;
    let is_new = rules.grants.iter().all(|grant| grant.grantee != name);
    if !is_new || !app.store.add_grant(&change(call, agent, &rules, standing), &name, role).await? {
        let sentence =
            "They have a grant already, or the agent has its 1,000. To change a role, revoke the grant first.";
        return Err(Refusal::new(StatusCode::CONFLICT, "already_granted", sentence));
    }
    let rules = enforcer(call)?.rules(agent).await?;
    Ok(success(StatusCode::CREATED, rules.grants.iter().find(|grant| grant.grantee == name), "agent shared"))
}

pub async fn revoke(call: &Call<'_>, agent: &AgentRef, name: &str) -> Result<Response, Refusal> {
    // No word from the backend, so that a grant can be revoked while it is down.
    let enforcer = enforcer(call)?;
    policy::person(call.caller)?;
    let standing = enforcer.standing(call.caller, agent, Role::Admin).await?;
    if policy::may_share(standing).is_err() {
        managed(call, agent).await?;
    }
    let (rules, name) = (enforcer.rules(agent).await?, grantee(name).unwrap_or_default());
    let removed = call.app.store.remove_grant(&change(call, agent, &rules, standing), &name).await?;
    if rules.grants.iter().any(|grant| grant.grantee == name && grant.granted_by.is_none()) {
        let sentence = "The operator's file declares a grant for them, so only the operator can remove it.";
        return Err(Refusal::new(StatusCode::CONFLICT, "declared_grant", sentence));
    }
    removed
        .then(|| success(StatusCode::OK, json!({}), "agent unshared"))
        .ok_or_else(|| Refusal::not_found("There is no such grant."))
}

pub async fn set_owner(call: &Call<'_>, agent: &AgentRef) -> Result<Response, Refusal> {
    enforcer(call)?;
    policy::administers(call.caller, &call.app.config.identity.admin)?;
    let ((rules, standing), (owner, _)) = (managed(call, agent).await?, named(call, &["user_id"])?);
    if owner.starts_with(GROUP) {
        return Err(invalid_setting("user_id must be a person: give a group the role admin instead."));
    }
    call.app.store.set_owner(&change(call, agent, &rules, standing), Some(&owner), false).await?;
    Ok(success(StatusCode::OK, json!({"user_id": owner}), "owner set"))
}

/// One a line, as oauth2-proxy's `--authenticated-emails-file` wants them.
pub async fn emails(call: &Call<'_>) -> Result<Response, Refusal> {
    let declared = enforcer(call)?.declared();
    policy::administers(call.caller, &call.app.config.identity.admin)?;
    call.app.store.reachable().await?;
    let stored = call.app.store.grantees().await?;
    let names = stored.iter().chain(declared.grants().map(|grant| &grant.grantee));
    // It reads the file as CSV with comments.
    let emails: BTreeSet<&String> =
        names.filter(|name| is_email(name) && !name.contains('"') && !name.starts_with('#')).collect();
    let text: String = emails.into_iter().map(|email| format!("{email}\n")).collect();
    Ok(response(StatusCode::OK, "text/plain; charset=utf-8", Content::Whole(text.into())))
}
