//! Regular expressions over bytes, compiled when they are first used.

use std::ops::Range;
use std::sync::OnceLock;

use regex::bytes::{Captures, Regex, RegexBuilder};

pub struct Pattern {
    source: &'static str,
    compiled: OnceLock<Regex>,
}

impl Pattern {
    pub const fn new(source: &'static str) -> Self {
        Self { source, compiled: OnceLock::new() }
    }

    #[expect(clippy::expect_used, reason = "the sources are constants, and the tests use each")]
    fn regex(&self) -> &Regex {
        self.compiled.get_or_init(|| RegexBuilder::new(self.source).unicode(false).build().expect("a valid pattern"))
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.regex().is_match(text)
    }

    pub fn all<'t>(&self, text: &'t [u8]) -> impl Iterator<Item = Captures<'t>> {
        self.regex().captures_iter(text)
    }

    /// Where each match is, or its last group if it has any.
    pub fn ranges(&self, text: &[u8]) -> impl Iterator<Item = Range<usize>> {
        self.all(text).filter_map(|groups| Some(groups.iter().flatten().last()?.range()))
    }

    /// The same for the first match within a part of `text`.
    pub fn range_in(&self, text: &[u8], part: Range<usize>) -> Option<Range<usize>> {
        let found = self.ranges(text.get(part.start..part.end.min(text.len()))?).next()?;
        Some(part.start + found.start..part.start + found.end)
    }
}

/// The lines of `text` from an offset on, without their line breaks.
pub fn lines(text: &[u8], mut at: usize) -> impl Iterator<Item = Range<usize>> {
    text.get(at..).unwrap_or_default().split_inclusive(|&byte| byte == b'\n').map(move |line| {
        at += line.len();
        at - line.len()..at - line.len() + line.trim_ascii_end().len()
    })
}

/// `range` without any of `bytes` at either end.
pub fn trimmed(text: &[u8], range: Range<usize>, bytes: &[u8]) -> Range<usize> {
    let start = range.start + text[range.clone()].iter().take_while(|byte| bytes.contains(byte)).count();
    start..range.end - text[start..range.end].iter().rev().take_while(|byte| bytes.contains(byte)).count()
}
