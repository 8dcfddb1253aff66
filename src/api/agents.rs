//! `/api/agents/{ns}/{name}/shares` and its kin: who has an agent. These exist only when access is enforced.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::http::response::{Response, ResponseBody, response, success};
use crate::model::fields::{self, Fields};
use crate::model::{AgentRef, Caller, Refusal, Role, grantee};
use crate::sharing::Sharing;
use crate::sharing::grants::{self, VisibleAgent};

/// For the page, and the same on every backend.
pub async fn list(sharing: &Sharing, caller: &Caller) -> Result<Response, Refusal> {
    let entry = |VisibleAgent { agent, owner, rights }| {
        let mut entry = Value::from(rights.to_json());
        entry["agent"] = json!(agent.name.as_str());
        entry["description"] = json!(agent.description);
        entry["owner"] = json!(owner);
        entry
    };
    let entries: Value = grants::visible_agents(sharing, caller).await?.into_iter().map(entry).collect();
    Ok(success(StatusCode::OK, entries, "agents listed"))
}

/// The grantee that a body names, and the body.
fn named(body: &[u8], known: &[&str]) -> Result<(String, Fields), Refusal> {
    let given = fields::parse(body)?;
    fields::allow_only(&given, known)?;
    let name = given.get("user_id").and_then(Value::as_str).and_then(grantee);
    Ok((name.ok_or_else(|| Refusal::invalid_setting("user_id must be one user id, email or group:NAME."))?, given))
}

pub async fn list_grants(sharing: &Sharing, caller: &Caller, agent: &AgentRef) -> Result<Response, Refusal> {
    Ok(success(StatusCode::OK, grants::manage(sharing, caller, agent).await?.grants(), "grants listed"))
}

pub async fn grant(sharing: &Sharing, caller: &Caller, agent: &AgentRef, body: &[u8]) -> Result<Response, Refusal> {
    let agent = grants::manage(sharing, caller, agent).await?;
    let (name, given) = named(body, &["user_id", "role"])?;
    let role = Option::<Role>::deserialize(given.get("role").unwrap_or(&Value::Null));
    let role = role
        .map_err(|_| Refusal::invalid_setting("role must be user, viewer, operator or admin."))?
        .unwrap_or_default();
    Ok(success(StatusCode::CREATED, agent.grant(&name, role).await?, "agent shared"))
}

pub async fn revoke(sharing: &Sharing, caller: &Caller, agent: &AgentRef, name: &str) -> Result<Response, Refusal> {
    grants::revoke(sharing, caller, agent, name).await?;
    Ok(success(StatusCode::OK, json!({}), "agent unshared"))
}

pub async fn set_owner(sharing: &Sharing, caller: &Caller, agent: &AgentRef, body: &[u8]) -> Result<Response, Refusal> {
    let agent = grants::administer(sharing, caller, agent).await?;
    let (owner, _) = named(body, &["user_id"])?;
    agent.set_owner(&owner).await?;
    Ok(success(StatusCode::OK, json!({"user_id": owner}), "owner set"))
}

/// One a line, as oauth2-proxy's `--authenticated-emails-file` wants them. It reads that as CSV with comments.
pub async fn emails(sharing: &Sharing, caller: &Caller) -> Result<Response, Refusal> {
    let emails = grants::emails(sharing, caller).await?.into_iter();
    let text: String =
        emails.filter(|email| !email.contains('"') && !email.starts_with('#')).map(|email| email + "\n").collect();
    Ok(response(StatusCode::OK, "text/plain; charset=utf-8", ResponseBody::Whole(text.into())))
}
