//! `share-proxy import kagent`: takes over the links that kagent 0.10 made itself.

use anyhow::Result;

use crate::config::ImportConfig;
use crate::store::{self, Connection, Store};

pub fn run(config: &ImportConfig) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let source = config.kagent_database_url.as_deref().map(store::connection_config).transpose()?;
        let ours = Connection::open(&config.database).await?;
        let source = source.unwrap_or_else(|| ours.config.clone());
        let outcome = async { Store::open(ours.config.clone()).await?.import_kagent(source, config.prune).await }.await;
        ours.close().await;
        let report = outcome?;
        let lines = [
            (report.imported, "links imported"),
            (report.visits, "visits copied"),
            (report.known, "links were imported before, and stay as they are here"),
            (report.orphaned, "links skipped: their session is gone, or their token is malformed"),
            (report.contested, "links skipped: another user shared a session with the same id first"),
            (report.pruned, "links revoked, as kagent no longer has them"),
            (report.stale, "imported links still work here, but kagent no longer has them; --prune revokes them"),
        ];
        for (index, (count, what)) in lines.into_iter().enumerate() {
            if index == 0 || count > 0 {
                println!("{count} {what}");
            }
        }
        Ok(())
    })
}
