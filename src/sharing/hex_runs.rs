//! Finds the runs of hex digits in JSON or protobuf that could be a token, or one end of one. Nothing here does I/O.
//!
//! A model writes a token in many pieces, and agents stream and store each as a `text` of its own.
//! So the digits that end one text and those that begin the next are one run.

use crate::a2a::protobuf::reader::Event;
use crate::a2a::protobuf::schema::{Field, Kind};
use crate::model::{Token, TokenEnd, json_string};

pub const TOKEN: usize = Token::LENGTH;
const END: usize = 16;
/// How many digits an escape such as `%3d` can put before a token.
const GLUED: usize = 4;
/// A longer run is a dump of something else, and is reported in stretches.
const MAX_RUN: usize = 192;
/// The longest key that matters.
const MAX_KEY: usize = "artifacts".len();
const NAMES_A_CHANNEL: [&str; 5] = ["artifact", "artifacts", "status", "history", "message"];

/// What is read of a string at once. It is read again after each long run in it.
const MAX_SKIP: usize = 2048;

/// So many digits in a row are rare in prose.
const SAMPLE: usize = 4;

fn is_digit(byte: u8) -> bool {
    const DIGITS: [bool; 256] = {
        let (mut digits, mut byte) = ([false; 256], 0);
        while byte < 256 {
            digits[byte] = matches!(byte as u8, b'0'..=b'9' | b'a'..=b'f');
            byte += 1;
        }
        digits
    };
    DIGITS[usize::from(byte)]
}

/// Where the first run of at least [`END`] digits begins.
fn long_run(bytes: &[u8]) -> Option<usize> {
    let mut at = END - SAMPLE;
    // Any such run covers one of these samples.
    while let Some(sample) = bytes.get(at..at + SAMPLE) {
        if sample.iter().fold(true, |all, byte| all & is_digit(*byte)) {
            let start = at - digits_ending(&bytes[..at]);
            if bytes.get(start..start + END).is_some_and(|run| run.iter().copied().all(is_digit)) {
                return Some(start);
            }
        }
        at += END - SAMPLE + 1;
    }
    None
}

fn digits_ending(bytes: &[u8]) -> usize {
    bytes.iter().rev().take_while(|byte| is_digit(**byte)).count()
}

#[derive(Clone, Copy)]
struct Digit {
    byte: u8,
    /// Where it is in the answer.
    at: u64,
    starts_text: bool,
}

#[derive(Clone, Default)]
pub struct Run {
    digits: Vec<Digit>,
    is_open: bool,
    is_long: bool,
    in_text: bool,
}

impl Run {
    fn matters(&self) -> bool {
        self.digits.len() >= TOKEN || self.digits.len() >= END && (self.is_open || self.in_text)
    }

    /// What to look up, each with the index at which that token would start.
    pub fn candidates(&self, thorough: bool) -> impl Iterator<Item = (TokenEnd, isize)> {
        let length = self.digits.len();
        let is_edge = move |at: usize| at == 0 || self.digits.get(at).is_none_or(|digit| digit.starts_text);
        self.digits.windows(END).enumerate().flat_map(move |(at, window)| {
            let digits = std::array::from_fn(|index| window[index].byte);
            let has_room = at + TOKEN <= length && !self.is_long && (thorough || at <= GLUED);
            let first = (is_edge(at) || has_room).then_some((TokenEnd::First(digits), at as isize));
            let last = is_edge(at + END).then_some((TokenEnd::Last(digits), (at + END) as isize - TOKEN as isize));
            first.into_iter().chain(last)
        })
    }

    /// The digits that the run has of a token that starts at this index: which each is, and where.
    pub fn token_at(&self, start: isize) -> impl Iterator<Item = (usize, u64)> {
        (0..TOKEN).filter_map(move |index| Some((index, self.digits.get(index.checked_add_signed(start)?)?.at)))
    }

    fn push(&mut self, digit: Digit, found: &mut Vec<Run>) {
        self.digits.push(digit);
        if self.digits.len() == MAX_RUN {
            self.is_long = true;
            found.push(self.clone());
            self.digits.drain(..MAX_RUN - TOKEN);
        }
    }

    fn close(&mut self, found: &mut Vec<Run>) {
        if self.matters() {
            found.push(self.clone());
        }
        self.digits.clear();
        self.is_long = false;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    Structure,
    /// One that may be a key.
    String,
    Value,
    /// The value of a key `text`, with this many digits and nothing else so far.
    Text(Option<usize>),
}

pub struct HexRuns {
    is_stream: bool,
    offset: u64,
    within: Within,
    /// How many bytes of an escape are still to come.
    escape: u8,
    /// The start of the last string, and whether a colon has followed it.
    key: (Vec<u8>, bool),
    /// The last byte outside a string.
    previous: u8,
    /// Digits that follow each other anywhere.
    plain: Run,
    /// Digits that follow each other in the texts of messages, and in those of artifacts. An agent may write both at once.
    joined: [Run; 2],
    /// Which of the two is being read.
    channel: usize,
    /// Where the last line of a stream ended. Nothing before that is held back.
    line_end: u64,
    /// Whether a text of digits alone could be the middle of a token whose start we never saw.
    joined_late: [bool; 2],
    /// Whether the event being read is a whole task, and so no piece.
    is_snapshot: bool,
    findings: (Vec<Run>, Vec<u64>),
}

impl HexRuns {
    pub fn new(is_stream: bool, joined_late: bool) -> Self {
        Self {
            is_stream,
            offset: 0,
            within: Within::Structure,
            escape: 0,
            key: (Vec::new(), false),
            previous: b'\n',
            plain: Run::default(),
            joined: std::array::from_fn(|_| Run { in_text: true, ..Run::default() }),
            channel: 0,
            line_end: 0,
            joined_late: [joined_late; 2],
            is_snapshot: false,
            findings: Default::default(),
        }
    }

    /// Returns the runs to look up, open ones too, and the digits that must be masked in any case.
    pub fn findings(&mut self) -> (Vec<Run>, Vec<u64>) {
        let (mut found, doubtful) = std::mem::take(&mut self.findings);
        let open = self.joined.iter().chain([&self.plain]).filter(|run| run.digits.len() >= END);
        found.extend(open.map(|run| Run { is_open: true, ..run.clone() }));
        (found, doubtful)
    }

    /// Reads protobuf as the JSON that it stands for, with each digit in its own place.
    pub fn take(&mut self, event: Event<'_>) {
        let is_text = |field: &Field| matches!(field.kind, Kind::String | Kind::Opaque | Kind::Unknown);
        match event {
            Event::Open(field, _) if is_text(field) || NAMES_A_CHANNEL.contains(&field.name) => {
                for json in ["\"", field.name, if is_text(field) { "\":\"" } else { "\":{" }] {
                    self.feed(json.as_bytes());
                }
            }
            Event::Content(field, text, at) if is_text(field) => {
                self.offset = at;
                let mut from = 0;
                while let special = json_string::next_special(text, from)
                    && special < text.len()
                {
                    self.feed(&text[from..special]);
                    self.feed(b" ");
                    from = special + 1;
                }
                self.feed(&text[from..]);
            }
            Event::Close(field, at) if is_text(field) => {
                self.offset = at;
                self.feed(b"\"");
            }
            Event::Begin(_) => self.feed(b"\"result\":{"),
            Event::End(at) => {
                (self.offset, self.is_snapshot) = (at - 1, false);
                self.feed(b"\n");
            }
            _ => {}
        }
    }

    pub fn feed(&mut self, chunk: &[u8]) {
        let (mut found, mut doubtful) = std::mem::take(&mut self.findings);
        let mut rest = chunk;
        while let Some((&byte, after)) = self.skip_prose(rest).split_first() {
            rest = after;
            let digit = Digit { byte, at: self.offset, starts_text: self.within == Within::Text(Some(0)) };
            let is_digit = self.escape == 0 && is_digit(byte);
            self.offset += 1;
            match (is_digit, self.within) {
                (true, Within::String | Within::Value | Within::Text(_)) => self.plain.push(digit, &mut found),
                _ if self.plain.digits.is_empty() => {}
                _ => self.plain.close(&mut found),
            }
            match self.within {
                Within::Text(count) if is_digit => {
                    self.joined[self.channel].push(digit, &mut found);
                    self.within = Within::Text(count.map(|count| count + 1));
                }
                Within::Text(count) if byte == b'"' && self.escape == 0 => {
                    let in_doubt =
                        count.filter(|_| self.joined_late[self.channel] && !self.is_snapshot).unwrap_or(0) as u64;
                    doubtful.extend(digit.at - in_doubt..digit.at);
                    self.within = Within::Structure;
                }
                Within::Text(_) => {
                    self.joined[self.channel].close(&mut found);
                    self.joined_late[self.channel] &= self.is_snapshot;
                    self.within = Within::Text(None);
                    self.follow_string(byte);
                }
                Within::String | Within::Value => self.follow_string(byte),
                Within::Structure => self.follow_structure(byte),
            }
        }
        self.findings = (found, doubtful);
    }

    /// Passes quickly over the part of a string that changes nothing, which is most of any answer.
    fn skip_prose<'a>(&mut self, rest: &'a [u8]) -> &'a [u8] {
        let is_past_start = matches!(self.within, Within::Value | Within::Text(None))
            || self.within == Within::String && self.key.0.len() > MAX_KEY;
        if !is_past_start || self.escape != 0 || !self.plain.digits.is_empty() {
            return rest;
        }
        let inside = &rest[..json_string::inside(&rest[..rest.len().min(MAX_SKIP)])];
        // The digits at the end may go on in what follows.
        let is_whole = self.within == Within::Value && rest.get(inside.len()) == Some(&b'"');
        let skipped =
            long_run(inside).unwrap_or_else(|| inside.len() - if is_whole { 0 } else { digits_ending(inside) });
        self.offset += skipped as u64;
        &rest[skipped..]
    }

    fn follow_string(&mut self, byte: u8) {
        match (self.escape, byte) {
            (0, b'"') => self.within = Within::Structure,
            // No string holds a line break, so this was none.
            (_, b'\n' | b'\r') => {
                (self.within, self.escape) = (Within::Structure, 0);
                self.follow_structure(byte);
            }
            (0, b'\\') => self.escape = u8::MAX,
            (0, _) if self.within == Within::String && self.key.0.len() <= MAX_KEY => self.key.0.push(byte),
            (0, _) => {}
            (u8::MAX, _) => self.escape = if byte == b'u' { 4 } else { 0 },
            (left, _) => self.escape = left - 1,
        }
    }

    fn follow_structure(&mut self, byte: u8) {
        match byte {
            b'"' => {
                self.within = match &self.key {
                    (key, true) if key == b"text" => Within::Text(Some(0)),
                    (_, true) => Within::Value,
                    (_, false) => Within::String,
                };
                self.key.0.clear();
                self.key.1 = false;
            }
            // That of an event's field, such as `data:`, and not JSON's.
            b':' if self.is_stream && (self.previous.is_ascii_alphanumeric() || b"\r\n".contains(&self.previous)) => {}
            b':' => {
                self.key.1 = true;
                self.is_snapshot |= self.key.0 == b"history" || self.key.0 == b"artifacts";
                match &self.key.0[..] {
                    b"artifact" | b"artifacts" => self.channel = 1,
                    b"status" | b"history" | b"message" | b"result" => self.channel = 0,
                    _ => {}
                }
            }
            b'\n' | b'\r' if self.is_stream => {
                let is_blank_line = matches!((self.previous, byte), (b'\n', _) | (b'\r', b'\r'));
                self.line_end = self.offset;
                self.is_snapshot &= !is_blank_line;
            }
            b',' | b'{' | b'[' => self.key.1 = false,
            _ => {}
        }
        self.previous = byte;
    }

    /// Where digits begin that what follows may yet show to be a token.
    pub fn open_since(&self) -> Option<u64> {
        let plain = self.plain.digits.first().filter(|_| self.plain.digits.len() >= END);
        let joined = self.joined.iter().filter_map(|run| run.digits.iter().find(|digit| digit.at >= self.line_end));
        plain.into_iter().chain(joined).map(|digit| digit.at).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_found_wherever_it_stands_and_however_the_answer_is_cut() {
        for (start, end) in [(r#"{"text":"x"#, r#""}"#), (r#"{"id":""#, r#"","a":"b"}"#), (r#"[""#, r#" on"]"#)] {
            for (before, length) in (0..40).flat_map(|before| [(before, TOKEN - 1), (before, TOKEN)]) {
                let json = [start, &"abcd-".repeat(8)[40 - before..], &"7".repeat(length), end].concat();
                for size in [1, 7, 50, json.len()] {
                    let mut runs = HexRuns::new(false, false);
                    json.as_bytes().chunks(size).for_each(|chunk| runs.feed(chunk));
                    let whole = runs.findings().0.into_iter().find(|run| run.digits.len() >= TOKEN);
                    let place = (length == TOKEN).then_some((start.len() + before) as u64);
                    assert_eq!(whole.map(|run| run.digits[0].at), place, "{json} by {size}");
                }
            }
        }
    }

    #[test]
    fn pieces_are_joined_wherever_an_event_breaks_its_lines() {
        let words = r#"{ "artifact" : { "parts" : [ { "kind" : "text" , "text" : "0123abcd" } ] } }"#.split(' ');
        for line_break in ["\ndata: ", "\r\ndata:", "\n: ping\ndata: "] {
            for at in 0..=words.clone().count() {
                let mut event = Vec::from_iter(words.clone());
                event.insert(at, line_break);
                let mut runs = HexRuns::new(true, false);
                runs.feed(format!("data: {}\n\n", event.concat()).repeat(6).as_bytes());
                assert_eq!(runs.joined.each_ref().map(|run| run.digits.len()), [0, TOKEN], "{event:?}");
            }
        }
    }

    #[test]
    fn a_whole_task_over_several_lines_leaves_the_next_piece_in_doubt() {
        let task = r#"data: {"history":[|data: {"parts":[|data: {"text":"hello"},{"text":"42"}]}]}||"#;
        let piece = r#"data: {"status":{"message":{"parts":[{"text":"abc"}]}}}||"#;
        for line_break in ["\n", "\r\n", "\r"] {
            let stream = [task, piece].concat().replace('|', line_break);
            let mut runs = HexRuns::new(true, true);
            runs.feed(stream.as_bytes());
            let at = stream.find("abc").unwrap() as u64;
            assert_eq!(runs.findings().1, [at, at + 1, at + 2], "{line_break:?}");
        }
    }

    #[test]
    fn sampling_misses_no_run_of_sixteen() {
        for (before, length) in (0..40).flat_map(|before| [(before, END - 1), (before, END)]) {
            let text = ["x".repeat(before), "a".repeat(length)].concat();
            assert_eq!(long_run(text.as_bytes()), (length == END).then_some(before));
        }
    }
}
