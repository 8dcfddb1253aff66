//! The backend that `--backend` names.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::flags::{BackendKind, ServeConfig};
use crate::a2a::card::Addresses;
use crate::backend::{Backend, BackendClient, Finding, a2a, kagent, kagent_v1};
use crate::http::upstream::Upstream;
use crate::store::{A2aSessions, LinkFilter, Store};

pub fn client(config: &ServeConfig) -> Result<BackendClient> {
    let upstream = Upstream::new(&config.upstream, config.grpc_upstream.as_ref(), config.upstream_host)?;
    BackendClient::new(upstream, &config.identity)
}

pub fn new(config: &ServeConfig, client: BackendClient, store: Arc<Store>) -> Backend {
    match config.backend {
        BackendKind::A2a => {
            let public = config.public_url.as_ref().map(ToString::to_string).unwrap_or_default();
            let addresses = Addresses { public: &public, mount: &config.upstream.path };
            let sessions = A2aSessions::new(store, config.agent_name.clone());
            a2a::new(client, sessions, config.routes.clone(), &config.record, &addresses)
        }
        BackendKind::Kagent => kagent::new(client, store),
        BackendKind::KagentV1 => kagent_v1::new(client, store, &config.identity),
    }
}

/// The links whose sessions this backend would know. Other plain agents, and one kagent, may keep theirs in the same database.
pub fn own_links(config: &ServeConfig) -> LinkFilter {
    match config.backend {
        BackendKind::A2a => LinkFilter { of_agent: Some(config.agent_name.clone()), ..LinkFilter::default() },
        BackendKind::Kagent | BackendKind::KagentV1 => LinkFilter { of_kagent: true, ..LinkFilter::default() },
    }
}

pub async fn check(config: &ServeConfig) -> Result<Finding> {
    let client = client(config)?;
    let name = config.public_url.as_ref().map_or_else(|| config.listen.to_string(), |url| url.authority.to_string());
    // kagent 1.x answers every path that it does not know with 200, so it could pass for anything.
    if config.backend != BackendKind::KagentV1
        && let Some(version) = kagent_v1::version(&client).await
    {
        bail!("this is kagent {version:?}. Give --backend kagent-v1.");
    }
    ensure!(
        config.backend == BackendKind::Kagent || !kagent::is_there(&client).await,
        "this is kagent 0.9 or 0.10. Give --backend kagent."
    );
    match config.backend {
        BackendKind::A2a => a2a::check(&client, &name).await,
        BackendKind::Kagent => kagent::check(&client, config.identity.auth, &name).await,
        BackendKind::KagentV1 => kagent_v1::check(&client, &config.identity).await,
    }
}
