//! Keeps the lease: reads the counter, notices another database in the place of ours, and brings the schema up to date.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::lease::{Generation, Lease, LeaseState};
use super::migrations;
use super::postgres::{Database, DatabaseError, PROBE_DEADLINE, Probe};
use crate::runtime::lock::lock;

const BUSY_INTERVAL: Duration = Duration::from_millis(100);
const IDLE_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// Requests wait for the log of changes too, and doing without it only empties the caches.
const LOG_DEADLINE: Duration = Duration::from_millis(200);
const EVERYTHING: i32 = -1;
/// How long a migration that has given way leaves the tables to others.
const MIGRATION_PAUSE: Duration = Duration::from_secs(1);

/// A restore can bring back any value of the counter, but not its row's transaction, its table's file and the ids of the
/// triggers that raise it. A restore makes those after the rows, so with all of them the rows are whole.
const COUNTER: &str = "
    SELECT value, xmin::text AS written_by, triggers, concat(pg_relation_filenode(tableoid), ' ', trigger_ids) AS copy,
           (SELECT count(*) FROM share_proxy.migration) AS migrations
    FROM share_proxy.access_epoch, (
        SELECT count(*) AS triggers, sum(objid::bigint) AS trigger_ids FROM pg_depend
        WHERE refclassid = 'pg_proc'::regclass AND refobjid = to_regproc('share_proxy.raise_epoch')) found";
/// The migration that made each of those triggers.
const TRIGGERS: [i64; 10] = [1, 1, 1, 1, 5, 5, 5, 6, 8, 12];

/// How far we have come with the database since the process began.
#[derive(Clone, PartialEq)]
pub enum Start {
    Connecting,
    Migrating,
    Away,
    /// It turned us down before it had ever served.
    Refused(String),
    Served,
}

#[derive(PartialEq)]
struct Reading {
    value: i64,
    written_by: String,
    /// The server, and the copy of our tables in it.
    database: (String, String),
}

impl Reading {
    fn follows(&self, last: &Self) -> bool {
        self == last || self.database == last.database && self.value > last.value
    }
}

pub struct Renewer {
    lease: Arc<Lease>,
    database: Database,
    probe: Probe,
    start: watch::Sender<Start>,
    wants_migration: bool,
    last: Option<Reading>,
    generation: Generation,
    /// What was last logged, so that an outage takes one line for each cause.
    complaint: String,
}

impl Renewer {
    pub fn start(lease: Arc<Lease>, database: Database) -> watch::Receiver<Start> {
        let (probe, (start, progress)) = (Probe::new(database.clone()), watch::channel(Start::Connecting));
        let (generation, complaint) = Default::default();
        tokio::spawn(
            Self { lease, database, probe, start, wants_migration: true, last: None, generation, complaint }.run(),
        );
        progress
    }

    async fn run(mut self) {
        loop {
            let pause = match self.renew().await {
                Ok(()) if self.lease.used.swap(false, Ordering::Relaxed) => BUSY_INTERVAL,
                Ok(()) => IDLE_INTERVAL,
                Err(error) => {
                    sleep(self.fail(&error)).await;
                    continue;
                }
            };
            tokio::select! {
                _ = timeout(pause, self.lease.wanted.notified()) => {}
                () = self.probe.moved() => {}
            }
        }
    }

    /// Says how long to pause.
    fn fail(&mut self, error: &DatabaseError) -> Duration {
        self.lease.state.send_replace(LeaseState::Down);
        let (start, pause, message) = match error {
            DatabaseError::Busy(_) if self.wants_migration => {
                (Start::Migrating, MIGRATION_PAUSE, "a migration is waiting for a lock that someone else holds")
            }
            DatabaseError::Refused(_) => {
                (Start::Refused(error.to_string()), MIGRATION_PAUSE, "the database cannot be used")
            }
            _ => (Start::Away, RETRY_INTERVAL, "the database is unreachable"),
        };
        if std::mem::replace(&mut self.complaint, error.to_string()) != self.complaint {
            tracing::warn!(cause = %error, "{message}");
        }
        self.advance(start);
        pause
    }

    fn advance(&self, start: Start) {
        if *self.start.borrow() != Start::Served {
            self.start.send_replace(start);
        }
    }

    async fn renew(&mut self) -> Result<(), DatabaseError> {
        let lease = Arc::clone(&self.lease);
        let (reading, sent) = {
            let mut read = pin!(self.read());
            match timeout(PROBE_DEADLINE, &mut read).await {
                Ok(outcome) => outcome?,
                // Requests wait no longer, but a slow login or a migration goes on.
                Err(_) => {
                    if let LeaseState::Up { .. } = lease.state.send_replace(LeaseState::Down) {
                        tracing::warn!(cause = "no answer in time", "the database is unreachable");
                    }
                    read.await?
                }
            }
        };
        let is_another = self.last.as_ref().is_some_and(|last| !reading.follows(last));
        if is_another {
            tracing::info!("the database was restarted, replaced or restored; the caches start empty");
            lease.incarnation.fetch_add(1, Ordering::Relaxed);
            lock(&lease.forgetters).iter().for_each(|forget| forget());
        }
        if !lease.is_up() || self.last.as_ref() != Some(&reading) {
            let slots = if lease.is_up() && !is_another { self.changed_slots(&reading).await } else { None };
            self.generation.0 += 1;
            slots
                .unwrap_or_else(|| vec![EVERYTHING])
                .into_iter()
                .for_each(|slot| lease.changes.note(slot, self.generation));
        }
        if !lease.is_up() {
            tracing::info!("the database is reachable");
            self.complaint.clear();
            tokio::spawn(self.database.clone().warm_up());
        }
        self.probe.trust(&reading.database.0);
        self.last = Some(reading);
        lease.state.send_replace(LeaseState::Up { generation: self.generation, sent });
        self.advance(Start::Served);
        self.probe.free_abandoned().await;
        Ok(())
    }

    /// What has changed since the last reading. `None` if the log has a gap, or cannot be read at once.
    async fn changed_slots(&mut self, now: &Reading) -> Option<Vec<i32>> {
        let (from, to) = (self.last.as_ref()?.value, now.value);
        let sql = format!(
            "SELECT count(DISTINCT epoch) AS epochs, array_agg(DISTINCT slot) AS slots
             FROM share_proxy.access_change WHERE epoch > {from} AND epoch <= {to}"
        );
        let (server, rows) = timeout(LOG_DEADLINE, self.probe.query(&sql)).await.ok()?.ok()?;
        let row = rows.first().filter(|_| server == now.database.0)?;
        row.try_get("slots").ok().filter(|_| row.try_get("epochs").ok() == to.checked_sub(from))
    }

    async fn read(&mut self) -> Result<(Reading, Instant), DatabaseError> {
        loop {
            if self.wants_migration {
                let mut client = self.probe.take().await?;
                self.advance(Start::Migrating);
                migrations::apply(&mut client).await?;
                self.probe.put_back(client);
                self.wants_migration = false;
            }
            let sent = Instant::now();
            let (server, rows) = self.probe.query(COUNTER.trim_start()).await?;
            let not_whole = || DatabaseError::Refused("our schema is not whole; is it being restored?".into());
            let row = rows.first().ok_or_else(not_whole)?;
            let (applied, triggers): (i64, i64) = (row.try_get("migrations")?, row.try_get("triggers")?);
            if triggers < TRIGGERS.iter().filter(|&&made_by| made_by <= applied.max(1)).count() as i64 {
                return Err(not_whole());
            }
            // The backup that was restored may be older than this release.
            self.wants_migration = applied < migrations::COUNT;
            if !self.wants_migration {
                let (value, written_by) = (row.try_get("value")?, row.try_get("written_by")?);
                return Ok((Reading { value, written_by, database: (server, row.try_get("copy")?) }, sent));
            }
        }
    }
}
