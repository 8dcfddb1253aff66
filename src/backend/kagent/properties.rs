//! Seeded property tests of the readers of kagent's own bodies.

use bytes::Bytes;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::manifest::Manifest;
use super::session_editor::SessionEditor;
use crate::a2a::generators::*;
use crate::backend::{Editor, SessionView};

const HIDING: SessionView = SessionView { read_only: true, hide_headers: true };

proptest! {
    #![proptest_config(config())]

    #[test]
    fn neither_reader_panics_or_minds_where_a_body_is_cut(text in any_broken_body(), sizes in any_sizes()) {
        let read = |chunks: &[Bytes]| {
            let mut editor = SessionEditor::new(HIDING);
            let edited: Result<Vec<Bytes>, _> = chunks.iter().map(|chunk| editor.feed(chunk)).collect();
            let manifest = scan(Manifest::default(), chunks).ok().map(Manifest::agents);
            // Of an answer that breaks off, more or less of the start may have been passed on.
            (edited.ok().filter(|_| manifest.is_some()).map(|pieces| pieces.concat()), manifest)
        };
        prop_assert_eq!(read(&split(text.as_bytes(), &sizes)), read(&split(text.as_bytes(), &[usize::MAX])));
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
        let mut editor = SessionEditor::new(SessionView { read_only, hide_headers });
        let chunks = split(&written(&answer, pretty), &sizes);
        let output: Vec<u8> = chunks.into_iter().flat_map(|chunk| editor.feed(&chunk).unwrap()).collect();
        answer["data"]["events"] = events.iter().filter(|(_, secret)| !(*secret && hide_headers)).map(event).collect();
        answer["data"]["read_only"] = json!(read_only);
        prop_assert_eq!(serde_json::from_slice::<Value>(&output).unwrap(), answer);
    }
}

#[test]
fn an_event_that_breaks_off_is_never_passed_on() {
    let start = r#"{"data":{"events":["#;
    for size in [1, usize::MAX] {
        let mut editor = SessionEditor::new(HIDING);
        let chunks = split(format!(r#"{start}["headers""#).as_bytes(), &[size]);
        let passed: Vec<u8> = chunks.iter().flat_map(|chunk| editor.feed(chunk).unwrap()).collect();
        assert!(start.as_bytes().starts_with(&passed));
    }
}
