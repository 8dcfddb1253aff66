//! Edits to a body that leave every other byte as it came, and the one that attributes a message in JSON.

use std::ops::Range;

use bytes::Bytes;
use serde_json::Value;

use super::scanner::{Found, Kind};

/// The closing brace of an object: where a member can be added.
#[derive(Clone, Copy, Debug)]
pub struct ObjectEnd {
    at: u64,
    empty: bool,
}

impl ObjectEnd {
    pub fn of(found: &Found<'_>) -> Option<Self> {
        (found.kind == Kind::Object).then(|| Self { at: found.span.end - 1, empty: found.empty })
    }

    fn append(self, member: &str) -> Replacement {
        let comma = if self.empty { "" } else { "," };
        (self.at..self.at, format!("{comma}{member}"))
    }
}

type Replacement = (Range<u64>, String);

/// The places in a message that a visitor's turn changes.
#[derive(Clone, Debug, Default)]
pub struct Slots {
    pub message: Option<ObjectEnd>,
    /// The value of `contextId`, and whether it is null or empty.
    pub context: Option<(Range<u64>, bool)>,
    pub null_metadata: Option<Range<u64>>,
    pub metadata: Option<ObjectEnd>,
    /// The value that the sender put there.
    pub initiated_by: Option<Range<u64>>,
}

impl Slots {
    /// Names the sender, and the session if the message names only a task: given no `contextId`,
    /// agents on the 0.3 Python SDK open a new session, which would be the owner's.
    /// `None` if there is no message.
    pub fn edit(&self, sender: &str, session: &str) -> Option<Edit> {
        let message = self.message?;
        let (sender, session) = (Value::from(sender).to_string(), Value::from(session).to_string());
        let member = format!(r#""initiated_by":{sender}"#);
        let mut replacements = vec![match (&self.initiated_by, self.metadata, &self.null_metadata) {
            (Some(value), _, _) => (value.clone(), sender),
            (_, Some(metadata), _) => metadata.append(&member),
            (_, _, Some(null)) => (null.clone(), format!("{{{member}}}")),
            _ => message.append(&format!(r#""metadata":{{{member}}}"#)),
        }];
        match &self.context {
            Some((value, true)) => replacements.push((value.clone(), session)),
            Some(_) => {}
            None if message.empty => return None,
            None => replacements.push(message.append(&format!(r#""contextId":{session}"#))),
        }
        let mut edit = Edit::default();
        replacements.into_iter().for_each(|(range, text)| edit.replace(range, text));
        Some(edit)
    }
}

/// Replaces ranges of a document's bytes, which are in order and do not overlap.
#[derive(Clone, Debug, Default)]
pub struct Edit(Vec<(Range<u64>, Vec<u8>)>);

impl Edit {
    /// What is inserted at one place stands in the order in which it was added.
    pub fn replace(&mut self, range: Range<u64>, bytes: impl Into<Vec<u8>>) {
        let at = self.0.partition_point(|(other, _)| (other.start, other.end) <= (range.start, range.end));
        self.0.insert(at, (range, bytes.into()));
    }

    /// What is inserted at the very end of a body of this length, which no chunk has a place for.
    pub fn tail(&self, length: u64) -> Vec<u8> {
        self.0.iter().filter(|(range, _)| range.start == length).flat_map(|(_, bytes)| bytes).copied().collect()
    }

    pub fn new_length(&self, old: u64) -> u64 {
        self.0.iter().fold(old, |length, (range, text)| length + text.len() as u64 - (range.end - range.start))
    }

    /// What becomes of the chunk that starts `offset` bytes into the document.
    pub fn apply(&self, offset: u64, chunk: Bytes) -> Bytes {
        let end = offset + chunk.len() as u64;
        let within = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let mut touching = self.0.iter().filter(|(range, _)| range.start < end && range.end >= offset).peekable();
        if touching.peek().is_none() {
            return chunk;
        }
        let (mut output, mut copied) = (Vec::with_capacity(chunk.len() + 128), 0);
        for (range, text) in touching {
            output.extend_from_slice(&chunk[copied..within(range.start).max(copied)]);
            if range.start >= offset {
                output.extend_from_slice(text);
            }
            copied = within(range.end).max(copied);
        }
        output.extend_from_slice(&chunk[copied..]);
        output.into()
    }
}
