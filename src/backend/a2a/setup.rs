//! Makes the backend, and tries it.

use std::sync::Arc;

use http::StatusCode;

use super::config::{RecordConfig, RouteConfig};
use super::endpoints::Endpoints;
use super::record::Record;
use super::server::A2aServer;
use crate::a2a::card::Addresses;
use crate::backend::client::BackendClient;
use crate::backend::finding::Finding;
use crate::backend::traits::Backend;
use crate::store::A2aSessions;

/// `addresses` has the operator's public URL, if there is one.
pub fn new(
    client: BackendClient,
    sessions: A2aSessions,
    routes: RouteConfig,
    record: &RecordConfig,
    addresses: &Addresses<'_>,
) -> Backend {
    let (client, sessions) = (Arc::new(client), Arc::new(sessions));
    let endpoints = Endpoints::new(routes.a2a_path.clone(), addresses, Arc::clone(&client), Arc::clone(&sessions));
    let endpoints = Arc::new(endpoints);
    let record = Record::new(Arc::clone(&client), Arc::clone(&endpoints), Arc::clone(&sessions), record.keep_turns);
    Backend::new(A2aServer { client, sessions, endpoints, record: Arc::new(record), routes })
}

/// For `share-proxy check`.
pub async fn check(client: &BackendClient, our_name: &str) -> anyhow::Result<Finding> {
    const CARD: &str = "/.well-known/agent-card.json";
    client.check_host(CARD, our_name).await?;
    if client.upstream.names_grpc {
        client
            .upstream
            .grpc
            .connect()
            .await
            .map_err(|cause| anyhow::anyhow!("--grpc-upstream cannot be reached: {cause}"))?;
    }
    Ok(match client.status_of(CARD).await? {
        StatusCode::OK => Finding::Ok("it serves an agent card"),
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
            Finding::Ok("it answers, but shows its card only to callers it knows")
        }
        // LangGraph, ADK's server and Agno have a card for each agent, and none at the root.
        StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST => Finding::Warning(
            "it answers, but has no card at its root. If its cards are not under its agents' paths, check --upstream",
        ),
        status => anyhow::bail!("{CARD} gave HTTP {status}. Check --upstream; for kagent, give --backend kagent."),
    })
}
