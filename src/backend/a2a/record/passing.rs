//! One turn while its answer passes: its events are folded, and its end says what becomes of it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use http::StatusCode;

use super::live::{Channel, Ending, OpenTurn, TurnState};
use super::state::Record;
use crate::a2a::answer::AnswerIds;
use crate::a2a::trim::{AnswerTrimmer, Trimmed};
use crate::backend::recording::Recording;
use crate::conversation::{Event, Ours, RecordedTurn, has_question};
use crate::model::json::Node;
use crate::model::{Endpoint, Refusal, SessionId, TaskId, UserId, is_finished, is_running, is_waiting, random_uuid};
use crate::runtime::lock::lock;

/// How long the end of an answer waits for it to be stored.
const STORE_DEADLINE: Duration = Duration::from_millis(250);

/// What the agent has made of the message, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Heard {
    NotSent,
    /// It may or may not have got it.
    Nothing,
    /// It said that the call is wrong, so it has not acted on it.
    Refusal,
    Failure,
    /// It gave the task as it stood.
    Task,
    Events,
}

/// JSON-RPC's codes for a malformed call, and A2A's own but for -32006, which is about the agent's answer.
fn blames_the_call(code: i64) -> bool {
    matches!(code, -32700 | -32602..=-32600 | -32005..=-32001 | -32009..=-32007)
}

pub struct Passing(Option<Box<PassingTurn>>);

struct PassingTurn {
    record: Arc<Record>,
    open: Arc<OpenTurn>,
    /// `None` until its session is known, and if it is not recorded.
    channel: Option<Arc<Channel>>,
    origin: Origin,
    trimmer: Option<AnswerTrimmer>,
    is_stream: bool,
    heard: Heard,
}

/// Where a message came from, and went.
pub struct Origin {
    pub owner: UserId,
    pub endpoint: Endpoint,
    pub is_plain_call: bool,
    /// Whether the agent had accepted no turn in its session.
    pub is_first: bool,
    /// Whether it is added to a task that exists.
    pub continues: bool,
    /// Whether it may move to another session that the agent answers in.
    pub may_move: bool,
    pub is_recorded: bool,
}

impl Passing {
    pub fn new(record: Arc<Record>, origin: Origin, open: Arc<OpenTurn>) -> Self {
        if origin.is_recorded {
            record.writer.add(Arc::clone(&open));
        }
        let mut turn =
            PassingTurn { record, open, channel: None, origin, trimmer: None, is_stream: false, heard: Heard::NotSent };
        let session = lock(&turn.open.state).session.clone();
        session.into_iter().for_each(|session| turn.join(session));
        Self(Some(Box::new(turn)))
    }
}

#[async_trait]
impl Recording for Passing {
    fn sending(&mut self) {
        self.0.iter_mut().for_each(|turn| turn.heard = Heard::Nothing);
    }

    fn start(&mut self, status: StatusCode, is_event_stream: bool) {
        let Some(turn) = &mut self.0 else { return };
        (turn.trimmer, turn.is_stream) =
            (status.is_success().then(|| AnswerTrimmer::new(is_event_stream)), is_event_stream);
        turn.heard = match status.as_u16() {
            300..500 | 501 => Heard::Refusal,
            500 => Heard::Failure,
            // Other errors may be a gateway's.
            _ => Heard::Nothing,
        };
    }

    async fn note_ids(&mut self, ids: &AnswerIds) -> Result<(), Refusal> {
        match &mut self.0 {
            Some(turn) => turn.note_ids(ids).await,
            None => Ok(()),
        }
    }

    fn feed(&mut self, chunk: &[u8]) {
        let Some(turn) = &mut self.0 else { return };
        let Some(mut trimmer) = turn.trimmer.take() else { return };
        trimmer.feed(chunk, |event| turn.add(event));
        turn.trimmer = Some(trimmer);
    }

    async fn end(&mut self) {
        if let Some(turn) = self.0.take() {
            let _ = tokio::time::timeout(STORE_DEADLINE, tokio::spawn(turn.end(true))).await;
        }
    }
}

impl Drop for Passing {
    fn drop(&mut self) {
        if let (Some(turn), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(turn.end(false));
        }
    }
}

impl PassingTurn {
    fn join(&mut self, session: SessionId) {
        if self.origin.is_recorded {
            self.channel.insert(self.record.live.channel(&session)).add(&self.open);
        }
        self.change(false, |turn| turn.session = Some(session));
    }

    fn change(&self, is_urgent: bool, change: impl FnOnce(&mut TurnState)) {
        let mut turn = lock(&self.open.state);
        let state = turn.row.turn.answer.state.clone();
        change(&mut turn);
        turn.row.revision += 1;
        let has_stopped =
            self.is_stream && state != turn.row.turn.answer.state && !is_running(&turn.row.turn.answer.state);
        if is_urgent || has_stopped {
            turn.is_urgent = true;
            self.record.writer.wake();
        }
        drop(turn);
        self.channel.iter().for_each(|channel| channel.changed.send_replace(()));
    }

    async fn note_ids(&mut self, ids: &AnswerIds) -> Result<(), Refusal> {
        let record = Arc::clone(&self.record);
        // A route that repeats what it is sent can be made to answer anything but a plain call like an agent.
        if self.origin.is_plain_call {
            record.agent.endpoints.add(&self.origin.endpoint).await?;
        }
        let is_there = lock(&self.open.state).session.as_ref() == Some(&ids.session);
        // In a session that is under way, storing a new task does all that the claim would.
        let is_under_way = is_there && self.origin.is_recorded && !self.origin.is_first;
        if !is_under_way || ids.task.is_none() || self.origin.continues {
            let guard = record.sessions.claim(&self.origin.owner, &ids.session, Some(&self.origin.endpoint)).await?;
            if std::mem::take(&mut self.origin.may_move) && !is_there && guard.owner == self.origin.owner {
                self.join(ids.session.clone());
            }
        }
        let Some(task) = &ids.task else { return Ok(()) };
        self.change(self.is_stream, |turn| {
            turn.row.turn.task.get_or_insert_with(|| task.as_str().to_owned());
        });
        record.settled.invalidate(task).await;
        record.sessions.add_tasks(&ids.session, std::slice::from_ref(task)).await
    }

    fn add(&mut self, event: Trimmed) {
        let mut heard = self.heard;
        self.change(false, |turn| {
            let RecordedTurn { message, answer, .. } = &mut turn.row.turn;
            let ours = Ours::AnswerTo(message.as_ref().map_or("", |message| &message.id));
            let now = match &event {
                Trimmed::Copy { json, shortened } => {
                    let document = Node::parse(json);
                    let event = answer.add(document, ours);
                    answer.incomplete |= *shortened && !has_question(document);
                    event
                }
                Trimmed::TooLarge => {
                    answer.incomplete = true;
                    Event::Update
                }
                Trimmed::NotJson => Event::Other,
            };
            if matches!(now, Event::Error(_)) && heard >= Heard::Task && !is_finished(&answer.state) {
                answer.state = "failed".into();
            }
            heard = heard.max(match now {
                Event::Task => Heard::Task,
                Event::Update => Heard::Events,
                Event::Error(Some(code)) if blames_the_call(code) => Heard::Refusal,
                Event::Error(_) => Heard::Failure,
                Event::Other => Heard::Nothing,
            });
        });
        self.heard = heard;
    }

    fn ending(&self, turn: &mut RecordedTurn, is_whole: bool) -> Ending {
        let (state, is_empty) = (turn.answer.state.clone(), turn.answer.is_empty());
        let mut ends_as = |state: &str| {
            turn.answer.state = state.into();
            Ending::Whole
        };
        match self.heard {
            Heard::NotSent | Heard::Refusal => Ending::Discarded,
            Heard::Nothing | Heard::Failure if self.origin.is_first && is_whole => Ending::Discarded,
            // Only its task can tell whether an answer to a question has arrived.
            Heard::Failure if !turn.continues => ends_as("failed"),
            Heard::Nothing | Heard::Failure => Ending::Unfinished,
            // A bare message is all that there is.
            Heard::Events if state.is_empty() && !is_empty && (is_whole || turn.task.is_none()) => ends_as("completed"),
            _ if state.is_empty() || is_running(&state) => Ending::Unfinished,
            // The task may be as it was before the message, or have its answer in a history that was not asked for.
            Heard::Task if is_waiting(&state) && turn.continues || state == "completed" && is_empty => {
                Ending::Unfinished
            }
            _ => Ending::Whole,
        }
    }

    async fn end(mut self: Box<Self>, is_whole: bool) {
        if let Some(last) = self.trimmer.take().and_then(|mut trimmer| trimmer.finish()) {
            self.add(last);
        }
        let lacks_session = lock(&self.open.state).session.is_none();
        // The agent has named none, so we make one, in which its owner finds the turn.
        let needs_one = self.heard == Heard::Events && self.origin.is_recorded && self.origin.is_plain_call;
        if lacks_session
            && needs_one
            && let Ok(session) = random_uuid().and_then(|id| SessionId::parse(&id))
        {
            let _ = self.note_ids(&AnswerIds { session, task: None }).await;
        }
        let (mut rejected, mut task) = (None, None);
        let mut is_unfinished = false;
        self.change(true, |turn| {
            let ending = self.ending(&mut turn.row.turn, is_whole);
            rejected =
                turn.session.clone().filter(|_| self.origin.is_first && turn.row.turn.answer.state == "rejected");
            let ending = if turn.session.is_none() { Ending::Discarded } else { ending };
            is_unfinished = ending == Ending::Unfinished;
            task = turn.row.turn.task.clone().filter(|_| !is_unfinished && is_finished(&turn.row.turn.answer.state));
            (turn.ending, turn.row.passing, turn.row.turn.pending) = (Some(ending), false, is_unfinished);
        });
        if let Some(session) = rejected {
            let _ = self.record.sessions.unlist(&session, None).await;
        }
        if let Some(task) = task.and_then(|task| TaskId::parse(&task).ok()) {
            self.record.settled.insert(task, ()).await;
        }
        if self.origin.is_recorded {
            self.open.stored.notified().await;
        }
        if is_unfinished {
            self.record.unfinished.notify_one();
        }
    }
}
