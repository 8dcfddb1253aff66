//! `share-proxy check`: tries what `serve` will need, changes nothing, and says what to fix.

use anyhow::{Context, Result, anyhow, bail, ensure};
use http::StatusCode;

use super::say;
use crate::backend::{Keep, Lookup, Voice, kagent};
use crate::config::{AuthMode, BackendKind, Declared, OtherRoutes, ServeConfig};
use crate::identity::Identity;
use crate::proxy::check_spool_directory;
use crate::store;

const NO_CARD: &str =
    "it answers, but has no card at its root. If its cards are not under its agents' paths, check --upstream";

pub async fn run(config: &ServeConfig) -> Result<()> {
    let (database, backend, identity) = tokio::join!(database(config), backend(config), identity(config));
    let mut failures = 0;
    for (part, outcome) in
        [("settings", settings(config)), ("database", database), ("backend", backend), ("identity", identity)]
    {
        failures += usize::from(outcome.is_err());
        say(match outcome {
            Ok(NO_CARD) => format!("warn  {part}: {NO_CARD}"),
            Ok(finding) => format!("ok    {part}: {finding}"),
            Err(problem) => format!("FAIL  {part}: {problem:#}"),
        })?;
    }
    if (config.backend, config.routes.other_routes) == (BackendKind::A2a, OtherRoutes::Guard) {
        say("warn  other routes: they are open, and guarded only where a request holds a session's UUID. \
             --other-routes closed is safe whatever the agent's framework offers.")?;
    }
    ensure!(failures == 0, "{failures} of 4 checks failed");
    Ok(())
}

fn settings(config: &ServeConfig) -> Result<&'static str> {
    config.check()?;
    config.agents.agent_file.as_deref().map(Declared::read).transpose()?;
    check_spool_directory()?;
    Ok("they agree with each other")
}

async fn database(config: &ServeConfig) -> Result<&'static str> {
    let Some(address) = store::configured_address(&config.database)? else {
        return Ok("none is named, so serve would start a private one, which serves one replica only");
    };
    store::rehearse(&address).await.map_err(|error| {
        anyhow!(
            "{error}. Check --database-url, its sslmode and its password. The role must own the schema share_proxy, \
             or be allowed to create it."
        )
    })?;
    Ok("it answers, and the schema can be brought up to date")
}

async fn backend(config: &ServeConfig) -> Result<&'static str> {
    let lookup = Lookup::new(config)?;
    let is_kagent = config.backend == BackendKind::Kagent;
    let path = if is_kagent { "/api/me" } else { "/.well-known/agent-card.json" };
    let answer = lookup.get(path, &Voice::default(), Keep::All).await;
    let status = answer.with_context(|| format!("check --upstream ({})", config.upstream))?.status();
    match (is_kagent, status) {
        (false, StatusCode::OK) => Ok("it serves an agent card"),
        (false, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
            Ok("it answers, but shows its card only to callers it knows")
        }
        // LangGraph, ADK's server and Agno have a card for each agent, and none at the root.
        (false, StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST) if !is_kagent_at(&lookup).await => Ok(NO_CARD),
        (false, _) => bail!("{path} gave HTTP {status}. Check --upstream; for kagent, give --backend kagent."),
        (true, StatusCode::OK | StatusCode::UNAUTHORIZED) => {
            kagent::try_identity(&lookup).await?;
            Ok(match (status, config.identity.auth) {
                (StatusCode::UNAUTHORIZED, AuthMode::Header) => bail!(
                    "kagent takes users from bearers and the proxy from headers, so they may differ. Give --auth \
                     trusted-jwt or --auth jwt."
                ),
                _ => "kagent answers, and takes the proxy's word for a user",
            })
        }
        (true, _) => {
            bail!("{path} gave HTTP {status}, so this is no kagent 0.9 or 0.10. Check --upstream and --backend.")
        }
    }
}

async fn is_kagent_at(lookup: &Lookup) -> bool {
    let answer = lookup.get("/api/me", &Voice::default(), Keep::All).await;
    answer.is_ok_and(|answer| {
        serde_json::from_slice::<serde_json::Value>(answer.body()).is_ok_and(|me| me["sub"].is_string())
    })
}

async fn identity(config: &ServeConfig) -> Result<&'static str> {
    Identity::new(&config.identity)?.try_issuers().await?;
    Ok(match config.identity.auth {
        AuthMode::Header => "headers are believed, so only a login proxy that sets them may reach --listen",
        AuthMode::TrustedJwt => "bearers are believed, so only a login proxy that checks them may reach --listen",
        AuthMode::Jwt => "the issuer's keys were fetched",
    })
}
