//! A strict JSON scanner that is fed bytes as they arrive.
//!
//! It validates the whole document, tells a [`Reader`] about the few values that the reader asks
//! for, with their byte offsets, and keeps nothing else: memory does not grow with the input.

use std::borrow::Cow;
use std::ops::Range;

use crate::model::json_string;

/// The deepest nesting of arrays and objects.
pub const MAX_DEPTH: usize = 128;
/// The same in an answer, which wraps a request's parts in levels of its own.
pub const MAX_ANSWER_DEPTH: usize = 16 * 1024;
/// The longest key or scalar that is kept for a reader, in bytes as written.
pub const MAX_TEXT: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScanError {
    #[error("is not valid JSON (at byte {0})")]
    Syntax(u64),
    #[error("is not valid UTF-8")]
    Encoding,
    #[error("ends before its JSON is complete")]
    Truncated,
    #[error("is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("has a key longer than {MAX_TEXT} bytes")]
    KeyTooLong,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Object,
    Array,
    String,
    Null,
    /// A number or a boolean.
    Other,
}

/// A value that has just ended.
pub struct Found<'a> {
    pub kind: Kind,
    pub span: Range<u64>,
    /// Whether an object or array has nothing in it.
    pub empty: bool,
    /// A scalar as written, unless it is longer than [`MAX_TEXT`].
    pub raw: Option<&'a [u8]>,
}

impl Found<'_> {
    /// The decoded text, if this is a string that is short enough and has no lone surrogate.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        self.raw.filter(|_| self.kind == Kind::String).and_then(unquote)
    }
}

fn unquote(raw: &[u8]) -> Option<Cow<'_, str>> {
    if raw.contains(&b'\\') {
        return serde_json::from_slice(raw).ok().map(Cow::Owned);
    }
    let inner = raw.get(1..raw.len().checked_sub(1)?)?;
    std::str::from_utf8(inner).ok().map(Cow::Borrowed)
}

/// Names the places in a document that matter. `None` skips a value and all inside it.
pub trait Reader {
    type Field: Copy;
    const MAX_DEPTH: usize = MAX_DEPTH;
    /// Whether a member whose key is too long is skipped. If not, it is an error.
    const SKIPS_LONG_KEYS: bool = false;
    const READS_NUMBERS: bool = false;

    fn root(&self) -> Self::Field;
    fn member(&mut self, object: Self::Field, key: &str) -> Option<Self::Field>;
    fn element(&mut self, _array: Self::Field) -> Option<Self::Field> {
        None
    }
    /// Tells where a value that has a place begins.
    fn begin(&mut self, _field: Self::Field, _offset: u64) {}
    fn value(&mut self, field: Self::Field, found: &Found<'_>);
    /// Tells of each array or object that begins, also of those that are skipped.
    fn nested(&mut self, _depth: usize) {}
    /// The same for each number, if it reads them. `None` is one that is longer than [`MAX_TEXT`].
    fn number(&mut self, _raw: Option<&[u8]>) {}
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Value,
    FirstElement,
    FirstKey,
    Key,
    Colon,
    AfterValue,
    Text { key: bool, escape: Escape },
    Number(Number),
    Literal { rest: &'static [u8], kind: Kind },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Escape {
    None,
    Backslash,
    HexDigitsLeft(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Number {
    Minus,
    Zero,
    Integer,
    Point,
    Fraction,
    E,
    ExponentSign,
    Exponent,
}

impl Number {
    fn next(self, byte: u8) -> Option<Self> {
        use Number::*;
        Some(match (self, byte) {
            (Minus, b'0') => Zero,
            (Minus | Integer, b'0'..=b'9') => Integer,
            (Zero | Integer, b'.') => Point,
            (Point | Fraction, b'0'..=b'9') => Fraction,
            (Zero | Integer | Fraction, b'e' | b'E') => E,
            (E, b'+' | b'-') => ExponentSign,
            (E | ExponentSign | Exponent, b'0'..=b'9') => Exponent,
            _ => return None,
        })
    }

    fn is_complete(self) -> bool {
        matches!(self, Self::Zero | Self::Integer | Self::Fraction | Self::Exponent)
    }
}

struct Container<P> {
    kind: Kind,
    field: Option<P>,
    start: u64,
}

pub struct Scanner<R: Reader> {
    reader: R,
    state: State,
    open: Vec<Container<R::Field>>,
    /// The place of the value being read; while a key is read, that of its object.
    field: Option<R::Field>,
    /// Where the current key or scalar starts.
    start: u64,
    /// Its bytes, if it has a place. Holds one byte more than the limit, to show an overflow.
    text: Vec<u8>,
    offset: u64,
    /// The start of a character that the last chunk cut in two.
    partial_char: Vec<u8>,
}

impl<R: Reader> Scanner<R> {
    pub fn new(reader: R) -> Self {
        Self {
            field: Some(reader.root()),
            reader,
            state: State::Value,
            open: Vec::new(),
            start: 0,
            text: Vec::new(),
            offset: 0,
            partial_char: Vec::new(),
        }
    }

    pub fn reader(&mut self) -> &mut R {
        &mut self.reader
    }

    /// How many bytes have been fed.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// What comes before a fault is read, wherever the chunks are cut.
    pub fn feed(&mut self, chunk: &[u8]) -> Result<(), ScanError> {
        match self.check_utf8(chunk) {
            Ok(()) => self.scan(chunk),
            Err(good) => self.scan(&chunk[..good]).and(Err(ScanError::Encoding)),
        }
    }

    fn scan(&mut self, mut chunk: &[u8]) -> Result<(), ScanError> {
        while let Some(&byte) = chunk.first() {
            let plain = match self.state {
                State::Text { escape: Escape::None, .. } if byte != b'"' => json_string::inside(chunk),
                _ => 0,
            };
            self.keep(&chunk[..plain]);
            let taken = if plain > 0 { plain } else { self.step(byte)? };
            self.offset += taken as u64;
            chunk = &chunk[taken..];
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<R, ScanError> {
        if matches!(self.state, State::Number(number) if number.is_complete()) {
            self.end_scalar(Kind::Other, self.offset);
        }
        if self.state == State::AfterValue && self.open.is_empty() {
            Ok(self.reader)
        } else {
            Err(ScanError::Truncated)
        }
    }

    /// The error is the number of good bytes.
    fn check_utf8(&mut self, chunk: &[u8]) -> Result<(), usize> {
        let mut rest = chunk;
        while !self.partial_char.is_empty() {
            let Some((&byte, after)) = rest.split_first() else { return Ok(()) };
            rest = after;
            self.partial_char.push(byte);
            if unfinished_char(&self.partial_char).map_err(|_| 0_usize)?.is_empty() {
                self.partial_char.clear();
            }
        }
        self.partial_char.extend_from_slice(unfinished_char(rest).map_err(|good| chunk.len() - rest.len() + good)?);
        Ok(())
    }

    /// Returns how many bytes were taken: none if `byte` only showed that a number had ended.
    fn step(&mut self, byte: u8) -> Result<usize, ScanError> {
        let syntax = ScanError::Syntax(self.offset);
        let inside = self.open.last().map(|container| container.kind);
        match (self.state, byte) {
            (State::Text { key, escape }, _) => self.text_byte(key, escape, byte)?,
            (State::Number(number), _) => match number.next(byte) {
                Some(next) => {
                    self.keep(&[byte]);
                    self.state = State::Number(next);
                }
                None if number.is_complete() => {
                    self.end_scalar(Kind::Other, self.offset);
                    return Ok(0);
                }
                None => return Err(syntax),
            },
            (State::Literal { rest, kind }, _) => {
                let rest = rest.strip_prefix(&[byte]).ok_or(syntax)?;
                self.keep(&[byte]);
                self.state = State::Literal { rest, kind };
                if rest.is_empty() {
                    self.end_scalar(kind, self.offset + 1);
                }
            }
            (_, b' ' | b'\t' | b'\n' | b'\r') => {}
            (State::FirstElement, b']') | (State::FirstKey, b'}') => self.close(true),
            (State::Value | State::FirstElement, _) => self.begin_value(byte)?,
            (State::FirstKey | State::Key, b'"') => {
                self.field = self.open.last().and_then(|object| object.field);
                self.begin_scalar(byte, State::Text { key: true, escape: Escape::None });
            }
            (State::Colon, b':') => self.state = State::Value,
            (State::AfterValue, b',') if inside == Some(Kind::Object) => self.state = State::Key,
            (State::AfterValue, b',') if inside == Some(Kind::Array) => self.state = State::Value,
            (State::AfterValue, b'}') if inside == Some(Kind::Object) => self.close(false),
            (State::AfterValue, b']') if inside == Some(Kind::Array) => self.close(false),
            _ => return Err(syntax),
        }
        Ok(1)
    }

    fn text_byte(&mut self, key: bool, escape: Escape, byte: u8) -> Result<(), ScanError> {
        self.keep(&[byte]);
        let escape = match (escape, byte) {
            (Escape::None, b'"') if key => return self.end_key(),
            (Escape::None, b'"') => {
                self.end_scalar(Kind::String, self.offset + 1);
                return Ok(());
            }
            (Escape::None, b'\\') => Escape::Backslash,
            (Escape::Backslash, b'u') => Escape::HexDigitsLeft(4),
            (Escape::Backslash, b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => Escape::None,
            (Escape::HexDigitsLeft(1), _) if byte.is_ascii_hexdigit() => Escape::None,
            (Escape::HexDigitsLeft(left), _) if byte.is_ascii_hexdigit() => Escape::HexDigitsLeft(left - 1),
            _ => return Err(ScanError::Syntax(self.offset)),
        };
        self.state = State::Text { key, escape };
        Ok(())
    }

    fn begin_value(&mut self, byte: u8) -> Result<(), ScanError> {
        if let Some(array) = self.open.last().filter(|container| container.kind == Kind::Array) {
            self.field = array.field.and_then(|field| self.reader.element(field));
        }
        if let Some(field) = self.field {
            self.reader.begin(field, self.offset);
        }
        let state = match byte {
            b'{' => return self.begin_container(Kind::Object, State::FirstKey),
            b'[' => return self.begin_container(Kind::Array, State::FirstElement),
            b'"' => State::Text { key: false, escape: Escape::None },
            b'-' => State::Number(Number::Minus),
            b'0' => State::Number(Number::Zero),
            b'1'..=b'9' => State::Number(Number::Integer),
            b't' => State::Literal { rest: b"rue", kind: Kind::Other },
            b'f' => State::Literal { rest: b"alse", kind: Kind::Other },
            b'n' => State::Literal { rest: b"ull", kind: Kind::Null },
            _ => return Err(ScanError::Syntax(self.offset)),
        };
        self.begin_scalar(byte, state);
        Ok(())
    }

    fn begin_container(&mut self, kind: Kind, state: State) -> Result<(), ScanError> {
        if self.open.len() == R::MAX_DEPTH {
            return Err(ScanError::TooDeep);
        }
        self.open.push(Container { kind, field: self.field, start: self.offset });
        self.reader.nested(self.open.len());
        self.state = state;
        Ok(())
    }

    fn close(&mut self, empty: bool) {
        if let Some(Container { kind, field: Some(field), start }) = self.open.pop() {
            self.reader.value(field, &Found { kind, span: start..self.offset + 1, empty, raw: None });
        }
        self.state = State::AfterValue;
    }

    fn begin_scalar(&mut self, byte: u8, state: State) {
        self.start = self.offset;
        self.text.clear();
        self.state = state;
        self.keep(&[byte]);
    }

    fn is_in_wanted_number(&self) -> bool {
        R::READS_NUMBERS && matches!(self.state, State::Number(_))
    }

    fn keep(&mut self, bytes: &[u8]) {
        if (self.field.is_some() || self.is_in_wanted_number()) && !bytes.is_empty() {
            let room = (MAX_TEXT + 1).saturating_sub(self.text.len());
            self.text.extend_from_slice(&bytes[..bytes.len().min(room)]);
        }
    }

    fn end_key(&mut self) -> Result<(), ScanError> {
        if self.text.len() > MAX_TEXT {
            if !R::SKIPS_LONG_KEYS {
                return Err(ScanError::KeyTooLong);
            }
            self.field = None;
        }
        // A key with a lone surrogate is no key that a backend knows.
        self.field = self.field.and_then(|object| self.reader.member(object, &unquote(&self.text)?));
        self.state = State::Colon;
        Ok(())
    }

    fn end_scalar(&mut self, kind: Kind, end: u64) {
        let raw = (self.text.len() <= MAX_TEXT).then_some(self.text.as_slice());
        if self.is_in_wanted_number() {
            self.reader.number(raw);
        }
        if let Some(field) = self.field {
            self.reader.value(field, &Found { kind, span: self.start..end, empty: false, raw });
        }
        self.state = State::AfterValue;
    }
}

/// The bytes at the end of `bytes` that begin a character without finishing it.
fn unfinished_char(bytes: &[u8]) -> Result<&[u8], usize> {
    match std::str::from_utf8(bytes) {
        Ok(_) => Ok(&[]),
        Err(error) if error.error_len().is_none() => Ok(&bytes[error.valid_up_to()..]),
        Err(error) => Err(error.valid_up_to()),
    }
}
