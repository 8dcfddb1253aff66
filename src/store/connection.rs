//! Which Postgres is ours: the one that the flags name, or a private one.

use super::private::{PrivatePostgres, default_data_dir};
use crate::config::{DatabaseConfig, read_secret};

pub struct Connection {
    pub config: tokio_postgres::Config,
    private: Option<PrivatePostgres>,
}

impl Connection {
    pub async fn open(flags: &DatabaseConfig) -> anyhow::Result<Self> {
        let from_file = flags.database_url_file.as_deref().map(read_secret).transpose()?;
        if let Some(url) = flags.database_url.as_ref().or(from_file.as_ref()) {
            return Ok(Self { config: connection_config(url)?, private: None });
        }
        let data_dir = flags.data_dir.clone().map_or_else(default_data_dir, Ok)?;
        let private = PrivatePostgres::start(&data_dir, flags.postgres_bin_dir.as_deref()).await?;
        Ok(Self { config: private.config(), private: Some(private) })
    }

    pub async fn close(self) {
        if let Some(private) = self.private {
            private.stop().await;
        }
    }
}

/// Reads a URL or a key=value string. The error never repeats it, as it holds a password.
pub fn connection_config(text: &str) -> anyhow::Result<tokio_postgres::Config> {
    let text = text.trim_start_matches('\u{feff}').trim();
    let config: tokio_postgres::Config = text.parse().map_err(|_| {
        anyhow::anyhow!("the database URL is not of the form postgres://user:password@host:5432/database")
    })?;
    anyhow::ensure!(!config.get_hosts().is_empty(), "the database URL names no host");
    Ok(config)
}
