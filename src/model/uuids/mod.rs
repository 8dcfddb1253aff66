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

/// Whether one of those passes `test`. This takes no memory for them.
pub fn any_within(text: &[u8], test: impl Fn(&Uuid) -> bool) -> bool {
    let (mut search, mut found) = (Search::default(), HashSet::new());
    text.chunks(4096).chain([&b"\n"[..]]).any(|chunk| {
        search.feed(chunk, &mut found);
        found.drain().any(|uuid| test(&uuid))
    })
}

/// False for what padding and round numbers look like, such as a run of zeros.
pub fn is_distinctive(uuid: &Uuid) -> bool {
    let is_standard = uuid.get_variant() == uuid::Variant::RFC4122 && (1..=8).contains(&uuid.get_version_num());
    let digits = uuid.as_bytes().iter().fold(0u16, |seen, byte| seen | 1 << (byte >> 4) | 1 << (byte & 0xf));
    is_standard || digits.count_ones() >= 7
}

/// The UUIDs that parsers take the whole of `id` for. They differ only on hyphens in odd places.
pub fn spelled_by(id: &str) -> Vec<Uuid> {
    // Go's parser does not look at the braces.
    if let Some(uuid) =
        id.as_bytes().get(1..37).filter(|_| id.len() == 38).and_then(|id| Uuid::try_parse_ascii(id).ok())
    {
        return vec![uuid];
    }
    // An ObjectId or a time has too few digits, and only Java's five groups may lose their leading zeros.
    let is_plain = id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    if is_plain && id.replace('-', "").len() < 32 && id.split('-').count() != 5 {
        return Vec::new();
    }
    let bare = id.to_ascii_lowercase().replace("urn:", "").replace("uuid:", "").replace('-', "").replace("0x", "");
    let digits = bare.chars().filter(|&c| !c.is_whitespace() && !"_+,{}()".contains(c));
    if digits.clone().count() > 32 || !digits.into_iter().all(|c| finder::digit(c).is_some()) {
        return Vec::new();
    }
    within(id.as_bytes()).into_iter().collect()
}
