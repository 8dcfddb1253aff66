//! What every request handler shares.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use crate::access::passcode::Passcodes;
use crate::backend::{self, Backend, LiveSessions};
use crate::config::{AgentFile, ServeConfig};
use crate::identity::Identity;
use crate::store::Store;
use crate::web::{Snapshots, Watchers};

const FORKS_AT_ONCE: usize = 4;

pub struct App {
    pub config: ServeConfig,
    pub identity: Identity,
    pub store: Arc<Store>,
    pub backend: Arc<dyn Backend>,
    pub live: LiveSessions,
    pub passcodes: Passcodes,
    pub agent_file: Arc<AgentFile>,
    pub forks: Semaphore,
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
            agent_file: AgentFile::open(&config.agents)?,
            forks: Semaphore::new(FORKS_AT_ONCE),
            watchers: Watchers::default(),
            snapshots: Snapshots::default(),
            config,
            store,
            backend,
            stopping,
        })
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
