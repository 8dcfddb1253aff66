//! Undoes the encodings of text that comes in chunks. They are lenient: the result is only searched.

/// What `\f` becomes. It is white space to one reader, and a backslash and a digit to another.
pub const ESCAPED_F: u8 = 1;

/// JSON's `\uXXXX`, at any depth of quoting, and a URL's `%XX`.
#[derive(Default)]
pub struct Escapes {
    /// The bytes of a `%XX` so far.
    percent: Vec<u8>,
    backslash: Backslash,
    utf16: Utf16,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Backslash {
    #[default]
    None,
    Open,
    Digits {
        count: u8,
        value: u32,
    },
}

fn hex(byte: u8) -> Option<u32> {
    char::from(byte).to_digit(16)
}

impl Escapes {
    pub fn undo(&mut self, chunk: &[u8], in_url: bool) -> Vec<u8> {
        let mut output = Vec::with_capacity(chunk.len());
        for &byte in chunk {
            match (self.percent.as_slice(), hex(byte)) {
                ([], _) if byte != b'%' || !in_url => self.push(byte, &mut output),
                ([], _) | ([_], Some(_)) => self.percent.push(byte),
                (&[_, high], Some(low)) => {
                    self.percent.clear();
                    self.push((hex(high).unwrap_or(0) * 16 + low) as u8, &mut output);
                }
                _ => {
                    std::mem::take(&mut self.percent).into_iter().for_each(|held| self.push(held, &mut output));
                    if byte == b'%' { self.percent.push(byte) } else { self.push(byte, &mut output) }
                }
            }
        }
        output
    }

    fn push(&mut self, byte: u8, output: &mut Vec<u8>) {
        self.backslash = match (self.backslash, byte, hex(byte)) {
            // ASCII in UTF-16 has a NUL beside each byte.
            (state, 0, _) => state,
            (Backslash::Digits { count: 3, value: 0x005 }, _, Some(0xc)) | (_, b'\\', _) => Backslash::Open,
            (Backslash::Open, b'u', _) => Backslash::Digits { count: 0, value: 0 },
            (Backslash::Open, b'f', _) => {
                output.push(ESCAPED_F);
                Backslash::None
            }
            (Backslash::Digits { count: 3, value }, _, Some(digit)) => {
                self.utf16.push(value * 16 + digit, output);
                Backslash::None
            }
            (Backslash::Digits { count, value }, _, Some(digit)) => {
                Backslash::Digits { count: count + 1, value: value * 16 + digit }
            }
            _ => {
                output.push(byte);
                Backslash::None
            }
        };
    }
}

/// Joins surrogate pairs.
#[derive(Default)]
struct Utf16(Option<u32>);

impl Utf16 {
    fn push(&mut self, unit: u32, output: &mut Vec<u8>) {
        let code = match (self.0.take(), unit) {
            (_, 0xd800..=0xdbff) => return self.0 = Some(unit),
            (Some(high), 0xdc00..=0xdfff) => 0x10000 + ((high - 0xd800) << 10) + (unit - 0xdc00),
            _ => unit,
        };
        let c = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
        output.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
    }
}

/// Turns UTF-16 or UTF-32 into UTF-8.
pub struct Utf8 {
    width: usize,
    big_endian: bool,
    unit: Vec<u8>,
    utf16: Utf16,
}

impl Utf8 {
    /// For a body that starts with these bytes, if Python's JSON parser would take it for one of those.
    pub fn from_wide(start: &[u8]) -> Option<Self> {
        let (width, big_endian) = match start {
            [0, 0, ..] => (4, true),
            [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => (4, false),
            [0xfe, 0xff, ..] | [0, _, ..] => (2, true),
            [0xff, 0xfe, ..] | [_, 0, ..] => (2, false),
            _ => return None,
        };
        Some(Self { width, big_endian, unit: Vec::new(), utf16: Utf16::default() })
    }

    pub fn convert(&mut self, chunk: &[u8]) -> Vec<u8> {
        let mut output = Vec::new();
        for &byte in chunk {
            self.unit.insert(if self.big_endian { self.unit.len() } else { 0 }, byte);
            if self.unit.len() == self.width {
                self.utf16.push(self.unit.drain(..).fold(0, |unit, byte| unit << 8 | u32::from(byte)), &mut output);
            }
        }
        output
    }
}
