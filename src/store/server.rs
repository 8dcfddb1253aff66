//! Which Postgres is ours: the one that the flags name, or a private one.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::address::Address;
use super::private::{PrivatePostgres, default_data_dir};
use crate::runtime::secret_file::read_secret;

#[derive(Args)]
pub struct DatabaseConfig {
    /// Postgres, as postgres://user:password@host/database?sslmode=… or as host=… user=… [default: a private one in --data-dir]
    #[arg(long, env = "SHARE_PROXY_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub database_url: Option<String>,

    /// A file that holds the database URL
    #[arg(long, env = "SHARE_PROXY_DATABASE_URL_FILE", value_name = "FILE", conflicts_with = "database_url")]
    pub database_url_file: Option<PathBuf>,

    /// A file that holds the database password, which then needs no escaping
    #[arg(long, env = "SHARE_PROXY_DATABASE_PASSWORD_FILE", value_name = "FILE")]
    pub database_password_file: Option<PathBuf>,

    /// Where the private Postgres keeps its data [default: ~/.local/share/share-proxy]
    #[arg(long, env = "SHARE_PROXY_DATA_DIR", value_name = "DIR")]
    pub data_dir: Option<PathBuf>,

    /// Where initdb and postgres are [default: on PATH, or where packages put them]
    #[arg(long, env = "SHARE_PROXY_POSTGRES_BIN_DIR", value_name = "DIR")]
    pub postgres_bin_dir: Option<PathBuf>,
}

pub struct DatabaseServer {
    pub address: Address,
    private: Option<PrivatePostgres>,
}

pub fn configured_address(flags: &DatabaseConfig) -> Result<Option<Address>> {
    let from_file = flags.database_url_file.as_deref().map(read_secret).transpose()?;
    let Some(url) = flags.database_url.as_ref().or(from_file.as_ref()) else {
        anyhow::ensure!(flags.database_password_file.is_none(), "--database-password-file needs --database-url");
        return Ok(None);
    };
    let mut address = Address::parse(url)?;
    if let Some(file) = &flags.database_password_file {
        address.config.password(read_secret(file)?);
    }
    Ok(Some(address))
}

impl DatabaseServer {
    pub async fn open(flags: &DatabaseConfig) -> Result<Self> {
        if let Some(address) = configured_address(flags)? {
            return Ok(Self { address, private: None });
        }
        let data_dir = flags.data_dir.clone().map_or_else(default_data_dir, Ok)?;
        let private = PrivatePostgres::start(&data_dir, flags.postgres_bin_dir.as_deref()).await?;
        Ok(Self { address: Address::without_tls(private.config())?, private: Some(private) })
    }

    pub async fn close(self) {
        if let Some(private) = self.private {
            private.stop().await;
        }
    }
}
