//! The turns of a session whose tasks a backend stores. One that has not changed stays the same `Arc`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::conversation::Turn;
use crate::model::json::Json;

/// How often a watched session is checked for new turns, and its unfinished ones are read.
pub const POLL: Duration = Duration::from_millis(300);
/// How often all is read again though nothing seems to have changed.
pub const FULL_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct StoredTurns(Vec<Arc<Turn>>);

impl StoredTurns {
    pub fn all(&self) -> &[Arc<Turn>] {
        &self.0
    }

    /// Puts `tasks` in the place of the last `count` turns, or of all if there are fewer.
    pub fn replace_last(&mut self, count: usize, tasks: &[Json]) {
        let before = self.0.split_off(self.0.len().saturating_sub(count));
        let known: HashMap<&str, &Arc<Turn>> = before.iter().map(|turn| (turn.id.as_str(), turn)).collect();
        self.0.extend(tasks.iter().map(|task| Turn::of(task.node())).map(|turn| match known.get(turn.id.as_str()) {
            Some(&known) if **known == turn => Arc::clone(known),
            _ => Arc::new(turn),
        }));
    }

    pub fn update(&mut self, task: &Json) {
        let turn = Turn::of(task.node());
        if let Some(known) = self.0.iter_mut().rfind(|known| known.id == turn.id).filter(|known| ***known != turn) {
            *known = Arc::new(turn);
        }
    }
}
