//! Attribution in protobuf. It edits the message where it stands: a second `metadata` at its end would be merged by
//! most parsers, but would replace the first in others.

use crate::a2a::protobuf::reader::{Event, Span};
use crate::a2a::protobuf::wire::{delimited, varint};
use crate::a2a::splice::Edit;

const INITIATED_BY: &[u8] = b"initiated_by";
/// The same in both versions.
const CONTEXT_ID: u32 = 2;
const METADATA: u32 = 6;

/// The places in a call that a visitor's turn changes.
#[derive(Default)]
pub struct Slots {
    call: Span,
    message: Option<Span>,
    context: Option<Span>,
    metadata: Option<Span>,
    initiated_by: Option<Span>,
    /// The names of the fields that are open.
    path: Vec<&'static str>,
    /// The entry of the metadata that is being read, and the start of its key.
    entry: (Span, Vec<u8>),
}

impl Slots {
    pub fn depth(&self) -> usize {
        self.path.len()
    }

    pub fn take(&mut self, event: Event<'_>) {
        if let Event::Open(field, _) = event {
            self.path.push(field.name);
        }
        match (event, &self.path[..]) {
            (Event::Begin(span), _) => self.call = span.clone(),
            (Event::Open(_, span), ["message"]) => self.message = Some(span.clone()),
            (Event::Open(_, span), ["message", "contextId"]) => self.context = Some(span.clone()),
            (Event::Open(_, span), ["message", "metadata"]) => self.metadata = Some(span.clone()),
            (Event::Open(_, span), ["message", "metadata", "fields"]) => self.entry = (span.clone(), Vec::new()),
            (Event::Content(_, key, _), ["message", "metadata", "fields", "key"]) => {
                self.entry.1.extend(key.iter().take(INITIATED_BY.len() + 1 - self.entry.1.len()));
            }
            (Event::Close(..), ["message", "metadata", "fields"]) if self.entry.1 == INITIATED_BY => {
                self.initiated_by = Some(self.entry.0.clone());
            }
            _ => {}
        }
        if let Event::Close(..) = event {
            self.path.pop();
        }
    }

    /// Names the sender, and the session if the message names only a task. `None` if there is no message.
    pub fn edit(&self, sender: &str, session: &str) -> Option<Edit> {
        let message = self.message.as_ref()?;
        let (whole, end) =
            (|span: &Span| span.start..span.content.end, |span: &Span| span.content.end..span.content.end);
        let entry = delimited(1, [delimited(1, INITIATED_BY), delimited(2, delimited(3, sender))].concat());
        // From the inside out, as each length depends on all that is in it.
        let (mut edit, length) = (Edit::default(), |span: &Span| span.length_at..span.content.start);
        match &self.metadata {
            Some(metadata) => {
                edit.replace(self.initiated_by.as_ref().map_or(end(metadata), whole), entry);
                edit.replace(length(metadata), varint(edit.new_length(metadata.length())));
            }
            None => edit.replace(end(message), delimited(METADATA, entry)),
        }
        if self.context.as_ref().is_none_or(|context| context.length() == 0) {
            edit.replace(self.context.as_ref().map_or(end(message), whole), delimited(CONTEXT_ID, session));
        }
        edit.replace(length(message), varint(edit.new_length(message.length())));
        let total = u32::try_from(edit.new_length(self.call.length())).ok()?;
        edit.replace(length(&self.call), total.to_be_bytes());
        Some(edit)
    }
}
