//! What every request handler shares.

use std::sync::Arc;

use crate::backend::{self, Backend, LiveSessions};
use crate::config::ServeConfig;
use crate::identity::Identity;
use crate::store::Store;

pub struct App {
    pub config: ServeConfig,
    pub identity: Identity,
    pub store: Arc<Store>,
    pub backend: Arc<dyn Backend>,
    pub live: LiveSessions,
}

impl App {
    pub fn new(config: ServeConfig, store: Arc<Store>) -> anyhow::Result<Self> {
        let backend = backend::new(&config, &store)?;
        let live = LiveSessions::new(Arc::clone(&backend));
        Ok(Self { identity: Identity::new(&config.identity)?, config, store, backend, live })
    }
}
