//! A JWT's claims, in the shapes that identity providers give them.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::StatusCode;
use serde_json::Value;

use super::config::ClaimNames;
use crate::model::{Profile, Refusal, UserId};

pub fn invalid_bearer(why: &str) -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, "invalid_bearer", format!("The bearer token is not accepted: {why}."))
}

/// Reads the claims without checking the signature.
pub fn unverified(token: &str) -> Result<Value, Refusal> {
    let parts: Vec<&str> = token.splitn(4, '.').collect();
    let [_, payload, _] = parts[..] else { return Err(invalid_bearer("it is not a JWT")) };
    let json = URL_SAFE_NO_PAD.decode(payload).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    json.filter(Value::is_object).ok_or_else(|| invalid_bearer("it is not a JWT"))
}

/// A claim by its name, which may be a URL, or else by a path such as `realm_access.roles`.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |value, key| &value[key]))
}

/// One name, a list of them, or an object keyed by them, as Keycloak gives organisations.
fn names(value: &Value) -> Vec<String> {
    match value {
        Value::String(name) => vec![name.clone()],
        Value::Number(id) => vec![id.to_string()],
        Value::Array(items) => items.iter().filter(|item| !item.is_object()).flat_map(names).collect(),
        Value::Object(members) => members.keys().cloned().collect(),
        _ => Vec::new(),
    }
}

pub fn subject(claims: &Value) -> Result<UserId, Refusal> {
    UserId::parse(claims["sub"].as_str().unwrap_or_default()).map_err(|_| invalid_bearer("it names no user"))
}

pub fn person(claims: &Value, wanted: &ClaimNames) -> Result<(UserId, Profile), Refusal> {
    // Cognito gives the flag as a string.
    let unverified_email = claims["email_verified"] == false || claims["email_verified"] == "false";
    let email = claim(claims, &wanted.email_claim).as_str();
    // As in kagent, a token without the claim falls back to `sub`.
    let user = match claim(claims, &wanted.user_claim).as_str().filter(|name| !name.is_empty()) {
        Some(name) => UserId::parse(name).map_err(|_| invalid_bearer("its user id is not plain text"))?,
        None => subject(claims)?,
    };
    if unverified_email && email.is_some_and(|email| email.eq_ignore_ascii_case(user.as_str())) {
        return Err(invalid_bearer("it names the user by an email address that is not verified"));
    }
    let (groups, orgs) = (names(claim(claims, &wanted.groups_claim)), names(claim(claims, &wanted.org_claim)));
    // Of several organisations, none is known to be the one that the user acts for.
    let org = orgs.first().filter(|_| orgs.len() == 1).map(String::as_str);
    Ok((user, Profile::new(email.filter(|_| !unverified_email), groups.iter().map(String::as_str), org)))
}
