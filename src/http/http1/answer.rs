//! Reads one answer from the bytes of a connection. Nothing here does I/O.
//!
//! A connection serves one user after another, so an answer whose end is in any doubt is the last on it.

use std::mem::MaybeUninit;
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::{HeaderValue, StatusCode, header};
use httparse::{ParserConfig, Status};
use pingora_http::ResponseHeader;

use crate::http::headers::is_hop_by_hop;

const MAX_HEAD: usize = 1 << 20;
const MAX_HEADERS: usize = 256;
/// Of a chunk's size with its extensions, or a trailer.
const MAX_LINE: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Invalid;

pub enum Piece {
    /// Without the headers that are about the connection, unless it switches protocols.
    Head(Box<ResponseHeader>),
    Body(Bytes),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Head,
    Length(u64),
    UntilClosed,
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailers,
    Done,
}

pub struct AnswerReader {
    state: State,
    unread: Bytes,
    is_to_head: bool,
    keeps_spelling: bool,
    /// `None` if the connection ends with the answer. Else how long the server says that it keeps one, if it does.
    keep_alive: Option<Option<Duration>>,
    has_heard: bool,
}

/// What the headers that concern the connection say.
#[derive(Default)]
struct Framing<'a> {
    length: Option<u64>,
    /// Set if there is a `Transfer-Encoding`.
    is_chunked: Option<bool>,
    closes: bool,
    keeps: bool,
    timeout: Option<Duration>,
    nominated: Vec<&'a [u8]>,
}

fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(|byte| *byte == b',').map(<[u8]>::trim_ascii)
}

fn number(digits: &[u8]) -> Option<u64> {
    let add = |value: u64, digit: &u8| value.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into());
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}

impl<'a> Framing<'a> {
    fn take(&mut self, name: &[u8], value: &'a [u8]) -> Result<(), Invalid> {
        let is = |text: &[u8], word: &str| text.eq_ignore_ascii_case(word.as_bytes());
        if is(name, "content-length") {
            for length in items(value).map(number) {
                self.length = Some(length.filter(|it| self.length.is_none_or(|first| first == *it)).ok_or(Invalid)?);
            }
        } else if is(name, "transfer-encoding") {
            self.is_chunked = items(value).last().map(|coding| is(coding, "chunked"));
        } else if is(name, "connection") {
            for item in items(value) {
                match (is(item, "close"), is(item, "keep-alive")) {
                    (false, false) => self.nominated.push(item),
                    (closes, keeps) => (self.closes, self.keeps) = (self.closes | closes, self.keeps | keeps),
                }
            }
        } else if is(name, "keep-alive") {
            let seconds = |item: &[u8]| number(item.split_at_checked(8).filter(|(key, _)| is(key, "timeout="))?.1);
            self.timeout = items(value).find_map(seconds).map(Duration::from_secs);
        }
        Ok(())
    }

    fn drops(&self, name: &[u8]) -> bool {
        is_hop_by_hop(name)
            || name.eq_ignore_ascii_case(b"transfer-encoding")
            || self.is_chunked.is_some() && name.eq_ignore_ascii_case(header::CONTENT_LENGTH.as_ref())
            || self.nominated.iter().any(|nominated| nominated.eq_ignore_ascii_case(name))
    }
}

impl AnswerReader {
    /// `keeps_spelling` is for the letter case of the headers' names, which costs a second map.
    pub fn new(is_to_head: bool, keeps_spelling: bool) -> Self {
        Self {
            state: State::Head,
            unread: Bytes::new(),
            is_to_head,
            keeps_spelling,
            keep_alive: None,
            has_heard: false,
        }
    }

    pub fn has_heard(&self) -> bool {
        self.has_heard
    }

    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    /// `None` unless the connection can take another request. Else the server's own limit on that, if it has given one.
    pub fn keep_alive(&self) -> Option<Option<Duration>> {
        self.keep_alive.filter(|_| self.is_done() && self.unread.is_empty())
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.has_heard = true;
        self.unread = [&self.unread, bytes].concat().into();
    }

    /// The connection has been closed. Says whether that is the answer's end.
    pub fn close(&mut self) -> bool {
        if matches!(self.state, State::UntilClosed | State::Trailers) {
            (self.state, self.keep_alive) = (State::Done, None);
        }
        self.is_done()
    }

    /// `None` if it needs more bytes.
    pub fn next(&mut self) -> Result<Option<Piece>, Invalid> {
        while self.state == State::Head && !self.unread.is_empty() {
            match self.head()? {
                Some(head) if head.status.is_informational() && self.state == State::Head => {}
                head => return Ok(head.map(Piece::Head)),
            }
        }
        let (mut body, mut more) = (Bytes::new(), Vec::new());
        loop {
            match self.body() {
                Ok(Some(piece)) if body.is_empty() => body = piece,
                Ok(Some(piece)) => more.extend_from_slice(&piece),
                // What came before a fault is passed on first.
                Err(Invalid) if body.is_empty() => return Err(Invalid),
                Ok(None) | Err(Invalid) => break,
            }
        }
        if self.unread.is_empty() {
            // An idle stream keeps no buffer.
            self.unread = Bytes::new();
        }
        let body = if more.is_empty() { body } else { [&body[..], &more].concat().into() };
        Ok((!body.is_empty() || self.is_done()).then_some(Piece::Body(body)))
    }

    fn head(&mut self) -> Result<Option<Box<ResponseHeader>>, Invalid> {
        let (mut headers, mut parsed) =
            ([const { MaybeUninit::uninit() }; MAX_HEADERS], httparse::Response::new(&mut []));
        let mut lenient = ParserConfig::default();
        lenient.allow_spaces_after_header_name_in_responses(true).allow_obsolete_multiline_headers_in_responses(true);
        let length = match lenient.parse_response_with_uninit_headers(&mut parsed, &self.unread, &mut headers) {
            Ok(Status::Complete(length)) => length,
            Ok(Status::Partial) if self.unread.len() <= MAX_HEAD => return Ok(None),
            _ => return Err(Invalid),
        };
        let mut framing = Framing::default();
        parsed.headers.iter().try_for_each(|header| framing.take(header.name.as_bytes(), header.value))?;
        let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or(Invalid)?;
        let switches = status == StatusCode::SWITCHING_PROTOCOLS;
        // With room for what the relay and pingora add.
        let room = Some(parsed.headers.len() + 3);
        let head = if self.keeps_spelling {
            ResponseHeader::build(status, room)
        } else {
            ResponseHeader::build_no_case(status, room)
        };
        let mut head = Box::new(head.map_err(|_| Invalid)?);
        head.set_reason_phrase(parsed.reason).map_err(|_| Invalid)?;
        for header in parsed.headers.iter().filter(|header| switches || !framing.drops(header.name.as_bytes())) {
            // Only one that goes over several lines is not valid as it stands.
            let value = HeaderValue::from_maybe_shared(self.unread.slice_ref(header.value)).or_else(|_| {
                let lines = Vec::from_iter(header.value.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii));
                HeaderValue::from_bytes(&lines.join(&b' ')).map_err(|_| Invalid)
            });
            head.append_header(self.unread.slice_ref(header.name.as_bytes()), value?).map_err(|_| Invalid)?;
        }
        let is_empty = self.is_to_head || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        self.state = match (framing.is_chunked, framing.length) {
            _ if switches => State::UntilClosed,
            _ if status.is_informational() => State::Head,
            _ if is_empty => State::Done,
            (Some(true), _) => State::ChunkSize,
            (None, Some(0)) => State::Done,
            (None, Some(length)) => State::Length(length),
            (Some(false), _) | (None, None) => State::UntilClosed,
        };
        let is_in_doubt = framing.is_chunked.is_some() && (framing.length.is_some() || parsed.version != Some(1))
            || status == StatusCode::NO_CONTENT && (framing.is_chunked.is_some() || framing.length > Some(0));
        let stays_open = !framing.closes && (parsed.version == Some(1) || framing.keeps);
        self.keep_alive = (stays_open && !is_in_doubt).then_some(framing.timeout);
        self.unread.advance(length);
        Ok(Some(head))
    }

    /// One step through the body, which gives no bytes where it passes over a chunk's framing.
    fn body(&mut self) -> Result<Option<Bytes>, Invalid> {
        let up_to = |length: u64| usize::try_from(length).unwrap_or(usize::MAX).min(self.unread.len());
        let (taken, next) = match self.state {
            State::Head | State::Done => return Ok(None),
            _ if self.unread.is_empty() => return Ok(None),
            State::UntilClosed => (self.unread.len(), State::UntilClosed),
            State::Length(left) if up_to(left) as u64 == left => (up_to(left), State::Done),
            State::Length(left) => (up_to(left), State::Length(left - up_to(left) as u64)),
            State::Chunk(left) if up_to(left) as u64 == left => (up_to(left), State::ChunkEnd),
            State::Chunk(left) => (up_to(left), State::Chunk(left - up_to(left) as u64)),
            State::ChunkSize | State::ChunkEnd | State::Trailers => return self.line(),
        };
        self.state = next;
        Ok(Some(self.unread.split_to(taken)))
    }

    fn line(&mut self) -> Result<Option<Bytes>, Invalid> {
        let Some(end) = memchr::memchr(b'\n', &self.unread) else {
            return if self.unread.len() > MAX_LINE { Err(Invalid) } else { Ok(None) };
        };
        let line = &self.unread[..=end];
        self.state = match (self.state, line) {
            _ if !line.ends_with(b"\r\n") => return Err(Invalid),
            (State::ChunkEnd, b"\r\n") => State::ChunkSize,
            (State::Trailers, b"\r\n") => State::Done,
            (State::Trailers, _) => State::Trailers,
            (State::ChunkSize, [first, ..]) if first.is_ascii_hexdigit() => match httparse::parse_chunk_size(line) {
                Ok(Status::Complete((_, 0))) => State::Trailers,
                Ok(Status::Complete((_, size))) => State::Chunk(size),
                _ => return Err(Invalid),
            },
            _ => return Err(Invalid),
        };
        self.unread.advance(end + 1);
        Ok(Some(Bytes::new()))
    }
}
