//! `share-proxy check --through`: shares an empty session at a running proxy, as a user would. No agent gets a message.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderMap, Method, StatusCode, header};
use rustls::RootCertStore;
use serde_json::json;
use tokio::time::Instant;

use super::flags::ServeConfig;
use super::json_client::JsonClient;
use super::support::until;
use crate::backend::CHECK_USER;
use crate::backend::Finding;
use crate::http::request::TOKEN;
use crate::http::target::encode_segment;
use crate::http::tls::system_roots;
use crate::http::url::HttpUrl;
use crate::identity::{AuthMode, IdentityConfig, USER_ID};
use crate::runtime::secret_file::read_secret;

/// A NetworkPolicy takes a moment to admit a new pod.
const PATIENCE: Duration = Duration::from_secs(10);

/// Empty if the proxy would verify a bearer, and we have none.
fn login(identity: &IdentityConfig, token_file: Option<&Path>) -> Result<HeaderMap> {
    let bearer = match (token_file, identity.auth) {
        (Some(file), _) => read_secret(file)?,
        (None, AuthMode::Jwt) => return Ok(HeaderMap::new()),
        (None, AuthMode::TrustedJwt) => {
            let parts = [
                json!({"alg": "none"}),
                json!({"sub": CHECK_USER, "iss": identity.issuer_for_kagent(), &identity.claims.org_claim: CHECK_USER}),
            ];
            parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".") + "."
        }
        (None, AuthMode::Header) => {
            let names = [USER_ID, identity.user_header.clone(), identity.org_header.clone()];
            return Ok(HeaderMap::from_iter(names.map(|name| (name, header::HeaderValue::from_static(CHECK_USER)))));
        }
    };
    Ok(HeaderMap::from_iter([(header::AUTHORIZATION, format!("Bearer {bearer}").try_into()?)]))
}

pub async fn run(url: &HttpUrl, token_file: Option<&Path>, config: &ServeConfig) -> Result<Finding> {
    let roots = if url.tls { system_roots()? } else { RootCertStore::empty() };
    let owner = JsonClient::new(&url.to_string(), roots, login(&config.identity, token_file)?)?;
    let api = |path: &str| format!("{}/api/{path}", config.prefix);
    let reach = async || owner.send(Method::GET, &api("openapi.json"), None).await;
    let (status, document) = until(Instant::now() + PATIENCE, reach).await?;
    ensure!(status != StatusCode::UNAUTHORIZED, "{url} does not take our login: {}", document["error"]);
    ensure!(document["openapi"].is_string(), "{url} is not share-proxy, so the backend there is unguarded");
    let (status, answer) = owner.send(Method::GET, "/.well-known/agent-card.json", None).await?;
    ensure!(status != StatusCode::BAD_GATEWAY, "the proxy says: {}", answer["error"]);
    if owner.headers.is_empty() {
        return Ok(Finding::Warning(
            "the proxy and its backend answer. Nothing was shared, as that needs a user's bearer token",
        ));
    }

    let agents = owner.call(Method::GET, &api("me/agents"), None).await.context("cannot list the agents")?;
    let Some(agent) = agents["data"][0]["agent"].as_str() else {
        return Ok(Finding::Warning("the proxy and its backend answer. Nothing was shared, as our user has no agent"));
    };
    let made = owner
        .call(Method::POST, &api("sessions"), Some(&json!({"agent": agent})))
        .await
        .context("cannot make a session")?;
    let session = format!("/api/sessions/{}", encode_segment(made["data"]["id"].as_str().unwrap_or_default()));
    let shared = share(&owner, &session, &made["data"]["user_id"]).await;
    let deleted = owner.call(Method::DELETE, &session, None).await.context("cannot delete the session");
    shared.and(deleted)?;
    Ok(Finding::Ok("a session was made through the proxy, shared, opened read-only, revoked and deleted"))
}

async fn share(owner: &JsonClient, session: &str, user: &serde_json::Value) -> Result<()> {
    let (links, settings) = (format!("{session}/shares"), json!({"allowed_users": [user]}));
    let link = owner.call(Method::POST, &links, Some(&settings)).await.context("cannot make a link")?;
    let mut holder = owner.clone();
    holder.headers.insert(TOKEN, link["data"]["token"].as_str().unwrap_or_default().try_into()?);
    let opened = holder.call(Method::GET, session, None).await;
    owner.call(Method::DELETE, &links, None).await.context("cannot revoke the link")?;
    ensure!(opened.context("cannot open the link")?["data"]["read_only"] == true, "the link did not open read-only");
    ensure!(
        holder.send(Method::GET, session, None).await?.0 == StatusCode::FORBIDDEN,
        "the link still opens after its revocation"
    );
    Ok(())
}
