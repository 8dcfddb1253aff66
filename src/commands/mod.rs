//! One module for each subcommand.

mod check;
mod import;
mod links;
mod reference;
mod release;
mod serve;

use std::io::Write;
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::config::{Command, DatabaseConfig, ImportSource};
use crate::store::{Address, Connection, Store};

pub fn run(command: Command) -> Result<()> {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
    match command {
        Command::Serve(config) => serve::run(*config),
        Command::Check(config) => runtime()?.block_on(check::run(&config)),
        Command::Links(command) => runtime()?.block_on(links::run(command)),
        Command::Import(ImportSource::Kagent(config)) => runtime()?.block_on(import::run(&config)),
        Command::Release(config) => runtime()?.block_on(release::run(&config)),
        Command::Reference => say(reference::markdown().trim_end()),
    }
}

/// Unlike `println!`, this does not panic on a closed pipe.
fn say(line: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

async fn with_store<T>(flags: &DatabaseConfig, work: impl AsyncFnOnce(Arc<Store>, &Address) -> Result<T>) -> Result<T> {
    let database = Connection::open(flags).await?;
    let outcome = async {
        let store = Store::open(&database.address, 0).await?;
        ensure!(store.is_up(), "Postgres cannot be reached; share-proxy check says why");
        work(store, &database.address).await
    };
    let outcome = outcome.await;
    database.close().await;
    outcome
}
