//! Copies a call or an answer as it streams by, with a notice in place of each large part.
//! Memory does not grow with the input.

use super::scanner::{Found, MAX_ANSWER_DEPTH, Reader, Scanner};
use super::sse::{EventStream, Piece};
use crate::model::json::Json;
use crate::model::keys::resembles;
use crate::model::notice::{MAX_PART, large_part};

/// The largest member that is no part, such as metadata. A larger one becomes null.
const MAX_OTHER: usize = 64 * 1024;
/// A longer history loses its start. Some agents repeat the whole conversation there.
const MAX_HISTORY: usize = 1 << 20;
/// Once the copy is this long, only values up to `SMALL` are added.
const CROWDED: usize = 3 << 19;
const SMALL: usize = 1024;
const MAX_COPY: usize = 2 << 20;
/// The same two for a whole session.
const SESSION_CROWDED: usize = 40 << 20;
const MAX_SESSION: usize = 64 << 20;
const STEP: usize = 16 * 1024;

pub enum Trimmed {
    Copy {
        json: Vec<u8>,
        /// Whether a history has lost its start.
        shortened: bool,
    },
    /// It was JSON as far as it was read.
    TooLarge,
    NotJson,
}

/// For one JSON document.
pub struct Trimmer(Result<Box<Scanner<Copier>>, Trimmed>);

impl Trimmer {
    pub fn new() -> Self {
        Self(Ok(Box::new(Scanner::new(Copier::default()))))
    }

    /// For an answer whose `data` or `tasks` lists a session's tasks. Their histories keep every message.
    pub fn of_session() -> Self {
        Self(Ok(Box::new(Scanner::new(Copier { is_session: true, ..Copier::default() }))))
    }

    pub fn feed(&mut self, chunk: &[u8]) {
        for piece in chunk.chunks(STEP) {
            let Ok(scanner) = &mut self.0 else { return };
            scanner.reader().unread.extend_from_slice(piece);
            let (scanned, end) = (scanner.feed(piece), scanner.offset());
            let copier = scanner.reader();
            copier.copy_until(end);
            copier.unread.clear();
            copier.position = 0;
            if scanned.is_err() {
                self.0 = Err(Trimmed::NotJson);
            } else if copier.copy.len() > if copier.is_session { MAX_SESSION } else { MAX_COPY } {
                self.0 = Err(Trimmed::TooLarge);
            }
        }
    }

    pub fn finish(self) -> Trimmed {
        match self.0.and_then(|scanner| scanner.finish().map_err(|_| Trimmed::NotJson)) {
            Ok(Copier { copy, shortened, .. }) => Trimmed::Copy { json: copy, shortened },
            Err(failure) => failure,
        }
    }
}

/// For an answer: one document, or an event stream with one in each event.
pub struct AnswerTrimmer {
    events: Option<EventStream>,
    /// The current document while it is too small to need trimming, as most events are.
    small: Vec<u8>,
    current: Option<Trimmer>,
}

impl AnswerTrimmer {
    pub fn new(is_event_stream: bool) -> Self {
        Self { events: is_event_stream.then(EventStream::new), small: Vec::new(), current: None }
    }

    /// Gives `take` each event that ends in `chunk`.
    pub fn feed(&mut self, chunk: &[u8], mut take: impl FnMut(Trimmed)) {
        let (small, current) = (&mut self.small, &mut self.current);
        let mut read = |piece: Piece<'_>| match piece {
            Piece::Data(data) if current.is_none() && small.len() + data.len() <= SMALL => {
                small.extend_from_slice(data)
            }
            Piece::Data(data) => {
                let trimmer = current.get_or_insert_with(Trimmer::new);
                trimmer.feed(&std::mem::take(small));
                trimmer.feed(data);
            }
            Piece::EventEnd => end_document(small, current).into_iter().for_each(&mut take),
        };
        match &mut self.events {
            Some(events) => events.feed(chunk, read),
            None => read(Piece::Data(chunk)),
        }
    }

    /// The document, or a last event that lacks its empty line.
    pub fn finish(&mut self) -> Option<Trimmed> {
        end_document(&mut self.small, &mut self.current)
    }
}

fn end_document(small: &mut Vec<u8>, large: &mut Option<Trimmer>) -> Option<Trimmed> {
    let whole = (!small.is_empty()).then(|| Trimmed::Copy { json: std::mem::take(small), shortened: false });
    whole.or_else(|| large.take().map(Trimmer::finish))
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    /// A call, a task, an update, a message or an artifact, or what wraps one.
    Holder,
    History,
    InHistory,
    Artifacts,
    Parts,
    Part,
    /// A part's file or data.
    Content,
    Name,
    Other,
}

/// A part or other member that is being read.
struct Value {
    start: u64,
    /// Where it starts in the copy.
    at: usize,
    limit: usize,
    name: Option<String>,
}

#[derive(Default)]
struct Copier {
    /// The chunk that is being scanned, of which `position` bytes are dealt with.
    unread: Vec<u8>,
    position: usize,
    /// How many bytes of the document are dealt with.
    offset: u64,
    copy: Vec<u8>,
    value: Option<Value>,
    /// Where each message of the current history starts in the copy.
    history: Vec<usize>,
    shortened: bool,
    is_session: bool,
}

impl Copier {
    fn copy_until(&mut self, offset: u64) {
        let end = (self.position + offset.saturating_sub(self.offset) as usize).min(self.unread.len());
        match &self.value {
            Some(value) if offset - value.start > value.limit as u64 => self.copy.truncate(value.at),
            _ => self.copy.extend_from_slice(&self.unread[self.position..end]),
        }
        (self.position, self.offset) = (end, offset);
    }

    fn begin_history_message(&mut self) {
        let end = self.copy.len();
        self.history.push(end);
        let first = self.history[0];
        if end - first > MAX_HISTORY && !self.is_session {
            let dropped = self.history.partition_point(|start| end - start > MAX_HISTORY / 2);
            let removed = self.copy.drain(first..self.history[dropped]).len();
            self.history.drain(..dropped);
            self.history.iter_mut().for_each(|start| *start -= removed);
            self.shortened = true;
        }
    }
}

impl Reader for Copier {
    type Field = Field;
    const MAX_DEPTH: usize = MAX_ANSWER_DEPTH;
    const SKIPS_LONG_KEYS: bool = true;

    fn root(&self) -> Field {
        Field::Holder
    }

    fn member(&mut self, object: Field, key: &str) -> Option<Field> {
        const HOLDERS: [&str; 10] = [
            "result",
            "status",
            "message",
            "artifact",
            "statusUpdate",
            "artifactUpdate",
            "task",
            "params",
            "request",
            "msg",
        ];
        match (object, key) {
            (Field::Holder | Field::InHistory, _) => Some(match key {
                "id" | "kind" | "taskId" | "contextId" | "jsonrpc" | "metadata" => Field::Other,
                "history" if self.history.is_empty() => Field::History,
                "artifacts" => Field::Artifacts,
                "data" | "tasks" if self.is_session => Field::Artifacts,
                _ if resembles(key, "parts") || resembles(key, "content") => Field::Parts,
                _ if HOLDERS.iter().any(|holder| resembles(key, holder)) => Field::Holder,
                _ => Field::Other,
            }),
            (Field::Part, "file" | "data") => Some(Field::Content),
            (Field::Part | Field::Content, "name" | "filename") => Some(Field::Name),
            _ => None,
        }
    }

    fn element(&mut self, array: Field) -> Option<Field> {
        match array {
            Field::History => Some(Field::InHistory),
            Field::Artifacts => Some(Field::Holder),
            Field::Parts => Some(Field::Part),
            _ => None,
        }
    }

    fn begin(&mut self, field: Field, offset: u64) {
        self.copy_until(offset);
        let crowded = if self.is_session { SESSION_CROWDED } else { CROWDED };
        let limit = match field {
            Field::Part | Field::Other if self.copy.len() > crowded => SMALL,
            Field::Part => MAX_PART,
            Field::Other => MAX_OTHER,
            Field::InHistory => return self.begin_history_message(),
            _ => return,
        };
        self.value = Some(Value { start: offset, at: self.copy.len(), limit, name: None });
    }

    fn value(&mut self, field: Field, found: &Found<'_>) {
        match field {
            Field::Name => self.value.iter_mut().for_each(|part| part.name = found.text().map(String::from)),
            Field::History => self.history.clear(),
            Field::Part | Field::Other => {
                self.copy_until(found.span.end);
                let size = found.span.end - found.span.start;
                if let Some(Value { name, .. }) = self.value.take().filter(|value| size > value.limit as u64) {
                    let stand_in =
                        if field == Field::Part { large_part(name.as_deref(), size) } else { Json::default() };
                    self.copy.extend_from_slice(stand_in.node().json().as_bytes());
                }
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn trimmed(document: &Value, chunk_size: usize) -> (Value, bool) {
        let mut trimmer = Trimmer::new();
        document.to_string().as_bytes().chunks(chunk_size).for_each(|chunk| trimmer.feed(chunk));
        let Trimmed::Copy { json, shortened } = trimmer.finish() else { panic!("no copy") };
        (serde_json::from_slice(&json).unwrap(), shortened)
    }

    #[test]
    fn only_what_is_large_is_replaced_wherever_the_input_is_cut() {
        let file = json!({"file": {"bytes": "A".repeat(MAX_PART), "name": "scan.pdf"}});
        let message = |part: Value, metadata: Value| {
            let message = json!({"parts": [{"text": "é"}, part, 7], "metadata": metadata, "k".repeat(5000): 1.5});
            json!({"id": 1, "params": {"message": message}})
        };
        let stand_in = large_part(Some("scan.pdf"), file.to_string().len() as u64);
        let expected = message(serde_json::from_str(stand_in.node().json()).unwrap(), Value::Null);
        for size in [1, 7, 100_000] {
            assert_eq!(
                trimmed(&message(file.clone(), json!(["x".repeat(MAX_OTHER)])), size),
                (expected.clone(), false)
            );
            assert_eq!(trimmed(&expected, size).0, expected);
        }
    }

    #[test]
    fn a_long_history_keeps_its_end() {
        let history = Vec::from_iter((0..500).map(|n| json!({"messageId": n, "parts": [{"text": "x".repeat(9000)}]})));
        let (task, shortened) = trimmed(&json!({"history": history, "id": "t"}), 4096);
        let kept = task["history"].as_array().unwrap();
        assert!(shortened && kept.len() > 50 && history.ends_with(kept) && task["id"] == "t");
    }

    #[test]
    fn what_no_trimming_makes_small_is_given_up() {
        let mut trimmer = Trimmer::new();
        trimmer.feed(json!({"parts": vec![json!({"text": "a"}); 200_000]}).to_string().as_bytes());
        assert!(matches!(trimmer.finish(), Trimmed::TooLarge));
    }
}
