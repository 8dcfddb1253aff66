//! Server-sent events, read as they arrive, with LF, CRLF or CR and split anywhere.

#[derive(Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    /// Part of an event's data. It keeps the space after `data:`, which JSON ignores.
    Data(&'a [u8]),
    EventEnd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Line {
    /// The line so far is this much of `data:`.
    Prefix(usize),
    Data,
    Other,
}

#[derive(Debug)]
pub struct EventStream {
    line: Line,
    after_cr: bool,
    in_event: bool,
}

impl EventStream {
    pub fn new() -> Self {
        Self { line: Line::Prefix(0), after_cr: false, in_event: false }
    }

    /// Whether an event added now would stand alone.
    pub fn is_between_events(&self) -> bool {
        !self.in_event
    }

    pub fn feed<'a>(&mut self, mut chunk: &'a [u8], mut emit: impl FnMut(Piece<'a>)) {
        const DATA: &[u8] = b"data:";
        while let Some(&byte) = chunk.first() {
            let mut taken = 1;
            let after_cr = std::mem::replace(&mut self.after_cr, byte == b'\r');
            match (self.line, byte) {
                (_, b'\n') if after_cr => {}
                (Line::Prefix(0), b'\r' | b'\n') => {
                    self.in_event = false;
                    emit(Piece::EventEnd);
                }
                (line, b'\r' | b'\n') => {
                    if line == Line::Data {
                        emit(Piece::Data(b"\n"));
                    }
                    self.line = Line::Prefix(0);
                }
                (Line::Prefix(matched), _) => {
                    self.in_event = true;
                    self.line = match DATA.get(matched) {
                        Some(&expected) if expected != byte => Line::Other,
                        _ if matched + 1 == DATA.len() => Line::Data,
                        _ => Line::Prefix(matched + 1),
                    };
                }
                (line, _) => {
                    taken = memchr::memchr2(b'\r', b'\n', chunk).unwrap_or(chunk.len());
                    if line == Line::Data {
                        emit(Piece::Data(&chunk[..taken]));
                    }
                }
            }
            chunk = &chunk[taken..];
        }
    }
}
