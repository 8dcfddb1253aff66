//! Follows the operator's file of agents as it changes.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use super::config::AgentConfig;
use super::declared_agents::Declared;

const RELOAD_INTERVAL: Duration = Duration::from_millis(500);

/// The operator's file, as it was last valid.
pub struct AgentFile(RwLock<Arc<Declared>>);

impl AgentFile {
    pub fn open(config: &AgentConfig) -> anyhow::Result<Arc<Self>> {
        let declared = config.agent_file.as_deref().map(Declared::read).transpose()?.unwrap_or_default();
        let file = Arc::new(Self(RwLock::new(Arc::new(declared))));
        if let Some(path) = config.agent_file.clone() {
            tokio::spawn(Arc::clone(&file).keep_reloading(path));
        }
        Ok(file)
    }

    pub fn current(&self) -> Arc<Declared> {
        Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Kubernetes swaps a ConfigMap's files in place.
    async fn keep_reloading(self: Arc<Self>, path: std::path::PathBuf) {
        let mut seen = None;
        loop {
            tokio::time::sleep(RELOAD_INTERVAL).await;
            let stamp = std::fs::metadata(&path).ok().map(|file| (file.modified().ok(), file.len()));
            if seen.replace(stamp) == Some(stamp) {
                continue;
            }
            match Declared::read(&path) {
                Ok(declared) if declared == *self.current() => {}
                Ok(declared) => {
                    *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(declared);
                    tracing::info!("the agent file was reloaded");
                }
                Err(error) => tracing::error!(cause = format!("{error:#}"), "the agent file is kept as it was"),
            }
        }
    }
}
