//! Hands the streams that pass through this replica to whoever watches their session.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::Notify;

use crate::a2a::sse::{EventStream, Piece};
use crate::conversation::draft_piece;
use crate::model::json::Node;
use crate::model::{SessionId, UserId};
use crate::runtime::lock::lock;

const MAX_DRAFT: usize = 256 * 1024;
/// A larger event only says that something has happened.
const MAX_EVENT: usize = 1 << 20;

type Key = (UserId, SessionId);

/// The sessions that someone is watching.
#[derive(Default)]
pub struct LiveText(Mutex<HashMap<Key, Weak<Subscriber>>>);

#[derive(Default)]
pub struct Subscriber {
    /// Rung by each event.
    pub on_event: Notify,
    /// By task, the text that the agent is still writing and that its backend does not store.
    drafts: Mutex<HashMap<String, String>>,
}

impl Subscriber {
    pub fn draft(&self, task: &str) -> String {
        lock(&self.drafts).get(task).cloned().unwrap_or_default()
    }
}

impl LiveText {
    pub fn subscribe(&self, owner: &UserId, session: &SessionId) -> Arc<Subscriber> {
        let mut subscribers = lock(&self.0);
        subscribers.retain(|_, subscriber| subscriber.strong_count() > 0);
        let entry = subscribers.entry((owner.clone(), session.clone())).or_default();
        let subscriber = entry.upgrade().unwrap_or_default();
        *entry = Arc::downgrade(&subscriber);
        subscriber
    }

    /// For the stream that answers a message.
    pub fn tap(self: &Arc<Self>, owner: &UserId, session: &SessionId) -> Tap {
        Tap {
            live: Arc::clone(self),
            key: (owner.clone(), session.clone()),
            events: EventStream::new(),
            data: Vec::new(),
            task: None,
            joined_late: false,
        }
    }
}

pub struct Tap {
    live: Arc<LiveText>,
    key: Key,
    events: EventStream,
    data: Vec<u8>,
    /// The task whose draft this stream is writing.
    task: Option<String>,
    /// Whether the draft's start has gone by with nobody watching.
    joined_late: bool,
}

impl Tap {
    fn subscriber(&self) -> Option<Arc<Subscriber>> {
        lock(&self.live.0).get(&self.key)?.upgrade()
    }

    pub fn feed(&mut self, chunk: &[u8]) {
        let (subscriber, mut ended) = (self.subscriber(), Vec::new());
        let keeps = |data: &Vec<u8>| subscriber.is_some() && data.len() <= MAX_EVENT;
        self.events.feed(chunk, |piece| match piece {
            Piece::Data(more) if keeps(&self.data) => self.data.extend_from_slice(more),
            Piece::EventEnd if !self.data.is_empty() => ended.push(std::mem::take(&mut self.data)),
            _ => {}
        });
        match subscriber {
            Some(subscriber) => ended.iter().for_each(|event| self.publish(&subscriber, event)),
            None => self.joined_late = true,
        }
    }

    fn publish(&mut self, subscriber: &Subscriber, event: &[u8]) {
        let (task, piece) = draft_piece(serde_json::from_slice(event).map_or(Node::NULL, Node::new));
        let mut drafts = lock(&subscriber.drafts);
        match piece {
            Some(piece) => {
                // These could be the rest of a token, which cannot be known without its start.
                let piece = if self.joined_late {
                    piece.trim_start_matches(|c: char| matches!(c, '0'..='9' | 'a'..='f'))
                } else {
                    &piece
                };
                self.joined_late &= piece.is_empty();
                let draft = drafts.entry(self.task.get_or_insert(task).clone()).or_default();
                if draft.len() + piece.len() <= MAX_DRAFT {
                    draft.push_str(piece);
                }
            }
            None => drop(self.task.take().and_then(|task| drafts.remove(&task))),
        }
        subscriber.on_event.notify_one();
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        if let Some(subscriber) = self.subscriber() {
            self.publish(&subscriber, b"");
        }
    }
}
