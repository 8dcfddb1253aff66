//! Which Postgres is ours: the one that the flags name, or a private one.

use anyhow::Result;

use super::Address;
use super::private::{PrivatePostgres, default_data_dir};
use crate::config::{DatabaseConfig, read_secret};

pub struct Connection {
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

impl Connection {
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
