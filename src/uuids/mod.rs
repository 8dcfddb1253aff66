//! UUIDs in every spelling that a backend's parser would take. Nothing here does I/O.

mod decode;
mod finder;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

pub use decode::{Escapes, Utf8};
use finder::Finder;
pub use uuid::Uuid;

/// Finds the UUIDs in text that comes in chunks: as it is written, as JSON reads it, and as a URL or form does.
#[derive(Default)]
pub struct Search {
    as_written: Finder,
    as_json: (Escapes, Finder),
    as_form: (Escapes, Finder),
}

impl Search {
    /// Returns the chunk with all its escapes undone.
    pub fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) -> Vec<u8> {
        self.as_written.feed(chunk, found);
        self.as_json.1.feed(&self.as_json.0.undo(chunk, false), found);
        let decoded = self.as_form.0.undo(chunk, true);
        self.as_form.1.feed(&decoded, found);
        decoded
    }

    pub fn finish(&mut self, found: &mut HashSet<Uuid>) {
        self.feed(b"\n", found);
    }
}

/// The UUIDs anywhere in `text`, also inside longer words.
pub fn within(text: &[u8]) -> HashSet<Uuid> {
    let (mut search, mut found) = (Search::default(), HashSet::new());
    search.feed(text, &mut found);
    search.finish(&mut found);
    found
}

/// The UUIDs that parsers take the whole of `id` for. They differ only on hyphens in odd places.
pub fn spelled_by(id: &str) -> Vec<Uuid> {
    // Go's parser does not look at the braces.
    if let Some(uuid) =
        id.as_bytes().get(1..37).filter(|_| id.len() == 38).and_then(|id| Uuid::try_parse_ascii(id).ok())
    {
        return vec![uuid];
    }
    let bare = id.to_ascii_lowercase().replace("urn:", "").replace("uuid:", "").replace('-', "").replace("0x", "");
    let digits = bare.chars().filter(|&c| !c.is_whitespace() && !"_+,{}()".contains(c));
    if digits.clone().count() > 32 || !digits.into_iter().all(|c| finder::digit(c).is_some()) {
        return Vec::new();
    }
    within(id.as_bytes()).into_iter().collect()
}
