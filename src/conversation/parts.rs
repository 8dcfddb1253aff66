//! What a part holds, for people to read.

use std::collections::HashSet;

use serde_json::json;

use super::adk::{self, is_thought};
use super::item::{Item, Kind, RawPart};
use super::kagent_v1::confirmation_parts;
use super::tools;
use super::turn::Part;
use crate::model::json::{Json, Node, Object, first_text};
use crate::model::notice;

const FILE_CONTENT: [&str; 4] = ["raw", "bytes", "fileWithBytes", "file_with_bytes"];
const FILE_ADDRESS: [&str; 4] = ["url", "uri", "fileWithUri", "file_with_uri"];
const FILE_NAME: [&str; 2] = ["filename", "name"];
const FILE_TYPE: [&str; 4] = ["mediaType", "mimeType", "media_type", "mime_type"];

/// Text that was streamed in pieces is one part again.
pub fn parts_of(item: &Item) -> Vec<Part> {
    let mut parts = Vec::new();
    for part in item.parts.iter().flat_map(|part| contents(part, item.kind)) {
        match (parts.last_mut(), part) {
            (_, Part::Text { text }) if text.is_empty() => {}
            (Some(Part::Text { text }), Part::Text { text: more }) => text.push_str(&more),
            (_, part) => parts.push(part),
        }
    }
    parts.extend(confirmation_parts(item));
    parts
}

fn text_part(text: String, part: Node<'_>) -> Part {
    if notice::is_notice(part) {
        Part::notice(text)
    } else if is_thought(&part.object()) {
        Part::Data { data: Json::of(&json!({"reasoning": text})) }
    } else {
        Part::Text { text }
    }
}

/// All that a part holds. One kind must not cover for another, as the agent may have read either.
fn contents(part: &RawPart, sender: Kind) -> Vec<Part> {
    let json = match part {
        RawPart::Text { text, rest } => return vec![text_part(text.clone(), rest.node())],
        RawPart::Other(json) => json,
    };
    let part = json.node().object();
    let mut contents = Vec::from_iter(first_text(&part, &["text"]).map(|text| text_part(text, json.node())));
    let nested = Some(part.get("file")).filter(|file| file.is_object()).map(Node::object);
    let file = nested.as_ref().unwrap_or(&part);
    let (base64, url) = (first_text(file, &FILE_CONTENT), first_text(file, &FILE_ADDRESS));
    if base64.is_some() || url.is_some() {
        let (name, media_type) = (first_text(file, &FILE_NAME), first_text(file, &FILE_TYPE));
        contents.push(Part::File { name, media_type, base64, url });
    }
    let data = part.get("data");
    if !data.is_null() {
        let known = adk::data_contents(&part).or_else(|| tools::recognise(data).filter(|_| sender != Kind::User));
        contents.extend(known.unwrap_or_else(|| vec![Part::Data { data: data.into() }]));
    }
    let is_odd = has_odd_keys(&part) || nested.is_some_and(|file| has_odd_keys(&file));
    if is_odd && (sender == Kind::User || contents.is_empty()) {
        contents.push(Part::Data { data: json.clone() });
    }
    contents
}

/// An agent may read a repeated key, or `Text`, in place of the one that is shown.
fn has_odd_keys(holder: &Object<'_>) -> bool {
    let known = [
        &["kind", "type", "text", "file", "data", "metadata"][..],
        &FILE_CONTENT,
        &FILE_ADDRESS,
        &FILE_NAME,
        &FILE_TYPE,
    ];
    let mut seen = HashSet::new();
    holder.members().any(|(key, _)| !known.iter().any(|keys| keys.contains(&key)) || !seen.insert(key))
}
