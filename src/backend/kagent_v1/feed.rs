//! Follows a session by asking how many tasks it has, and for those that have not ended. A turn leaves the session itself as it was.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::time::{Instant, sleep};

use super::controller::KagentV1;
use crate::backend::credentials::Credentials;
use crate::backend::senders::Senders;
use crate::backend::stored_turns::{FULL_INTERVAL, POLL, StoredTurns};
use crate::backend::traits::{Feed, Tasks};
use crate::conversation::Turn;
use crate::model::{Refusal, Session, TaskId, is_finished};

pub struct TaskFeed {
    kagent: Arc<KagentV1>,
    senders: Senders,
    turns: StoredTurns,
    last_page: (String, usize),
    total: usize,
    /// When all was last read.
    read_at: Option<Instant>,
    rounds: usize,
}

impl TaskFeed {
    pub fn new(kagent: Arc<KagentV1>) -> Self {
        let (senders, turns) = Default::default();
        Self { kagent, senders, turns, last_page: Default::default(), total: 0, read_at: None, rounds: 0 }
    }

    /// The last turn that has not ended, and the earlier ones by turns.
    fn next_unfinished(&mut self) -> Vec<TaskId> {
        let mut unfinished = Vec::from_iter(self.turns.all().iter().filter(|turn| !is_finished(&turn.state)));
        let last = unfinished.pop();
        self.rounds += 1;
        let earlier = self.rounds.checked_rem(unfinished.len()).map(|at| unfinished[at]);
        earlier.into_iter().chain(last).filter_map(|turn| TaskId::parse(&turn.id).ok()).collect()
    }
}

#[async_trait]
impl Feed for TaskFeed {
    async fn read(&mut self, session: &Session, credentials: &Credentials) -> Result<Vec<Arc<Turn>>, Refusal> {
        let total = self.kagent.count_tasks(session, credentials).await?;
        let reads_all = total < self.total || self.read_at.is_none_or(|at| at.elapsed() > FULL_INTERVAL);
        if reads_all || total > self.total {
            let (token, replaced) = if reads_all { (String::new(), usize::MAX) } else { self.last_page.clone() };
            let listed = self.kagent.list_tasks(session, token, credentials, &mut self.senders).await?;
            self.turns.replace_last(replaced, &listed.tasks);
            (self.last_page, self.total) = (listed.last_page, listed.total);
            self.read_at = if reads_all { Some(Instant::now()) } else { self.read_at };
        } else {
            for id in self.next_unfinished() {
                if let Some(mut task) = self.kagent.get(session, &id, credentials).await? {
                    self.senders.correct(&self.kagent.store, &session.owner, std::slice::from_mut(&mut task)).await?;
                    self.turns.update(&task);
                }
            }
        }
        Ok(self.turns.all().to_vec())
    }

    async fn changed(&mut self) {
        sleep(POLL).await;
    }
}
