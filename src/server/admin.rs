//! The admin port: probes and metrics for whoever runs the process.

use std::sync::Arc;

use async_trait::async_trait;
use http::StatusCode;
use pingora_core::protocols::http::ServerSession;
use serde_json::json;
use tokio::sync::watch;

use super::listener::Handler;
use crate::http::respond::{Reuse, respond};
use crate::http::response::{ResponseBody, json_response, response};
use crate::runtime::metrics::{self, METRICS};
use crate::store::Store;

pub struct Admin {
    pub store: Arc<Store>,
    pub stopping: watch::Receiver<bool>,
}

#[async_trait]
impl Handler for Admin {
    async fn handle(&self, client: &mut ServerSession) -> Reuse {
        // An outage of Postgres is shown but leaves us ready: owners still need their backend.
        let database = if self.store.is_up() { "up" } else { "down" };
        let (status, body) = match client.req_header().uri.path() {
            "/metrics" => {
                self.store.report_metrics();
                let text = ResponseBody::Whole(METRICS.text().into());
                return respond(client, response(StatusCode::OK, metrics::CONTENT_TYPE, text)).await;
            }
            "/healthz" => (StatusCode::OK, json!({"status": "ok"})),
            "/readyz" if *self.stopping.borrow() => {
                (StatusCode::SERVICE_UNAVAILABLE, json!({"status": "stopping", "database": database}))
            }
            "/readyz" => (StatusCode::OK, json!({"status": "ready", "database": database})),
            _ => (
                StatusCode::NOT_FOUND,
                json!({"error": "This port serves /healthz, /readyz and /metrics.", "code": "not_found"}),
            ),
        };
        respond(client, json_response(status, &body)).await
    }
}
