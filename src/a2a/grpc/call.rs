//! Reads what a gRPC call asks for, as it arrives.

use super::methods::Method;
use super::slots::Slots;
use crate::a2a::protobuf::json::JsonWriter;
use crate::a2a::protobuf::reader::{Event, ReadError, Reader};
use crate::a2a::protobuf::schema::{Field, Kind};
use crate::a2a::request::{RequestField, ScannedBody};
use crate::a2a::route::intent_from;
use crate::a2a::scanner::{ScanError, Scanner};
use crate::model::{Binding, Endpoint, Intent, Refusal};

/// Protobuf's parsers stop at 100, and an answer wraps a message in levels of its own.
const MAX_VISITORS_DEPTH: usize = 90;

pub struct CallReader {
    method: &'static Method,
    limit: u64,
    reader: Reader,
    writer: JsonWriter,
    scanner: Scanner<ScannedBody>,
    slots: Slots,
    /// The length of the first message, and how many there are.
    messages: (u64, usize),
}

pub fn invalid(error: impl std::fmt::Display) -> Refusal {
    Refusal::bad_request("invalid_protobuf", format!("The request {error}."))
}

pub fn unreadable(error: ReadError) -> Refusal {
    match error {
        ReadError::Compressed => Refusal::ambiguous("A compressed call cannot be inspected. Turn compression off."),
        ReadError::Repeated(_) => Refusal::ambiguous(format!("The request {error}, which parsers read differently.")),
        _ => invalid(error),
    }
}

fn unscannable(error: ScanError) -> Refusal {
    if error == ScanError::Encoding { invalid("has a string that is not UTF-8") } else { invalid(error) }
}

impl CallReader {
    /// `limit` is the size of the largest message.
    pub fn new(method: &'static Method, limit: u64) -> Self {
        let mut scanned = ScannedBody::new(RequestField::Params);
        scanned.is_grpc = true;
        Self {
            method,
            limit,
            reader: Reader::new(method.request),
            writer: JsonWriter::new(),
            scanner: Scanner::new(scanned),
            slots: Slots::default(),
            messages: (0, 0),
        }
    }

    pub fn feed(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        let Self { reader, writer, scanner, slots, messages, .. } = self;
        let read = reader.feed(chunk, |event| {
            writer.take(event);
            slots.take(event);
            match event {
                Event::Begin(span) => *messages = (span.length(), messages.1 + 1),
                // A later version of A2A may name a session there.
                Event::Open(Field { kind: Kind::Unknown, .. }, _)
                | Event::Number(Field { kind: Kind::Unknown, .. }, _) => {
                    scanner.reader().note(|| "The call has a field that its version of A2A does not define.".into());
                }
                Event::Open(Field { kind: Kind::Message(_), .. }, _) if slots.depth() > MAX_VISITORS_DEPTH => {
                    scanner.reader().objections.too_deep(MAX_VISITORS_DEPTH);
                }
                Event::Number(Field { kind: Kind::Double, .. }, bits) => {
                    scanner.reader().objections.number(f64::from_bits(bits));
                }
                _ => {}
            }
        });
        match *messages {
            (_, 2..) => return Err(Refusal::ambiguous("An A2A call takes one message, and this has more.")),
            (length, _) if length > self.limit => return Err(Refusal::too_large(self.limit)),
            _ => read.map_err(unreadable)?,
        }
        scanner.feed(&std::mem::take(&mut writer.json)).map_err(unscannable)
    }

    pub fn finish(self) -> Result<(Intent, Slots), Refusal> {
        self.reader.finish().map_err(unreadable)?;
        let mut scanned = self.scanner.finish().map_err(|_| invalid("has no message"))?;
        let endpoint = Endpoint {
            binding: Binding::Grpc,
            version: self.method.version,
            path: String::new(),
            tenant: std::mem::take(&mut scanned.tenant),
            enveloped: false,
        };
        Ok((Intent { endpoint: Some(endpoint), ..intent_from(self.method.operation, &mut scanned)? }, self.slots))
    }
}
