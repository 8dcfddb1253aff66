//! Passes quickly over the inside of a JSON string, which is most of any conversation.

const BLOCK: usize = 16;

fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < b' ')
}

/// Where the first quote, backslash or control character is, or the end.
fn next_special(bytes: &[u8], mut at: usize) -> usize {
    while let Some(block) = bytes[at..].first_chunk::<BLOCK>() {
        // It has no branch, so it compiles to vector instructions.
        let marks = u128::from_le_bytes(block.map(|byte| if is_special(byte) { u8::MAX } else { 0 }));
        if marks != 0 {
            return at + marks.trailing_zeros() as usize / 8;
        }
        at += BLOCK;
    }
    bytes[at..].iter().position(|byte| is_special(*byte)).map_or(bytes.len(), |more| at + more)
}

/// How many of these bytes, which begin inside a string and outside an escape, are surely so too. It stops at the
/// closing quote, a control character, an unfinished escape, or a rare one, after which a hex digit may be in doubt.
pub fn inside(bytes: &[u8]) -> usize {
    let mut at = 0;
    loop {
        let start = next_special(bytes, at);
        at = start;
        while let [b'\\', b'"' | b'\\' | b'n' | b'/' | b't' | b'r', ..] = bytes[at..] {
            at += 2;
        }
        if at == start {
            return at;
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
