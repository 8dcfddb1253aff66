//! Edits to a JSON document that leave every other byte as it came.

use std::ops::Range;

use bytes::Bytes;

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

    fn append(self, member: &str) -> Edit {
        let comma = if self.empty { "" } else { "," };
        Edit { range: self.at..self.at, text: format!("{comma}{member}").into() }
    }
}

/// Where `initiated_by` goes in a message.
#[derive(Clone, Debug)]
pub enum Slot {
    /// The value that the sender put there.
    Value(Range<u64>),
    Metadata(ObjectEnd),
    NullMetadata(Range<u64>),
    /// A message with no metadata.
    Message(ObjectEnd),
}

impl Slot {
    pub fn attribute(&self, sender: &str) -> Edit {
        let value = serde_json::Value::from(sender).to_string();
        let member = format!(r#""initiated_by":{value}"#);
        match self {
            Self::Value(range) => Edit { range: range.clone(), text: value.into() },
            Self::Metadata(end) => end.append(&member),
            Self::NullMetadata(range) => Edit { range: range.clone(), text: format!("{{{member}}}").into() },
            Self::Message(end) => end.append(&format!(r#""metadata":{{{member}}}"#)),
        }
    }
}

/// Replaces one range of a document's bytes.
#[derive(Clone, Debug)]
pub struct Edit {
    range: Range<u64>,
    text: Bytes,
}

impl Edit {
    pub fn new_length(&self, old: u64) -> u64 {
        old - (self.range.end - self.range.start) + self.text.len() as u64
    }

    /// What becomes of the chunk that starts `offset` bytes into the document.
    pub fn apply(&self, offset: u64, chunk: Bytes) -> Bytes {
        let end = offset + chunk.len() as u64;
        let within = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let (cut_from, cut_to) = (within(self.range.start), within(self.range.end));
        if (offset..end).contains(&self.range.start) {
            [&chunk[..cut_from], &self.text, &chunk[cut_to..]].concat().into()
        } else if self.range.start < offset {
            chunk.slice(cut_to..)
        } else {
            chunk
        }
    }
}
