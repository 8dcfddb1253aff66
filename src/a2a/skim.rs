//! Reduces the answer to a task look-up to the few values that matter, however large the task is.

use serde_json::{Map, Value};

use super::scanner::{Found, Kind, MAX_ANSWER_DEPTH, Reader, Scanner};

const ENVELOPES: [&str; 3] = ["result", "data", "error"];
const KEPT: [&str; 3] = ["contextId", "context_id", "code"];

pub struct Skimmer {
    /// `None` once the answer has turned out not to be JSON.
    scanner: Option<Scanner<Kept>>,
    first_byte: Option<u8>,
}

impl Skimmer {
    pub fn new() -> Self {
        Self { scanner: Some(Scanner::new(Kept::default())), first_byte: None }
    }

    pub fn feed(&mut self, chunk: &[u8]) {
        self.first_byte = self.first_byte.or_else(|| chunk.trim_ascii_start().first().copied());
        if self.scanner.as_mut().is_some_and(|scanner| scanner.feed(chunk).is_err()) {
            self.scanner = None;
        }
    }

    /// The same JSON without all else. Of an answer that is not JSON, the first byte.
    pub fn finish(self) -> Vec<u8> {
        match self.scanner.and_then(|scanner| scanner.finish().ok()) {
            Some(skimmed) => Value::from(skimmed.root).to_string().into_bytes(),
            None => self.first_byte.into_iter().collect(),
        }
    }
}

#[derive(Default)]
struct Kept {
    root: Map<String, Value>,
    /// The members of the envelope that is being read.
    inner: Map<String, Value>,
}

#[derive(Clone, Copy)]
enum SkimField {
    Root,
    Envelope(&'static str),
    InRoot(&'static str),
    InEnvelope(&'static str),
}

impl Reader for Kept {
    type Field = SkimField;
    const MAX_DEPTH: usize = MAX_ANSWER_DEPTH;

    fn root(&self) -> SkimField {
        SkimField::Root
    }

    fn member(&mut self, object: SkimField, key: &str) -> Option<SkimField> {
        let among = |names: [&'static str; 3]| names.into_iter().find(|name| *name == key);
        match object {
            SkimField::Root => among(ENVELOPES).map(SkimField::Envelope).or(among(KEPT).map(SkimField::InRoot)),
            SkimField::Envelope(_) => among(KEPT).map(SkimField::InEnvelope),
            _ => None,
        }
    }

    fn value(&mut self, field: SkimField, found: &Found<'_>) {
        let scalar = || found.raw.and_then(|raw| serde_json::from_slice(raw).ok()).unwrap_or_default();
        match field {
            SkimField::Envelope(name) if found.kind == Kind::Object => {
                self.root.insert(name.into(), std::mem::take(&mut self.inner).into())
            }
            SkimField::InRoot(name) => self.root.insert(name.into(), scalar()),
            SkimField::InEnvelope(name) => self.inner.insert(name.into(), scalar()),
            _ => None,
        };
    }
}
