//! Reads the messages of a gRPC body as they arrive, and keeps none of them.
//!
//! Parsers differ on a field that comes twice: most merge messages, and some keep the last. No encoder writes one, so
//! it is an error here, like all else that could be read in two ways.

use std::ops::Range;

use super::schema::{Count, Field, Form, Kind, Schema, one};
use super::wire::{DELIMITED, FIXED_32, FIXED_64, VARINT};

/// A level of JSON takes three messages.
pub const MAX_DEPTH: usize = 400;

static UNKNOWN: Field = one(0, "unknown", Kind::Unknown);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("is not valid protobuf (at byte {0})")]
    Malformed(u64),
    #[error("gives the field {0} twice, beside its alternative or out of order")]
    Repeated(&'static str),
    #[error("is compressed")]
    Compressed,
    #[error("is nested more than {MAX_DEPTH} messages deep")]
    TooDeep,
    #[error("ends in the middle of a message")]
    Truncated,
}

/// Where a delimited field, or a whole message, stands in the body.
#[derive(Clone, Debug, Default)]
pub struct Span {
    pub start: u64,
    /// Where its length starts.
    pub length_at: u64,
    pub content: Range<u64>,
}

impl Span {
    pub fn length(&self) -> u64 {
        self.content.end - self.content.start
    }
}

#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// A message of the body begins.
    Begin(&'a Span),
    End(u64),
    /// A delimited field begins.
    Open(&'static Field, &'a Span),
    /// Some of one that is no message, and where that starts.
    Content(&'static Field, &'a [u8], u64),
    Close(&'static Field, u64),
    Number(&'static Field, u64),
}

#[derive(Clone, Copy)]
enum State {
    /// The five bytes before a message.
    Prefix,
    Tag,
    Varint(&'static Field),
    Fixed(&'static Field, u32),
    Length(&'static Field),
    /// With where it ends.
    Content(&'static Field, u64),
}

struct Level {
    /// `None` for a message of the body.
    field: Option<&'static Field>,
    schema: &'static Schema,
    end: u64,
    /// A bit for each of the schema's fields that has come, and the top one for its `oneof`.
    seen: u32,
    last: u32,
}

pub struct Reader {
    schema: &'static Schema,
    state: State,
    open: Vec<Level>,
    offset: u64,
    /// Where the current field starts.
    start: u64,
    /// The number that is being read, and how many bytes it has had.
    number: (u64, u32),
}

impl Reader {
    pub fn new(schema: &'static Schema) -> Self {
        Self { schema, state: State::Prefix, open: Vec::new(), offset: 0, start: 0, number: (0, 0) }
    }

    pub fn finish(&self) -> Result<(), ReadError> {
        if self.open.is_empty() && self.number.1 == 0 { Ok(()) } else { Err(ReadError::Truncated) }
    }

    pub fn feed(&mut self, mut chunk: &[u8], mut emit: impl FnMut(Event<'_>)) -> Result<(), ReadError> {
        while let Some((&byte, rest)) = chunk.split_first() {
            if let State::Content(field, end) = self.state {
                let (content, rest) = chunk.split_at(chunk.len().min((end - self.offset) as usize));
                emit(Event::Content(field, content, self.offset));
                (self.offset, chunk) = (self.offset + content.len() as u64, rest);
            } else {
                (self.offset, chunk) = (self.offset + 1, rest);
                self.step(byte, &mut emit)?;
            }
            self.close_what_ends(&mut emit)?;
        }
        Ok(())
    }

    fn malformed(&self) -> ReadError {
        ReadError::Malformed(self.start)
    }

    fn step(&mut self, byte: u8, emit: &mut impl FnMut(Event<'_>)) -> Result<(), ReadError> {
        let (so_far, count) = self.number;
        if count == 0 && matches!(self.state, State::Prefix | State::Tag) {
            self.start = self.offset - 1;
        }
        let (value, is_whole) = match self.state {
            State::Prefix if count == 0 && byte == 1 => return Err(ReadError::Compressed),
            State::Prefix if count == 0 && byte != 0 => return Err(self.malformed()),
            State::Prefix => (so_far << 8 | u64::from(byte), count == 4),
            State::Fixed(_, size) => (so_far | u64::from(byte) << (8 * count), count + 1 == size),
            // Some parsers would cut a longer one short.
            State::Tag | State::Length(_) if count == 4 && byte > 0x0f => return Err(self.malformed()),
            _ if count == 9 && byte > 1 => return Err(self.malformed()),
            _ => (so_far | u64::from(byte & 0x7f) << (7 * count), byte < 0x80),
        };
        self.number = if is_whole { (0, 0) } else { (value, count + 1) };
        if !is_whole {
            return Ok(());
        }
        let content = self.offset..self.offset.saturating_add(value);
        self.state = match self.state {
            State::Prefix => {
                self.open.push(Level { field: None, schema: self.schema, end: content.end, seen: 0, last: 0 });
                emit(Event::Begin(&Span { start: self.start, length_at: self.start + 1, content }));
                State::Tag
            }
            State::Tag => self.field_of(value)?,
            State::Varint(field) | State::Fixed(field, _) => {
                emit(Event::Number(field, value));
                State::Tag
            }
            State::Length(field) => {
                let span = Span { start: self.start, length_at: self.offset - u64::from(count) - 1, content };
                let state = self.enter(field, span.content.end)?;
                emit(Event::Open(field, &span));
                state
            }
            state @ State::Content(..) => state,
        };
        Ok(())
    }

    fn field_of(&mut self, tag: u64) -> Result<State, ReadError> {
        let (number, malformed) = ((tag >> 3) as u32, self.malformed());
        let level = self.open.last_mut().filter(|_| number > 0).ok_or(malformed)?;
        let known = level.schema.fields.iter().enumerate().find(|(_, field)| field.number == number);
        if let Some((index, field)) = known {
            let bits = 1 << index | u32::from(field.count == Count::Either) << 31;
            let goes_on = field.count == Count::Many && level.last == number;
            let follows_its_value = level.schema.form == Form::Entry && level.last > number;
            if level.seen & bits != 0 && !goes_on || follows_its_value {
                return Err(ReadError::Repeated(field.name));
            }
            (level.seen, level.last) = (level.seen | bits, number);
        }
        let field = known.map_or(&UNKNOWN, |(_, field)| field);
        Ok(match (tag & 7, field.kind) {
            (VARINT, Kind::Bool | Kind::Int | Kind::Null | Kind::Enum(_) | Kind::Unknown) => State::Varint(field),
            (FIXED_64, Kind::Double | Kind::Unknown) => State::Fixed(field, 8),
            (FIXED_32, Kind::Unknown) => State::Fixed(field, 4),
            (
                DELIMITED,
                Kind::String | Kind::Bytes | Kind::Base64 | Kind::Message(_) | Kind::Opaque | Kind::Unknown,
            ) => State::Length(field),
            _ => return Err(malformed),
        })
    }

    fn enter(&mut self, field: &'static Field, end: u64) -> Result<State, ReadError> {
        if self.open.last().is_none_or(|level| end > level.end) {
            return Err(self.malformed());
        }
        let Kind::Message(schema) = field.kind else { return Ok(State::Content(field, end)) };
        if self.open.len() == MAX_DEPTH {
            return Err(ReadError::TooDeep);
        }
        self.open.push(Level { field: Some(field), schema, end, seen: 0, last: 0 });
        Ok(State::Tag)
    }

    fn close_what_ends(&mut self, emit: &mut impl FnMut(Event<'_>)) -> Result<(), ReadError> {
        if let State::Content(field, end) = self.state
            && end == self.offset
        {
            emit(Event::Close(field, end));
            self.state = State::Tag;
        }
        while let Some(Level { field, end, .. }) = self.open.pop_if(|level| level.end == self.offset) {
            if !matches!(self.state, State::Tag) || self.number.1 > 0 {
                return Err(self.malformed());
            }
            emit(field.map_or(Event::End(end), |field| Event::Close(field, end)));
            self.state = if field.is_some() { State::Tag } else { State::Prefix };
        }
        Ok(())
    }
}
