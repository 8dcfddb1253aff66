//! The turns that are passing through this replica, for its writer and for its viewers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use crate::model::SessionId;
use crate::runtime::lock::lock;
use crate::store::TurnRow;

/// How a turn has stopped passing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// The agent is to be asked for the rest.
    Unfinished,
    /// The agent never got the message, or turned it down.
    Discarded,
}

pub struct OpenTurn {
    pub state: Mutex<TurnState>,
    /// Rung once its ending is stored.
    pub stored: Notify,
}

pub struct TurnState {
    pub row: TurnRow,
    pub session: Option<SessionId>,
    pub ending: Option<Ending>,
    /// Whether it is to be written at once.
    pub is_urgent: bool,
    /// The revision that is stored, and when the row was last written.
    pub written: (i64, Instant),
}

/// One session on this replica.
#[derive(Default)]
pub struct Channel {
    pub changed: watch::Sender<()>,
    /// Those that have passed stay for as long as anyone holds them.
    turns: Mutex<Vec<Weak<OpenTurn>>>,
}

impl Channel {
    pub fn add(&self, turn: &Arc<OpenTurn>) {
        let mut turns = lock(&self.turns);
        turns.retain(|turn| turn.strong_count() > 0);
        turns.push(Arc::downgrade(turn));
    }

    pub fn turns(&self) -> Vec<Arc<OpenTurn>> {
        lock(&self.turns).iter().filter_map(Weak::upgrade).collect()
    }
}

#[derive(Default)]
pub struct Live(Mutex<HashMap<SessionId, Weak<Channel>>>);

impl Live {
    pub fn channel(&self, session: &SessionId) -> Arc<Channel> {
        let mut channels = lock(&self.0);
        if channels.len() == channels.capacity() {
            channels.retain(|_, channel| channel.strong_count() > 0);
        }
        let entry = channels.entry(session.clone()).or_default();
        let channel = entry.upgrade().unwrap_or_default();
        *entry = Arc::downgrade(&channel);
        channel
    }
}
