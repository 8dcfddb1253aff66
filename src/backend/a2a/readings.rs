//! A body under each reading that a server might give it: as it is, as UTF-16 or UTF-32, and inflated.

use std::collections::HashSet;
use std::io::Write;

use flate2::write::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use crate::a2a::disguise::CallDetector;
use crate::model::uuids::{Search, Utf8, Uuid};

/// One reading of a body as UTF-8.
pub(super) struct Utf8Reading {
    pub(super) search: Search,
    pub(super) call: CallDetector,
}

impl Utf8Reading {
    pub(super) fn new(is_form: bool) -> Self {
        Self { search: Search::default(), call: CallDetector::new(is_form) }
    }

    pub(super) fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) {
        let unescaped = self.search.feed(chunk, found);
        self.call.feed(chunk, &unescaped);
    }
}

/// A body as it is, and as UTF-16 or UTF-32 if it starts like that.
pub(super) struct Readings {
    as_it_is: Utf8Reading,
    wide: Option<(Utf8, Utf8Reading)>,
    /// The first bytes, until there are enough to tell.
    start: Option<Vec<u8>>,
}

impl Readings {
    pub(super) fn new(is_form: bool) -> Self {
        Self { as_it_is: Utf8Reading::new(is_form), wide: None, start: Some(Vec::new()) }
    }

    pub(super) fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) {
        self.as_it_is.feed(chunk, found);
        self.start.iter_mut().for_each(|start| start.extend_from_slice(chunk));
        let start = self.start.take_if(|start| start.len() >= 4);
        if let Some(start) = &start {
            self.wide = Utf8::from_wide(start).map(|utf8| (utf8, Utf8Reading::new(false)));
        }
        if let Some((utf8, text)) = &mut self.wide {
            text.feed(&utf8.convert(start.as_deref().unwrap_or(chunk)), found);
        }
    }

    pub(super) fn texts(&mut self) -> impl Iterator<Item = &mut Utf8Reading> {
        std::iter::once(&mut self.as_it_is).chain(self.wide.as_mut().map(|(_, text)| text))
    }
}

pub(super) enum Inflater {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Zlib(ZlibDecoder<Vec<u8>>),
    Bare(DeflateDecoder<Vec<u8>>),
}

impl Inflater {
    pub(super) fn inflate(&mut self, chunk: &[u8]) -> std::io::Result<Vec<u8>> {
        let run = |decoder: &mut dyn Write| decoder.write_all(chunk).and_then(|()| decoder.flush());
        Ok(std::mem::take(match self {
            Self::Gzip(decoder) => run(decoder).map(|()| decoder.get_mut())?,
            Self::Zlib(decoder) => run(decoder).map(|()| decoder.get_mut())?,
            Self::Bare(decoder) => run(decoder).map(|()| decoder.get_mut())?,
        }))
    }
}
