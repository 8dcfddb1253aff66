//! What the audit trail records.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tokio::sync::broadcast;

use super::cache::CACHE_ENTRIES;
use super::tally::Tallies;
use crate::model::{Caller, Subject, UserId};
use crate::runtime::lock::lock;

pub(super) const HOUR: u64 = 3600;

/// Who did something. A guest has only an address; the proxy itself has neither.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Actor {
    pub(super) user: Option<UserId>,
    pub(super) address: Option<IpAddr>,
    pub(super) guest: bool,
}

impl Actor {
    pub fn of(caller: &Caller) -> Self {
        Self { user: caller.user.clone(), address: caller.address, guest: caller.user.is_none() }
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.user.as_ref().map(UserId::as_str).or(self.guest.then_some("Guest"))
    }

    pub(super) fn address(&self) -> Option<String> {
        self.address.map(|address| address.to_string())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Opened,
    /// With the refusal's code.
    Refused(&'static str),
    Sent,
    Approved,
    Canceled,
}

impl Action {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Opened => "opened",
            Self::Refused(_) => "refused",
            Self::Sent => "sent",
            Self::Approved => "approved",
            Self::Canceled => "canceled",
        }
    }
}

/// What the requests that share a row have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct AuditEntry {
    pub(super) subject: Subject,
    pub(super) action: Action,
    pub(super) actor: Actor,
    /// `None` for a request with a row of its own.
    pub(super) hour: Option<i64>,
}

/// How many detailed rows a replica writes for one link and action in an hour. After that it
/// leaves out the address, and counts by user.
const DETAILED_ROWS: u32 = 100;

/// By link and action.
type Spent = HashMap<(Option<i64>, &'static str), u32>;

pub struct Trail {
    pub(super) tallies: Arc<Tallies<AuditEntry>>,
    /// With the hour that it is for.
    detailed: Mutex<(i64, Spent)>,
}

impl Trail {
    pub fn new() -> Self {
        Self { tallies: Tallies::new(), detailed: Mutex::default() }
    }

    /// False if the hour's are used up.
    pub(super) fn spend_detailed_row(&self, link: Option<i64>, action: Action, hour: i64) -> bool {
        let mut detailed = lock(&self.detailed);
        if detailed.0 < hour || detailed.1.len() >= CACHE_ENTRIES as usize {
            *detailed = (hour, Spent::new());
        }
        let spent = detailed.1.entry((link, action.name())).or_default();
        *spent = spent.saturating_add(1);
        *spent <= DETAILED_ROWS
    }
}

/// An audit row of a change.
pub struct Change {
    pub id: i64,
    pub row: Value,
    /// Who is told beside the owner: `user:ID`, or an entry of a grant. `redacted` marks such a link's.
    pub concerns: Vec<String>,
}

/// Those who are told of changes on this replica.
pub(super) struct Listeners {
    pub sender: broadcast::Sender<Arc<Change>>,
    /// The snapshot of Postgres up to which they have been told.
    pub told: String,
    /// Which database that was in.
    pub incarnation: u64,
}
