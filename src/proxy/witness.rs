//! Those who learn from an answer as it passes: the record, a visitor's turn, and the session's viewers.

use http::StatusCode;

use super::exchange::{Exchange, ResponseMode};
use crate::a2a::answer::AnswerObserver;
use crate::backend::{Handling, Recording};
use crate::model::{Operation, Refusal};
use crate::sharing::live_text::Tap;
use crate::sharing::visitor_turns::VisitorTurn;

pub struct Witnesses<'a> {
    exchange: &'a Exchange<'a>,
    turn: Option<VisitorTurn>,
    recording: Option<Box<dyn Recording>>,
    /// Whether the record is yet to be brought up to date with this answer.
    is_behind: bool,
    observer: Option<Box<AnswerObserver>>,
    tap: Option<Box<Tap>>,
}

impl<'a> Witnesses<'a> {
    pub fn new(exchange: &'a Exchange<'a>, turn: Option<VisitorTurn>, recording: Option<Box<dyn Recording>>) -> Self {
        let is_behind = recording.is_some() || matches!(exchange.handling, Handling::CatchUp(_));
        Self { exchange, turn, recording, is_behind, observer: None, tap: None }
    }

    pub fn response_mode(&self) -> ResponseMode {
        if self.turn.is_some() { ResponseMode::Observe } else { self.exchange.response_mode() }
    }

    /// For a request of which the backend got nothing.
    pub async fn unsent(&mut self) {
        if let Some(turn) = self.turn.take() {
            Box::pin(turn.unsent()).await;
        }
    }

    pub fn sending(&mut self) {
        self.recording.iter_mut().for_each(|recording| recording.sending());
    }

    /// Says whether any of them reads the body.
    pub fn start(&mut self, status: StatusCode, is_stream: bool, response_mode: ResponseMode) -> bool {
        let exchange = self.exchange;
        self.recording.iter_mut().for_each(|recording| recording.start(status, is_stream));
        if response_mode == ResponseMode::Observe {
            self.observer = Some(Box::new(AnswerObserver::new(is_stream).in_session(exchange.session().cloned())));
        }
        if is_stream && exchange.intent.operation == Operation::SendMessage && self.recording.is_none() {
            let watched = exchange.acting_user().zip(exchange.session());
            self.tap = watched.map(|(owner, id)| Box::new(exchange.sharing.live_text.tap(owner, id)));
        }
        self.observer.is_some() || self.tap.is_some()
    }

    /// Runs before the client gets the same, so that ids are never unguarded.
    pub async fn feed(&mut self, json: &[u8]) -> Result<(), Refusal> {
        for ids in self.observer.as_mut().map(|observer| observer.feed(json)).unwrap_or_default() {
            if let Some(recording) = &mut self.recording {
                recording.note_ids(&ids).await?;
            }
            if let Some(turn) = &mut self.turn {
                Box::pin(turn.note_ids(&ids)).await?;
            }
        }
        self.tap.iter_mut().for_each(|tap| tap.feed(json));
        self.recording.iter_mut().for_each(|recording| recording.feed(json));
        Ok(())
    }

    /// For an answer that has ended while the agent may have more to say.
    pub fn broke_off(&mut self) {
        (self.turn, self.recording, self.is_behind) = (None, None, false);
    }

    /// Runs before the client has all of the answer, so that it finds the same in the record.
    pub async fn update_record(&mut self) {
        match (std::mem::take(&mut self.is_behind), &mut self.recording) {
            (true, Some(recording)) => recording.end().await,
            (true, None) => Box::pin(self.exchange.catch_up()).await,
            (false, _) => {}
        }
    }

    pub async fn finish(&mut self) {
        self.update_record().await;
        if let Some(turn) = self.turn.take() {
            Box::pin(turn.answered()).await;
        }
    }
}
