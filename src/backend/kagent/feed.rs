//! Follows a session by reading kagent's task store again and again.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::time::{Instant, sleep};

use super::controller::Kagent;
use crate::backend::credentials::Credentials;
use crate::backend::senders::Senders;
use crate::backend::stored_turns::{FULL_INTERVAL, POLL, StoredTurns};
use crate::backend::traits::{Feed, Tasks};
use crate::conversation::Turn;
use crate::model::{Refusal, Session, TaskId, is_running};

pub struct TaskFeed {
    kagent: Arc<Kagent>,
    senders: Senders,
    turns: StoredTurns,
    /// The session's `updated_at` when all was last read, and when that may next be done.
    read: Option<(Option<String>, Instant)>,
}

impl TaskFeed {
    pub fn new(kagent: Arc<Kagent>) -> Self {
        Self { kagent, senders: Senders::default(), turns: StoredTurns::default(), read: None }
    }
}

#[async_trait]
impl Feed for TaskFeed {
    async fn read(&mut self, session: &Session, credentials: &Credentials) -> Result<Vec<Arc<Turn>>, Refusal> {
        let (updated, began) = (session.updated_at(), Instant::now());
        let due = |(seen, next): &(_, Instant)| began >= *next && *seen != updated || began >= *next + FULL_INTERVAL;
        if self.read.as_ref().is_none_or(due) {
            let tasks = self.kagent.attributed_tasks(session, credentials, &mut self.senders).await?;
            self.turns.replace_last(usize::MAX, &tasks);
            // A long history must not keep the backend busy.
            self.read = Some((updated, Instant::now() + began.elapsed() * 4));
        } else if let Some(running) = self.turns.all().iter().rfind(|turn| is_running(&turn.state))
            && let Ok(id) = TaskId::parse(&running.id)
            && let Some(mut task) = self.kagent.get(session, &id, credentials).await?
        {
            self.senders.correct(&self.kagent.store, &session.owner, std::slice::from_mut(&mut task)).await?;
            self.turns.update(&task);
        }
        Ok(self.turns.all().to_vec())
    }

    async fn changed(&mut self) {
        sleep(POLL).await;
    }
}
