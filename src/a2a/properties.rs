//! Seeded property tests: our parsers and the splice against plain references, however the bytes are split.

use bytes::Bytes;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::answer::AnswerObserver;
use super::generators::*;
use super::request::{RequestField, ScannedBody};
use super::scanner::{Found, MAX_DEPTH, MAX_TEXT, Reader, ScanError};
use super::skim::Skimmer;
use super::splice::Edit;
use super::sse::{EventStream, Piece};
use crate::http::target::{Target, encode_segment};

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
    type Field = ();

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
    fn events_are_read_as_their_lines_say(
        text in jumble(&["data:", "data", "dat", ":", " ", "x", "é", "id: 1", "\n", "\n\n", "\r", "\r\n"]),
        sizes in any_sizes(),
    ) {
        let (mut stream, mut seen) = (EventStream::new(), Vec::new());
        for chunk in split(text.as_bytes(), &sizes) {
            stream.feed(&chunk, |piece| seen.extend_from_slice(if let Piece::Data(data) = piece { data } else { b"|" }));
        }
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let read = |line| if line == "\n" { Some("|") } else { str::strip_prefix(line, "data:") };
        prop_assert_eq!(String::from_utf8(seen).unwrap(), text.split_inclusive('\n').filter_map(read).collect::<String>());
        prop_assert_eq!(stream.is_between_events(), text.split_inclusive('\n').next_back().is_none_or(|line| line == "\n"));
    }

    #[test]
    fn a_path_that_passes_has_no_reading_that_we_do_not_know(
        path in jumble(&["/", "/", "a", "b", ".", "%2e", "%2F", "%5c", "\\", ";", "%3b", "%", "%25", "%c3%a9", "é", "%00", "?"]),
    ) {
        let Ok(target) = Target::parse(format!("/{path}").as_bytes()) else { return Ok(()) };
        let (strict, lenient) = (target.segments(), target.lenient_segments());
        let decoded = percent_encoding::percent_decode_str(&target.path).decode_utf8().unwrap();
        let pieces = decoded.split(['/', '\\']).filter_map(|piece| piece.split(';').next());
        let pieces: Vec<&str> = pieces.filter(|piece| !piece.is_empty()).collect();
        prop_assert_eq!(lenient.as_ref().unwrap_or(&strict), &pieces);
        prop_assert!(!pieces.contains(&"..") && !pieces.contains(&".") && !decoded.contains('\0'));
        let rebuilt: String = strict.iter().map(|segment| format!("/{}", encode_segment(segment))).collect();
        let again = Target::parse(format!("{rebuilt}/").as_bytes()).unwrap();
        prop_assert_eq!(again.segments(), strict);
    }

    #[test]
    fn no_reader_panics_or_minds_where_a_body_is_cut(
        text in any_broken_body(),
        sizes in any_sizes(),
    ) {
        let read = |chunks: &[Bytes]| {
            let mut skimmer = Skimmer::new();
            chunks.iter().for_each(|chunk| skimmer.feed(chunk));
            for mut observer in [AnswerObserver::new(true), AnswerObserver::new(false)] {
                chunks.iter().for_each(|chunk| drop(observer.feed(chunk)));
            }
            let call = scan(ScannedBody::new(RequestField::Call), chunks).map(|reading| reading.slots.edit("bob", "s").is_some());
            (skimmer.finish(), call.ok())
        };
        prop_assert_eq!(read(&split(text.as_bytes(), &sizes)), read(&split(text.as_bytes(), &[usize::MAX])));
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

        let reading = scan(ScannedBody::new(RequestField::Call), &chunks).unwrap();
        prop_assert_eq!((reading.sessions.len(), reading.tasks.len(), reading.ambiguity), (1, 0, None));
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
        let edit = scan(ScannedBody::new(RequestField::RestBody), &chunks).unwrap().slots.edit("bob", "s").unwrap();
        let expected = json!({"message": {"taskId": "t", "contextId": "s", "metadata": {"initiated_by": "bob"}}});
        prop_assert_eq!(serde_json::from_slice::<Value>(&edited(&edit, chunks)).unwrap(), expected);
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
