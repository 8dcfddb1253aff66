//! Brings the schema up to date. A released migration is never edited.

use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::{Client, IsolationLevel};

use super::postgres::{Connector, DatabaseError};

/// In order; the first is version 1.
const MIGRATIONS: &[&str] = &[
    include_str!("../../sql/0001_links.sql"),
    include_str!("../../sql/0002_import.sql"),
    include_str!("../../sql/0003_controls.sql"),
    include_str!("../../sql/0004_snapshots.sql"),
    include_str!("../../sql/0005_agents.sql"),
    include_str!("../../sql/0006_spellings.sql"),
    include_str!("../../sql/0007_token_parts.sql"),
    include_str!("../../sql/0008_turns.sql"),
    include_str!("../../sql/0009_pages.sql"),
    include_str!("../../sql/0010_change_order.sql"),
    include_str!("../../sql/0011_agent_uids.sql"),
    include_str!("../../sql/0012_access_changes.sql"),
];

/// The advisory lock under which replicas take turns. It spells "shareprx".
const LOCK: i64 = 0x7368_6172_6570_7278;

const DEADLINE: Duration = Duration::from_secs(60);
/// How long a migration waits for a table. All who want that table meanwhile queue behind it.
const LOCK_TIMEOUT: &str = "100ms";

pub const COUNT: i64 = MIGRATIONS.len() as i64;

/// [`DatabaseError::Busy`] if it gave way to another lock, such as `pg_dump`'s.
pub async fn apply(client: &mut Client) -> Result<(), DatabaseError> {
    run(client, true).await
}

/// Does all that [`apply`] would, and rolls it back. False if it would have to wait.
pub async fn rehearse(connector: &Connector) -> anyhow::Result<bool> {
    match run(&mut *connector.connect().await?, false).await {
        Err(DatabaseError::Busy(_)) => Ok(false),
        outcome => Ok(outcome.map(|()| true)?),
    }
}

async fn run(client: &mut Client, commit: bool) -> Result<(), DatabaseError> {
    let outcome = timeout(DEADLINE * 2, apply_missing(client, commit)).await;
    Ok(outcome.map_err(|_| DatabaseError::Unreachable("the migrations got no answer in time".into()))??)
}

async fn apply_missing(client: &mut Client, commit: bool) -> Result<(), tokio_postgres::Error> {
    let transaction = client.build_transaction().isolation_level(IsolationLevel::ReadCommitted).start().await?;
    // IF NOT EXISTS would ask for the right to create schemas even when ours is there.
    let prepare = format!(
        "SET LOCAL statement_timeout = {};
         SET LOCAL idle_in_transaction_session_timeout = '10s';
         SELECT pg_advisory_xact_lock({LOCK});
         SET LOCAL lock_timeout = '{LOCK_TIMEOUT}';
         DO $$ BEGIN
             IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'share_proxy') THEN
                 CREATE SCHEMA share_proxy;
             END IF;
         END $$;
         CREATE TABLE IF NOT EXISTS share_proxy.migration (
             version BIGINT PRIMARY KEY, applied_at TIMESTAMPTZ NOT NULL DEFAULT now())",
        DEADLINE.as_millis()
    );
    transaction.batch_execute(&prepare).await?;
    let rows = transaction.query_typed("SELECT version FROM share_proxy.migration", &[]).await?;
    let applied = rows.iter().map(|row| row.try_get(0)).collect::<Result<Vec<i64>, _>>()?;
    for (version, sql) in (1i64..).zip(MIGRATIONS).filter(|(version, _)| !applied.contains(version)) {
        transaction.batch_execute(sql).await?;
        transaction.batch_execute(&format!("INSERT INTO share_proxy.migration VALUES ({version})")).await?;
        tracing::info!(version, "applying a migration");
    }
    if commit { transaction.commit().await } else { transaction.rollback().await }
}
