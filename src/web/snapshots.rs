//! Holds each snapshot in memory once, however many look at it.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, watch};

use super::render::Shown;
use super::watcher::State;
use crate::access::token_mask::mask_value;
use crate::app::App;
use crate::model::{Holder, Link};
use crate::quota::Quota;
use crate::refusal::Refusal;

/// They count against their owners.
const MAX_OPEN: u64 = 200;

/// The title, and the turns.
type Held = (Option<String>, watch::Sender<State>);

pub struct Snapshots {
    /// By link.
    open: Mutex<HashMap<i64, Held>>,
    quota: Arc<Quota>,
}

impl Default for Snapshots {
    fn default() -> Self {
        Self { open: Mutex::default(), quota: Quota::new(MAX_OPEN, 1) }
    }
}

pub async fn open(app: &Arc<App>, link: &Link) -> Result<(Option<String>, watch::Receiver<State>), Refusal> {
    let (owner, link, mut open) = (Holder::User(link.owner.clone()), link.id, app.snapshots.open.lock().await);
    if let Some((name, sender)) = open.get(&link) {
        return Ok((name.clone(), sender.subscribe()));
    }
    let share =
        app.snapshots.quota.take_one(owner).ok_or_else(|| Refusal::rate_limited("snapshots open right now", 10))?;
    // Reading one must not hold up everybody else's.
    drop(open);
    let snapshot = mask_value(&app.store, app.store.snapshot(link).await?).await?;
    open = app.snapshots.open.lock().await;
    if let Some((name, sender)) = open.get(&link) {
        return Ok((name.clone(), sender.subscribe()));
    }
    let turns = snapshot.turns.into_iter().map(|turn| Arc::new(Shown::new(turn, String::new())));
    let (sender, receiver) = watch::channel(State::Ready(turns.collect()));
    open.insert(link, (snapshot.name.clone(), sender.clone()));
    let app = Arc::clone(app);
    tokio::spawn(async move {
        let _share = share;
        loop {
            sender.closed().await;
            let mut open = app.snapshots.open.lock().await;
            if sender.receiver_count() == 0 {
                return drop(open.remove(&link));
            }
        }
    });
    Ok((snapshot.name, receiver))
}
