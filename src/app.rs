//! What every request handler shares.

use std::sync::Arc;

use tokio::sync::watch;

use crate::access::agents::AgentAccess;
use crate::access::passcode::Passcodes;
use crate::backend::{self, Backend, LiveSessions, Route};
use crate::config::ServeConfig;
use crate::identity::Identity;
use crate::live_text::LiveText;
use crate::model::Caller;
use crate::quota::{Quota, Share};
use crate::refusal::Refusal;
use crate::store::Store;
use crate::web::{Snapshots, Watchers};

const FORKS_AT_ONCE: u64 = 4;

pub struct App {
    pub config: ServeConfig,
    pub identity: Identity,
    pub store: Arc<Store>,
    pub backend: Arc<dyn Backend>,
    pub live: LiveSessions,
    pub passcodes: Passcodes,
    pub agents: AgentAccess,
    pub forks: Arc<Quota>,
    /// Of the connections, those that links and event streams keep open.
    open_requests: Arc<Quota>,
    pub live_text: Arc<LiveText>,
    pub watchers: Watchers,
    pub snapshots: Snapshots,
    /// Becomes true at shutdown, which ends our own event streams.
    pub stopping: watch::Receiver<bool>,
}

impl App {
    pub fn new(config: ServeConfig, store: Arc<Store>, stopping: watch::Receiver<bool>) -> anyhow::Result<Self> {
        let backend = backend::new(&config, &store)?;
        Ok(Self {
            identity: Identity::new(&config.identity)?,
            live: LiveSessions::new(Arc::clone(&backend)),
            passcodes: Passcodes::new(Arc::clone(&store), config.links.passcode_rate)?,
            agents: AgentAccess::new(&config, &store, &backend)?,
            forks: Quota::new(FORKS_AT_ONCE, 1),
            open_requests: Quota::new(config.limits.max_connections.into(), 1),
            live_text: Arc::default(),
            watchers: Watchers::default(),
            snapshots: Snapshots::default(),
            config,
            store,
            backend,
            stopping,
        })
    }

    pub fn route(&self, method: &http::Method, segments: &[&str]) -> Result<Route, Refusal> {
        self.agents.route(method, segments)?.map_or_else(|| self.backend.route(method, segments), Ok)
    }

    pub fn open_request(&self, caller: &Caller) -> Result<Share, Refusal> {
        self.open_requests.take_one(caller.holder()).ok_or_else(|| Refusal::rate_limited("open requests", 1))
    }

    pub async fn keep_sweeping(self: Arc<Self>) {
        loop {
            tokio::time::sleep(self.config.links.sweep_interval).await;
            let swept = self.store.sweep(self.config.links.audit_retention).await;
            if let Err(refusal) = swept.and(self.backend.sweep().await) {
                tracing::debug!(cause = %refusal, "a sweep was cut short");
            }
        }
    }
}
