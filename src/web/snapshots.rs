//! Holds each snapshot in memory once, however many look at it.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, watch};

use super::render::Shown;
use super::watcher::State;
use crate::app::App;
use crate::refusal::Refusal;

const MAX_OPEN: usize = 100;

/// The title, and the turns.
type Held = (Option<String>, watch::Sender<State>);

/// By link.
#[derive(Default)]
pub struct Snapshots(Mutex<HashMap<i64, Held>>);

pub async fn open(app: &Arc<App>, link: i64) -> Result<(Option<String>, watch::Receiver<State>), Refusal> {
    let mut open = app.snapshots.0.lock().await;
    if let Some((name, sender)) = open.get(&link) {
        return Ok((name.clone(), sender.subscribe()));
    }
    if open.len() >= MAX_OPEN {
        return Err(Refusal::rate_limited("snapshots open right now", 10));
    }
    let snapshot = app.store.snapshot(link).await?;
    let turns = snapshot.turns.into_iter().map(|turn| Arc::new(Shown::new(turn, String::new())));
    let (sender, receiver) = watch::channel(State::Ready(turns.collect()));
    open.insert(link, (snapshot.name.clone(), sender.clone()));
    let app = Arc::clone(app);
    tokio::spawn(async move {
        loop {
            sender.closed().await;
            let mut open = app.snapshots.0.lock().await;
            if sender.receiver_count() == 0 {
                return drop(open.remove(&link));
            }
        }
    });
    Ok((snapshot.name, receiver))
}
