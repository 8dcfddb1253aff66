//! Inputs for property tests of whatever reads a body in chunks.

use bytes::Bytes;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::scanner::{Reader, ScanError, Scanner};

pub fn config() -> ProptestConfig {
    ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(0x5eed), failure_persistence: None, ..Default::default() }
}

pub fn any_key() -> impl Strategy<Value = String> {
    // The keys that matter elsewhere must mean nothing inside parts and metadata values.
    prop_oneof![
        select(&["message", "metadata", "contextId", "taskId", "data"][..]).prop_map(String::from),
        "(?s).{0,6}"
    ]
}

pub fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        select(&[0.5, -0.25, 1e21, -2.5e-9][..]).prop_map(Value::from),
        "(?s).{0,12}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((any_key(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

pub fn written(value: &Value, pretty: bool) -> Vec<u8> {
    if pretty { serde_json::to_vec_pretty(value) } else { serde_json::to_vec(value) }.unwrap()
}

/// Cuts `bytes` into chunks of the given sizes, over and over.
pub fn split(bytes: &[u8], sizes: &[usize]) -> Vec<Bytes> {
    let mut rest = Bytes::copy_from_slice(bytes);
    sizes.iter().cycle().map_while(|&size| (!rest.is_empty()).then(|| rest.split_to(size.min(rest.len())))).collect()
}

/// Text made of the given pieces, in any order.
pub fn jumble(pieces: &'static [&'static str]) -> impl Strategy<Value = String> {
    prop::collection::vec(select(pieces), 0..24).prop_map(|pieces| pieces.concat())
}

/// What could be the start of any body that is read, and is mostly not JSON.
pub fn any_broken_body() -> impl Strategy<Value = String> {
    jumble(&[
        "{",
        "{",
        "}",
        "}",
        "[",
        "]",
        ",",
        "1",
        "null",
        "\"x\"",
        "\"",
        "\\",
        "\\u",
        "d83d",
        "é",
        "\n\n",
        "data:",
        "{\"params\":",
        "{\"message\":",
        "{\"metadata\":",
        "{\"result\":",
        "{\"data\":",
        "{\"events\":[",
        "\"contextId\":\"s\"",
        "\"id\":\"t\"",
        "\"name\":\"n\"",
    ])
}

pub fn any_sizes() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(prop_oneof![1..4usize, 1..200usize], 1..6)
}

pub fn scan<R: Reader>(reader: R, chunks: &[Bytes]) -> Result<R, ScanError> {
    let mut scanner = Scanner::new(reader);
    chunks.iter().try_for_each(|chunk| scanner.feed(chunk))?;
    scanner.finish()
}
