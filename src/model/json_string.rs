//! Passes quickly over the inside of a JSON string, which is most of any conversation.
//!
//! The tests on a block have no branch, so they compile to vector instructions.

const BLOCK: usize = 16;
/// The same among escapes, and how many bytes before it tell which of its own are escaped.
const STRIDE: usize = 32;
const BEHIND: usize = 4;

fn mark(is_so: bool) -> u8 {
    if is_so { u8::MAX } else { 0 }
}

fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < b' ')
}

/// Where the first quote, backslash or control character is, or the end.
pub fn next_special(bytes: &[u8], mut at: usize) -> usize {
    while let Some(block) = bytes[at..].first_chunk::<BLOCK>() {
        let marks = u128::from_le_bytes(block.map(|byte| mark(is_special(byte))));
        if marks != 0 {
            return at + marks.trailing_zeros() as usize / 8;
        }
        at += BLOCK;
    }
    bytes[at..].iter().position(|byte| is_special(*byte)).map_or(bytes.len(), |more| at + more)
}

/// Whether it has only plain bytes, `\"`, `\\` and `\n`, with at most three backslashes in a row.
fn is_common(window: &[u8; BEHIND + STRIDE]) -> bool {
    let mut others = [0; STRIDE];
    for (at, other) in others.iter_mut().enumerate() {
        let (byte, back) = (window[at + BEHIND], |steps: usize| mark(window[at + BEHIND - steps] == b'\\'));
        let (escaped, quote) = (back(1) & (!back(2) | back(3)), mark(byte == b'"'));
        let rare = !(quote | back(0) | mark(byte == b'n'));
        *other = escaped & rare | !escaped & quote | mark(byte < b' ') | back(1) & back(2) & back(3) & back(4);
    }
    others.iter().fold(0, |any, other| any | other) == 0
}

/// JSON within a string has too many escapes to stop at each. `from` and the result are outside any.
fn past_common(bytes: &[u8], from: usize) -> usize {
    let mut at = from;
    while at.checked_sub(BEHIND).and_then(|start| bytes[start..].first_chunk()).is_some_and(is_common) {
        at += STRIDE;
    }
    at - bytes[from..at].iter().rev().take_while(|byte| **byte == b'\\').count()
}

/// How many of these bytes, which begin inside a string and outside an escape, are surely so too. It stops at the
/// closing quote, a control character, an unfinished escape, or a rare one, after which a hex digit may be in doubt.
pub fn inside(bytes: &[u8]) -> usize {
    let (mut at, mut next_try) = (0, 0);
    loop {
        let start = next_special(bytes, at);
        at = start;
        while let [b'\\', b'"' | b'\\' | b'n' | b'/' | b't' | b'r', ..] = bytes[at..] {
            at += 2;
        }
        if at == start {
            return at;
        }
        if at >= next_try {
            at = past_common(bytes, at);
            next_try = at + STRIDE;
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
            plain in prop::collection::vec(select(&["a", "words é ", r#"\""#, r"\n", r"\\", r"\t", "0123456789abcdefghij"][..]), 0..60),
            event in select(&["", "\"", "\\", "\n", r"\u0041", r"\b", r"\x"][..]),
            rest in "a{0,40}[a\"]{0,40}",
        ) {
            let (plain, rest) = (plain.concat(), if matches!(event, "" | "\\") { "" } else { &rest });
            prop_assert_eq!(inside([&plain, event, rest].concat().as_bytes()), plain.len());
        }
    }
}
