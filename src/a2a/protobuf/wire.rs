//! Writes fields, and cuts a message that is held whole into its fields.

pub const VARINT: u64 = 0;
pub const FIXED_64: u64 = 1;
pub const DELIMITED: u64 = 2;
pub const FIXED_32: u64 = 5;

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

pub fn tag(number: u32, wire_type: u64) -> Vec<u8> {
    varint(u64::from(number) << 3 | wire_type)
}

pub fn integer(number: u32, value: u64) -> Vec<u8> {
    [tag(number, VARINT), varint(value)].concat()
}

/// A string, bytes or a message.
pub fn delimited(number: u32, content: impl AsRef<[u8]>) -> Vec<u8> {
    let content = content.as_ref();
    [&tag(number, DELIMITED), &varint(content.len() as u64), content].concat()
}

/// A message as gRPC sends it.
pub fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

/// The message of a body that has one, and not compressed.
pub fn unframed(body: &[u8]) -> Option<&[u8]> {
    let ([0, length @ ..], message) = body.split_first_chunk::<5>()? else { return None };
    (u32::from_be_bytes(*length) as usize == message.len()).then_some(message)
}

pub struct RawField<'a> {
    pub number: u32,
    /// With its tag.
    pub whole: &'a [u8],
    /// Empty unless it is delimited.
    pub content: &'a [u8],
    /// 0 unless it is a varint.
    pub integer: u64,
}

fn take_varint(rest: &mut &[u8]) -> Option<u64> {
    let bytes = rest.split_off(..=rest.iter().take(10).position(|byte| *byte < 0x80)?)?;
    Some(bytes.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}

/// `None` if it is no message.
pub fn fields(mut rest: &[u8]) -> Option<Vec<RawField<'_>>> {
    let mut fields = Vec::new();
    while !rest.is_empty() {
        let (start, tag) = (rest, take_varint(&mut rest)?);
        let (mut content, mut integer) = (&[][..], 0);
        match tag & 7 {
            VARINT => integer = take_varint(&mut rest)?,
            FIXED_64 => rest = rest.get(8..)?,
            FIXED_32 => rest = rest.get(4..)?,
            DELIMITED => {
                let length = usize::try_from(take_varint(&mut rest)?).ok()?;
                content = rest.split_off(..length)?;
            }
            _ => return None,
        }
        let whole = &start[..start.len() - rest.len()];
        fields.push(RawField { number: u32::try_from(tag >> 3).ok()?, whole, content, integer });
    }
    Some(fields)
}

/// A message's string of this number. Of several the last counts.
pub fn text_in(message: &[u8], number: u32) -> Option<&str> {
    std::str::from_utf8(fields(message)?.iter().rfind(|field| field.number == number)?.content).ok()
}
