//! Makes the backend, and tries it.

use std::sync::Arc;

use anyhow::ensure;
use http::StatusCode;
use serde_json::Value;

use super::controller::{Kagent, agent_credentials};
use super::sessions::probe_identity;
use crate::backend::client::{BackendClient, Keep};
use crate::backend::finding::{CHECK_USER, Finding};
use crate::backend::traits::Backend;
use crate::identity::AuthMode;
use crate::model::{Caller, Refusal, UserId};
use crate::policy;
use crate::store::Store;

pub fn new(client: BackendClient, store: Arc<Store>) -> Backend {
    Backend::new(Kagent::new(client, store))
}

/// Whether the backend is kagent 0.9 or 0.10, in either of its auth modes.
pub async fn is_there(client: &BackendClient) -> bool {
    let Ok(Ok(credentials)) = policy::lister_of_agents().map(|user| agent_credentials(client, user, None)) else {
        return false;
    };
    let ask = async |path| {
        serde_json::from_slice::<Value>(client.get(path, &credentials, Keep::Card).await.ok()?.body()).ok()
    };
    ask("/api/me").await.is_some_and(|me| me["sub"].is_string())
        && ask("/api/sessions").await.is_some_and(|it| it["error"] == false)
}

/// For `share-proxy check`.
pub async fn check(client: &BackendClient, auth: AuthMode, our_name: &str) -> anyhow::Result<Finding> {
    let status = client.status_of("/api/me").await?;
    ensure!(
        matches!(status, StatusCode::OK | StatusCode::UNAUTHORIZED),
        "/api/me gave HTTP {status}, so this is no kagent 0.9 or 0.10. Check --upstream and --backend."
    );
    client.check_host("/api/me", our_name).await?;
    let nobody = Caller { user: Some(UserId::parse(CHECK_USER)?), ..Caller::default() };
    let user = policy::signed_in(&nobody).map_err(Refusal::from)?;
    probe_identity(client, user, &agent_credentials(client, user, None)?).await?;
    ensure!(
        (status, auth) != (StatusCode::UNAUTHORIZED, AuthMode::Header),
        "kagent takes users from bearers and the proxy from headers, so they may differ. Give --auth trusted-jwt or \
         --auth jwt."
    );
    Ok(Finding::Ok("kagent answers, and takes the proxy's word for a user"))
}
