//! Passes quickly over the inside of a JSON string, which is most of any conversation.

const BLOCK: usize = 32;

/// The escapes that are common, and after which no hex digit is in doubt.
fn is_plain_escape(byte: u8) -> bool {
    matches!(byte, b'"' | b'n' | b'/' | b't' | b'r')
}

/// Whether each byte but the first belongs to a valid string, given that the one before it does. A pair of backslashes
/// makes it false. It has no branch, so it compiles to vector instructions.
fn is_uneventful(block: &[u8; BLOCK + 1]) -> bool {
    let is_event = |before: u8, byte: u8| {
        let is_escaped = before == b'\\';
        is_escaped & !is_plain_escape(byte) | !is_escaped & ((byte == b'"') | (byte < b' '))
    };
    (0..BLOCK).fold(0u8, |seen, at| seen | u8::from(is_event(block[at], block[at + 1]))) == 0
}

/// How many of these bytes, which begin inside a string and outside an escape, are surely so too. It stops at the latest
/// at the closing quote, a control character, a rare escape or an unfinished one.
pub fn inside(bytes: &[u8]) -> usize {
    let mut at = 0;
    loop {
        let until = bytes.len().min(at + BLOCK / 2);
        while at < until {
            at += match (bytes[at], bytes.get(at + 1)) {
                (b'\\', Some(&next)) if next == b'\\' || is_plain_escape(next) => 2,
                (b'\\' | b'"' | ..b' ', _) => return at,
                _ => 1,
            };
        }
        if at == bytes.len() {
            return at;
        }
        // A backslash before a block is taken for the start of an escape, so none may be the end of one.
        if bytes[at - 1] != b'\\' {
            while bytes[at - 1..].first_chunk().is_some_and(is_uneventful) {
                at += BLOCK;
            }
            at -= usize::from(bytes[at - 1] == b'\\');
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_stops_just_where_a_reading_byte_by_byte_does(
            plain in prop::collection::vec(select(&["a", "words é ", r#"\""#, r"\n", r"\\", "0123456789abcdefghij"][..]), 0..30),
            event in select(&["", "\"", "\\", "\n", r"\u0041", r"\b", r"\x"][..]),
            rest in "[a\"]{0,40}",
        ) {
            let (plain, rest) = (plain.concat(), if event.len() < 2 && event != "\"" { "" } else { &rest });
            prop_assert_eq!(inside([&plain, event, rest].concat().as_bytes()), plain.len());
        }
    }
}
