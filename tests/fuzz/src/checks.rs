//! Each panics if the parser is wrong about its input.

use bytes::Bytes;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::a2a::answer::AnswerObserver;
use crate::a2a::grpc::answer::JsonAnswer;
use crate::a2a::grpc::methods::Method;
use crate::a2a::grpc::reference::check_call;
use crate::a2a::protobuf::wire::{fields, framed};
use crate::a2a::route::A2aPath;
use crate::a2a::scanner::{ScanError, Scanner};
use crate::a2a::skim::Skimmer;
use crate::a2a::sse::{EventStream, Piece};
use crate::a2a::trim::{AnswerTrimmer, Trimmed};
use crate::conninfo;
use crate::conversation::redact::redacted;
use crate::conversation::{Author, Item, Ours, RecordedTurn, Turn, copy_of, history, stretches};
use crate::http::grpc_web::{Frames, TextDecoder, as_text};
use crate::http::http1::answer::{self as http1, AnswerReader};
use crate::http::target::{Target, encode_segment};
use crate::model::json::Node;
use crate::model::{Operation, Version};

/// Where the input is cut follows from its length.
fn chunks(input: &[u8]) -> std::slice::Chunks<'_, u8> {
    input.chunks(input.len() % 23 + 1)
}

/// The scanner takes what serde_json takes. A message that may be lent names no session that we did not see, and the
/// splice changes nothing in it but its sender and a missing session.
pub fn body(input: &[u8]) {
    let (path, target) = (A2aPath::Other, Target::parse(b"/").unwrap());
    let mut scanner = Scanner::new(path.reader());
    let scanned = chunks(input).try_for_each(|chunk| scanner.feed(chunk)).and_then(|()| scanner.finish());
    let is_json = std::str::from_utf8(input).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok());
    let mut scanned = match scanned {
        Ok(scanned) => scanned,
        Err(error) => return assert!(!is_json || matches!(error, ScanError::TooDeep | ScanError::KeyTooLong)),
    };
    assert!(is_json);

    let slots = std::mem::take(&mut scanned.slots);
    let intent = path.intent(&target, Version::V0_3, &mut scanned).ok();
    let intent = intent.filter(|intent| intent.operation == Operation::SendMessage && intent.obstacles.is_empty());
    let (Some(intent), Some(edit), Ok(mut call)) =
        (intent, slots.edit("bob", "s"), serde_json::from_slice::<Value>(input))
    else {
        return;
    };
    let (mut output, mut offset) = (Vec::new(), 0);
    for chunk in chunks(input) {
        output.extend_from_slice(&edit.apply(offset, Bytes::copy_from_slice(chunk)));
        offset += chunk.len() as u64;
    }
    assert_eq!(output.len() as u64, edit.new_length(offset));
    let message = &mut call["params"]["message"];
    for task in message["referenceTaskIds"].as_array().into_iter().flatten().chain([&message["taskId"]]) {
        assert!(task.is_null() || task == "" || intent.tasks.iter().any(|seen| task == seen.as_str()));
    }
    let key = if message.get("context_id").is_some() { "context_id" } else { "contextId" };
    match message[key].as_str().filter(|id| !id.is_empty()) {
        Some(id) => assert!(intent.sessions.iter().any(|seen| seen.as_str() == id)),
        None => message[key] = json!("s"),
    }
    message["metadata"]["initiated_by"] = json!("bob");
    assert_eq!(serde_json::from_slice::<Value>(&output).unwrap(), call);
}

/// A path that passes has no reading that we do not know.
pub fn path(input: &[u8]) {
    let Ok(mut target) = Target::parse(input) else { return };
    assert_eq!(target.to_string().as_bytes(), input);
    let (strict, lenient) = (target.segments(), target.lenient_segments());
    let decoded = percent_encoding::percent_decode_str(&target.path).decode_utf8().unwrap();
    let pieces = decoded.split(['/', '\\']).filter_map(|piece| piece.split(';').next());
    let pieces = Vec::from_iter(pieces.filter(|piece| !piece.is_empty()));
    assert_eq!(lenient.as_ref().unwrap_or(&strict), &pieces);
    assert!(!pieces.contains(&"..") && !pieces.contains(&".") && !decoded.contains('\0'));
    let rebuilt = String::from_iter(strict.iter().map(|segment| format!("/{}", encode_segment(segment)))) + "/";
    assert_eq!(Target::parse(rebuilt.as_bytes()).unwrap().segments(), strict);
    for method in [::http::Method::GET, ::http::Method::POST] {
        let path = A2aPath::of(&method, &strict);
        drop(path.intent(&target, Version::V1_0, &mut path.reader()));
    }
    target.replace_parameter("user_id", Some("bob"));
    assert!(target.parameters().all(|(key, value)| key != "user_id" || value == "bob"));
}

/// Events are what their lines say, and no reader minds where the stream is cut.
pub fn events(input: &[u8]) {
    let (mut stream, mut seen) = (EventStream::new(), Vec::new());
    for chunk in chunks(input) {
        stream.feed(chunk, |piece| seen.extend_from_slice(if let Piece::Data(data) = piece { data } else { b"|" }));
    }
    let as_text = |bytes: &[u8]| String::from_iter(bytes.iter().copied().map(char::from));
    let text = as_text(input).replace("\r\n", "\n").replace('\r', "\n");
    let read = |line| if line == "\n" { Some("|") } else { str::strip_prefix(line, "data:") };
    assert_eq!(as_text(&seen), String::from_iter(text.split_inclusive('\n').filter_map(read)));

    let read = |chunks: std::slice::Chunks<'_, u8>| {
        let (mut observer, mut trimmer, mut skimmer) =
            (AnswerObserver::new(true), AnswerTrimmer::new(true), Skimmer::new());
        let (mut tasks, mut copies) = (Vec::new(), Vec::new());
        for chunk in chunks {
            tasks.extend(observer.feed(chunk).into_iter().filter_map(|ids| ids.task));
            trimmer.feed(chunk, |event| {
                copies.push(if let Trimmed::Copy { json, .. } = event { json } else { Vec::new() })
            });
            skimmer.feed(chunk);
        }
        tasks.dedup();
        (tasks, copies, skimmer.finish())
    };
    assert_eq!(read(chunks(input)), read(input.chunks(usize::MAX)));
}

/// Each line is an event. Whatever they say, the turn survives being stored, and shows the message under its sender alone.
pub fn fold(input: &[u8]) {
    let call = br#"{"message": {"messageId": "q", "role": "user", "parts": [{"text": "Q"}]}}"#;
    let mut message = Item::sent_in(Node::parse(call));
    message.set_sender(Some("bob"));
    let mut recorded = RecordedTurn { task: Some("t".into()), message: Some(message), ..RecordedTurn::default() };
    for line in input.split(|&byte| byte == b'\n') {
        recorded.answer.add(Node::parse(line), Ours::AnswerTo("q"));
        drop(Turn::of(Node::parse(line)));
    }
    let read = |recorded: &RecordedTurn| Vec::from_iter(stretches(&[recorded]).iter().map(|it| it.turn(&[recorded])));
    let turns = read(&recorded);
    recorded.answer = serde_json::from_str(&serde_json::to_string(&recorded.answer).unwrap()).unwrap();
    assert!(read(&recorded) == turns);
    let first = &turns[0].entries[0];
    assert!(first.role == Author::User && first.initiated_by.as_deref() == Some("bob"));
    for turn in &turns {
        drop((redacted(turn), copy_of(turn, None)));
    }
    assert!(history("s", &[&recorded]).iter().all(|task| task.node().is_object()));
}

/// What is read can be written in either form, and is then read the same.
pub fn database_url(input: &[u8]) {
    let Some(Ok(parameters)) = std::str::from_utf8(input).ok().map(conninfo::parse) else { return };
    let is_word = |key: &String| !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if parameters.is_empty() || !parameters.keys().all(is_word) || parameters.contains_key("ssl") {
        return;
    }
    let pair =
        |(key, value): (&String, &String)| format!("{key}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"));
    assert_eq!(conninfo::parse(&String::from_iter(parameters.iter().map(pair))).unwrap(), parameters);
    let pair = |(key, value): (&String, &String)| format!("{key}={}&", encode_segment(value));
    let url = format!("postgres://?{}", String::from_iter(parameters.iter().map(pair)));
    assert_eq!(conninfo::parse(&url).unwrap(), parameters);
}

/// A call is read as prost reads it. An answer that we take becomes valid JSON, and gRPC-Web's text loses nothing.
pub fn grpc(input: &[u8]) {
    check_call(input, input.len() % 23 + 1);
    for version in [Version::V0_3, Version::V1_0] {
        let (mut answer, body) = (JsonAnswer::new(Method::named(version, "SendMessage").unwrap()), framed(input));
        if let Ok(json) = chunks(&body).map(|chunk| answer.feed(chunk)).collect::<Result<Vec<_>, _>>() {
            assert!(fields(input).is_some());
            serde_json::from_str::<IgnoredAny>(&String::from_utf8_lossy(&json.concat())).unwrap();
        }
    }
    let (mut decoder, mut frames) = (TextDecoder::default(), Frames::default());
    let text = Vec::from_iter(chunks(input).flat_map(as_text));
    assert_eq!(Vec::from_iter(chunks(&text).flat_map(|chunk| decoder.feed(chunk).unwrap())), input);
    let _ = decoder.feed(input);
    let messages = Vec::from_iter(chunks(input).flat_map(|chunk| frames.feed(Bytes::copy_from_slice(chunk)).unwrap()));
    assert!(input.starts_with(&messages));
    frames.trailers();
}

/// A backend's answer reads the same however it is cut, and its connection is not kept if anything follows it.
pub fn answer(input: &[u8]) {
    let read = |chunks: &mut dyn Iterator<Item = &[u8]>| {
        let (mut reader, mut heads, mut body) = (AnswerReader::new(false, true), Vec::new(), Vec::new());
        for chunk in chunks {
            reader.feed(chunk);
            while !reader.is_done()
                && let Some(piece) = reader.next().ok()?
            {
                match piece {
                    http1::Piece::Head(head) => head.header_to_h1_wire(&mut heads),
                    http1::Piece::Body(chunk) => body.extend(chunk),
                }
            }
        }
        Some((heads, body, reader.keep_alive().is_some()))
    };
    let whole = read(&mut [input].into_iter());
    assert_eq!(read(&mut chunks(input)), whole);
    if let Some((heads, body, true)) = whole {
        assert_eq!(read(&mut [input, b"H"].into_iter()), Some((heads, body, false)));
    }
}
