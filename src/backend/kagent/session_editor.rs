//! Edits kagent's answer for a session while it streams by, as a history reaches many megabytes.

use std::ops::Range;
use std::sync::LazyLock;

use bytes::{Bytes, BytesMut};
use memchr::memmem::Finder;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::a2a::scanner::{Found, Kind, Reader, Scanner};
use crate::backend::classified::{Editor, SessionView};
use crate::model::Refusal;

/// The largest single event that is held to be looked at.
const MAX_EVENT: usize = 64 << 20;

/// Adds `data.read_only`, and can leave out the events in which an agent recorded request headers.
pub struct SessionEditor {
    scanner: Scanner<Marks>,
    read_only: bool,
    /// What has come in and is not yet passed on or dropped.
    held: BytesMut,
    /// The position of `held` in the answer.
    held_from: u64,
    events_seen: usize,
    events_kept: usize,
}

impl SessionEditor {
    pub fn new(SessionView { read_only, hide_headers }: SessionView) -> Self {
        let scanner = Scanner::new(Marks { watch_events: hide_headers, in_events: false, found: Vec::new() });
        Self { scanner, read_only, held: BytesMut::new(), held_from: 0, events_seen: 0, events_kept: 0 }
    }

    fn take_until(&mut self, position: u64) -> BytesMut {
        let length = (position.saturating_sub(self.held_from) as usize).min(self.held.len());
        self.held_from += length as u64;
        self.held.split_to(length)
    }
}

impl Editor for SessionEditor {
    fn feed(&mut self, chunk: &[u8]) -> Result<Bytes, Refusal> {
        self.scanner.feed(chunk).map_err(|error| Refusal::backend_error(format!("The backend's answer {error}.")))?;
        self.held.extend_from_slice(chunk);
        let mut output = BytesMut::with_capacity(chunk.len() + 32);
        for mark in std::mem::take(&mut self.scanner.reader().found) {
            match mark {
                Mark::Event(span) => {
                    let (gap, event) = (self.take_until(span.start), self.take_until(span.end));
                    let keep = !records_headers(&event);
                    // Before the first event the gap is the array's start; later it is a comma.
                    if self.events_seen == 0 || keep && self.events_kept > 0 {
                        output.extend_from_slice(&gap);
                    }
                    if keep {
                        output.extend_from_slice(&event);
                        self.events_kept += 1;
                    }
                    self.events_seen += 1;
                }
                Mark::DataEnd { at, empty } => {
                    output.extend_from_slice(&self.take_until(at));
                    let comma = if empty { "" } else { "," };
                    output.extend_from_slice(format!(r#"{comma}"read_only":{}"#, self.read_only).as_bytes());
                }
            }
        }
        if !self.scanner.reader().in_events {
            output.extend_from_slice(&self.take_until(self.scanner.offset()));
        }
        if self.held.len() > MAX_EVENT {
            return Err(Refusal::backend_error("The session has an event of over 64 MiB."));
        }
        Ok(output.freeze())
    }
}

/// Whether a kagent event puts request headers into the session's state. If in doubt, yes.
pub fn records_headers(event: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Stored {
        data: String,
    }
    #[derive(Deserialize)]
    struct Event {
        actions: Option<Actions>,
    }
    #[derive(Deserialize)]
    struct Actions {
        #[serde(alias = "stateDelta")]
        state_delta: Option<State>,
    }
    #[derive(Deserialize)]
    struct State {
        headers: Option<IgnoredAny>,
    }

    static HEADERS: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("headers"));
    if HEADERS.find(event).is_none() {
        return false;
    }
    let event = serde_json::from_slice::<Stored>(event).and_then(|stored| serde_json::from_str::<Event>(&stored.data));
    event.map_or(true, |event| event.actions.and_then(|actions| actions.state_delta?.headers).is_some())
}

enum Mark {
    Event(Range<u64>),
    DataEnd { at: u64, empty: bool },
}

struct Marks {
    watch_events: bool,
    in_events: bool,
    found: Vec<Mark>,
}

#[derive(Clone, Copy, PartialEq)]
enum SessionField {
    Envelope,
    Data,
    Events,
    Event,
}

impl Reader for Marks {
    type Field = SessionField;

    fn root(&self) -> SessionField {
        SessionField::Envelope
    }

    fn member(&mut self, object: SessionField, key: &str) -> Option<SessionField> {
        match (object, key) {
            (SessionField::Envelope, "data") => Some(SessionField::Data),
            (SessionField::Data, "events") if self.watch_events => Some(SessionField::Events),
            _ => None,
        }
    }

    fn element(&mut self, array: SessionField) -> Option<SessionField> {
        self.in_events |= array == SessionField::Events;
        (array == SessionField::Events).then_some(SessionField::Event)
    }

    fn value(&mut self, field: SessionField, found: &Found<'_>) {
        match (field, found.kind) {
            (SessionField::Event, _) => self.found.push(Mark::Event(found.span.clone())),
            (SessionField::Events, _) => self.in_events = false,
            (SessionField::Data, Kind::Object) => {
                self.found.push(Mark::DataEnd { at: found.span.end - 1, empty: found.empty })
            }
            _ => {}
        }
    }
}
