//! Seeded property tests: the scanner and the splice against serde_json, however the bytes are split.

use bytes::Bytes;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::request::{Place, Reading};
use super::scanner::{Found, MAX_DEPTH, MAX_TEXT, Reader, ScanError, Scanner};
use super::session::SessionEditor;
use super::splice::Edit;

fn config() -> ProptestConfig {
    ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(0x5eed), failure_persistence: None, ..Default::default() }
}

fn any_key() -> impl Strategy<Value = String> {
    // The keys that matter elsewhere must mean nothing inside parts and metadata values.
    prop_oneof![
        select(&["message", "metadata", "contextId", "taskId", "data"][..]).prop_map(String::from),
        "(?s).{0,6}"
    ]
}

fn any_json() -> impl Strategy<Value = Value> {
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

fn written(value: &Value, pretty: bool) -> Vec<u8> {
    if pretty { serde_json::to_vec_pretty(value) } else { serde_json::to_vec(value) }.unwrap()
}

/// Cuts `bytes` into chunks of the given sizes, over and over.
fn split(bytes: &[u8], sizes: &[usize]) -> Vec<Bytes> {
    let mut rest = Bytes::copy_from_slice(bytes);
    sizes.iter().cycle().map_while(|&size| (!rest.is_empty()).then(|| rest.split_to(size.min(rest.len())))).collect()
}

fn any_sizes() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(prop_oneof![1..4usize, 1..200usize], 1..6)
}

fn scan<R: Reader>(reader: R, chunks: &[Bytes]) -> Result<R, ScanError> {
    let mut scanner = Scanner::new(reader);
    chunks.iter().try_for_each(|chunk| scanner.feed(chunk))?;
    scanner.finish()
}

fn edited(edit: &Edit, chunks: Vec<Bytes>) -> Vec<u8> {
    let (mut output, mut offset) = (Vec::new(), 0);
    for chunk in chunks {
        let length = chunk.len() as u64;
        output.extend_from_slice(&edit.apply(offset, chunk));
        offset += length;
    }
    assert_eq!(output.len() as u64, edit.new_length(offset));
    output
}

/// Reports every value of a document.
#[derive(Default)]
struct Everything {
    keys: Vec<String>,
    values: Vec<(std::ops::Range<usize>, Option<String>)>,
}

impl Reader for Everything {
    type Place = ();

    fn root(&self) {}

    fn member(&mut self, (): (), key: &str) -> Option<()> {
        self.keys.push(key.to_owned());
        Some(())
    }

    fn element(&mut self, (): ()) -> Option<()> {
        Some(())
    }

    fn value(&mut self, (): (), found: &Found<'_>) {
        self.values.push((found.span.start as usize..found.span.end as usize, found.text().map(String::from)));
    }
}

/// A document's keys in the order in which they start, and its values in the order in which they end.
fn walk<'a>(value: &'a Value, keys: &mut Vec<String>, values: &mut Vec<&'a Value>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| walk(item, keys, values)),
        Value::Object(members) => members.iter().for_each(|(key, member)| {
            keys.push(key.clone());
            walk(member, keys, values);
        }),
        _ => {}
    }
    values.push(value);
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_scanner_reads_what_serde_json_reads(value in any_json(), pretty: bool, sizes in any_sizes()) {
        let bytes = written(&value, pretty);
        let seen = scan(Everything::default(), &split(&bytes, &sizes)).unwrap();
        let (mut keys, mut values) = (Vec::new(), Vec::new());
        walk(&value, &mut keys, &mut values);
        prop_assert_eq!(seen.keys, keys);
        prop_assert_eq!(seen.values.len(), values.len());
        for ((span, text), expected) in seen.values.into_iter().zip(values) {
            prop_assert_eq!(&serde_json::from_slice::<Value>(&bytes[span]).unwrap(), expected);
            prop_assert_eq!(text.as_deref(), expected.as_str());
        }
    }

    #[test]
    fn the_scanner_rejects_what_serde_json_rejects(
        value in any_json(),
        damage in prop::collection::vec(
            (any::<Index>(), 0..2usize, prop::option::of(prop_oneof![select(&b"{}[]\",:\\u0-+.eEtn \n"[..]), any::<u8>()])),
            1..3,
        ),
        sizes in any_sizes(),
    ) {
        let mut bytes = written(&value, false);
        for (at, removed, inserted) in damage {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..(at + removed).min(bytes.len()), inserted);
        }
        let valid = std::str::from_utf8(&bytes).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok());
        prop_assert_eq!(scan(Everything::default(), &split(&bytes, &sizes)).is_ok(), valid);
    }

    #[test]
    fn attribution_changes_nothing_else(
        parts in any_json(),
        metadata in prop::option::of(prop::option::of((
            prop::collection::vec((any_key(), any_json()), 0..3),
            prop::option::of(any_json()),
        ))),
        metadata_first: bool,
        sender in "(?s).{1,10}",
        pretty: bool,
        sizes in any_sizes(),
    ) {
        let metadata = metadata.map(|object| object.map_or(Value::Null, |(mut members, forged)| {
            if let Some(forged) = forged {
                members.insert(members.len() / 2, ("initiated_by".to_owned(), forged));
            }
            Value::from_iter(members)
        }));
        let mut message = vec![("parts", parts), ("contextId", json!("s"))];
        if let Some(metadata) = metadata {
            message.insert(if metadata_first { 0 } else { 2 }, ("metadata", metadata));
        }
        let mut call = json!({"params": {"metadata": {}, "message": Value::from_iter(message)}, "method": "SendMessage"});
        let bytes = written(&call, pretty);
        let chunks = split(&bytes, &sizes);

        let reading = scan(Reading::new(Place::Call), &chunks).unwrap();
        prop_assert_eq!((reading.sessions.len(), reading.tasks.len(), reading.irregular), (1, 0, None));
        let edit = reading.slots.edit(&sender, "s").unwrap();
        let output = edited(&edit, chunks);

        // The only bytes that may go are those of a forged value, or of a null in place of metadata.
        let replaced = match call["params"]["message"].get("metadata") {
            Some(Value::Null) => Some(Value::Null),
            metadata => metadata.and_then(|metadata| metadata.get("initiated_by")).cloned(),
        };
        let same_start = bytes.iter().zip(&output).take_while(|(a, b)| a == b).count();
        let same_end = bytes.iter().rev().zip(output.iter().rev()).take_while(|(a, b)| a == b).count();
        let gone = bytes.get(same_start..bytes.len().saturating_sub(same_end)).unwrap_or_default();
        let printed = |bytes: &[u8]| bytes.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
        match replaced {
            Some(value) => prop_assert!(printed(gone) <= printed(&written(&value, false))),
            None => prop_assert!(gone.is_empty()),
        }
        call["params"]["message"]["metadata"]["initiated_by"] = json!(sender);
        prop_assert_eq!(serde_json::from_slice::<Value>(&output).unwrap(), call);
    }

    #[test]
    fn a_message_that_names_only_a_task_gets_its_session(
        members in Just(vec![("taskId", json!("t")), ("contextId", json!(null)), ("metadata", json!({}))]).prop_shuffle(),
        context in select(&[None, Some("null"), Some(r#""""#)][..]),
        has_metadata: bool,
        pretty: bool,
        sizes in any_sizes(),
    ) {
        let members = members.into_iter().filter_map(|(key, value)| match key {
            "contextId" => Some((key, serde_json::from_str(context?).unwrap())),
            _ => (key != "metadata" || has_metadata).then_some((key, value)),
        });
        let chunks = split(&written(&json!({"message": Value::from_iter(members)}), pretty), &sizes);
        let edit = scan(Reading::new(Place::Params), &chunks).unwrap().slots.edit("bob", "s").unwrap();
        let expected = json!({"message": {"taskId": "t", "contextId": "s", "metadata": {"initiated_by": "bob"}}});
        prop_assert_eq!(serde_json::from_slice::<Value>(&edited(&edit, chunks)).unwrap(), expected);
    }

    #[test]
    fn editing_a_session_marks_it_and_drops_only_recorded_headers(
        events in prop::collection::vec((any_json(), any::<bool>()), 0..5),
        others in prop::collection::vec((any_key(), any_json()), 0..3),
        read_only: bool,
        hide_headers: bool,
        pretty: bool,
        sizes in any_sizes(),
    ) {
        let event = |(content, secret): &(Value, bool)| {
            let state = if *secret { json!({"headers": {"authorization": "Bearer x"}}) } else { json!({"a": "headers"}) };
            json!({"data": json!({"content": content, "actions": {"state_delta": state}}).to_string()})
        };
        let mut answer = json!({"error": false, "data": Value::from_iter(others), "message": {"data": {}}});
        answer["data"]["events"] = events.iter().map(event).collect();
        let mut editor = SessionEditor::new(read_only, hide_headers);
        let chunks = split(&written(&answer, pretty), &sizes);
        let output: Vec<u8> = chunks.into_iter().flat_map(|chunk| editor.feed(&chunk).unwrap()).collect();
        answer["data"]["events"] = events.iter().filter(|(_, secret)| !(*secret && hide_headers)).map(event).collect();
        answer["data"]["read_only"] = json!(read_only);
        prop_assert_eq!(serde_json::from_slice::<Value>(&output).unwrap(), answer);
    }
}

#[test]
fn the_limits_hold_exactly() {
    let outcome = |text: String| scan(Everything::default(), &[text.into()]).err();
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert_eq!(outcome(nested(MAX_DEPTH)), None);
    assert_eq!(outcome(nested(MAX_DEPTH + 1)), Some(ScanError::TooDeep));
    let keyed = |length| format!(r#"{{"{}":1}}"#, "k".repeat(length - 2));
    assert_eq!(outcome(keyed(MAX_TEXT)), None);
    assert_eq!(outcome(keyed(MAX_TEXT + 1)), Some(ScanError::KeyTooLong));
}
