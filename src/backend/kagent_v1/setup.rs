//! Makes the backend, and tries it.

use std::sync::Arc;

use anyhow::{Context, ensure};
use serde_json::json;

use super::controller::{KagentV1, ask, credentials, fetch, identity_ignored};
use super::messages::{GET_USER, GET_VERSION, LIST_SESSIONS};
use crate::backend::client::BackendClient;
use crate::backend::credentials::Credentials;
use crate::backend::finding::{CHECK_USER, Finding};
use crate::backend::traits::Backend;
use crate::identity::IdentityConfig;
use crate::model::{Caller, Refusal, UserId};
use crate::policy;
use crate::store::Store;

pub fn new(client: BackendClient, store: Arc<Store>, identity: &IdentityConfig) -> Backend {
    Backend::new(KagentV1::new(client, store, identity.issuer_for_kagent().map(str::to_owned)))
}

/// What the backend says that it is, if it is kagent 1.x.
pub async fn version(client: &BackendClient) -> Option<String> {
    let answer = fetch(client, &GET_VERSION, &json!({}), &Credentials::default()).await.ok()?;
    Some(answer["version"].as_str().unwrap_or_default().to_owned())
}

/// For `share-proxy check`.
pub async fn check(client: &BackendClient, identity: &IdentityConfig) -> anyhow::Result<Finding> {
    let nobody = Credentials::default();
    fetch(client, &GET_VERSION, &json!({}), &nobody)
        .await
        .context("this is no kagent 1.x; check --upstream and --backend")?;
    let caller = Caller { user: Some(UserId::parse(CHECK_USER)?), ..Caller::default() };
    let user = policy::signed_in(&caller).map_err(Refusal::from)?;
    let lent = credentials(client, identity.issuer_for_kagent(), user, None)?;
    fetch(client, &LIST_SESSIONS, &json!({}), &lent).await?;
    let known_as = ask(client, &GET_USER, &json!({}), &lent).await?.unwrap_or_default();
    ensure!(known_as["claims"]["sub"].as_str().is_none_or(|name| name == user.user().as_str()), identity_ignored());
    Ok(Finding::Ok("kagent 1.x answers, and takes the proxy's word for a user. This backend is experimental"))
}
