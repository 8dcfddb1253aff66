//! What must hold between our reading of a call and prost's, whatever its bytes. The property tests and the fuzzer both use it.

use bytes::Bytes;
use prost::Message as _;
use prost_types::value::Kind;
use prost_types::{Struct, Value};

use super::call::CallReader;
use super::methods::Method;
use crate::a2a::protobuf::wire::{framed, unframed};
use crate::model::{Intent, Obstacle, Version};

#[derive(Clone, PartialEq, prost::Message)]
pub struct Send {
    #[prost(string, tag = "1")]
    pub tenant: String,
    #[prost(message, optional, tag = "2")]
    pub message: Option<Message>,
    #[prost(message, optional, tag = "3")]
    pub configuration: Option<Configuration>,
    #[prost(message, optional, tag = "4")]
    pub metadata: Option<Struct>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Configuration {
    #[prost(bytes = "vec", optional, tag = "2")]
    pub push_config: Option<Vec<u8>>,
    #[prost(int32, optional, tag = "3")]
    pub history_length: Option<i32>,
    #[prost(bool, tag = "4")]
    pub return_immediately: bool,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Message {
    #[prost(string, tag = "1")]
    pub message_id: String,
    #[prost(string, tag = "2")]
    pub context_id: String,
    #[prost(string, tag = "3")]
    pub task_id: String,
    #[prost(int32, tag = "4")]
    pub role: i32,
    #[prost(message, repeated, tag = "5")]
    pub parts: Vec<Part>,
    #[prost(message, optional, tag = "6")]
    pub metadata: Option<Struct>,
    #[prost(string, repeated, tag = "7")]
    pub extensions: Vec<String>,
    #[prost(string, repeated, tag = "8")]
    pub reference_task_ids: Vec<String>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Part {
    #[prost(oneof = "Content", tags = "1, 2, 3, 4")]
    pub content: Option<Content>,
    #[prost(message, optional, tag = "5")]
    pub metadata: Option<Struct>,
    #[prost(string, tag = "6")]
    pub filename: String,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub enum Content {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(bytes, tag = "2")]
    Raw(Vec<u8>),
    #[prost(string, tag = "3")]
    Url(String),
    #[prost(message, tag = "4")]
    Data(Value),
}

pub fn send_message() -> &'static Method {
    Method::named(Version::V1_0, "SendMessage").unwrap()
}

/// A call that we take names nothing that we did not see. One that may be lent is one to prost too, and its edit changes
/// nothing but its sender and a missing session. Returns our reading.
pub fn check_call(message: &[u8], chunk_size: usize) -> Option<Intent> {
    let (body, mut reader) = (framed(message), CallReader::new(send_message(), 1 << 20));
    body.chunks(chunk_size).try_for_each(|chunk| reader.feed(chunk)).ok()?;
    let (intent, slots) = reader.finish().ok()?;
    let Ok(mut call) = Send::decode(message) else {
        assert!(!intent.obstacles.is_empty(), "prost cannot read what we would lend");
        return Some(intent);
    };
    assert_eq!(intent.endpoint.as_ref().unwrap().tenant, call.tenant);
    let has_webhook = call.configuration.as_ref().is_some_and(|configuration| configuration.push_config.is_some());
    assert_eq!(intent.obstacles.contains(&Obstacle::Webhook), has_webhook);
    let (Some(sent), Some(edit)) = (&mut call.message, slots.edit("bob", "s")) else {
        assert!(call.message.is_none() && slots.edit("bob", "s").is_none());
        return Some(intent);
    };
    assert!(sent.context_id.is_empty() || intent.sessions.iter().any(|seen| seen.as_str() == sent.context_id));
    for task in sent.reference_task_ids.iter().chain([&sent.task_id]).filter(|task| !task.is_empty()) {
        assert!(intent.tasks.iter().any(|seen| seen.as_str() == task));
    }
    if intent.obstacles.is_empty() {
        assert_eq!(sent.role, 1);
        let starts = (0..).step_by(chunk_size);
        let edited =
            body.chunks(chunk_size).zip(starts).flat_map(|(chunk, at)| edit.apply(at, Bytes::copy_from_slice(chunk)));
        let edited = Vec::from_iter(edited.chain(edit.tail(body.len() as u64)));
        assert_eq!(edited.len() as u64, edit.new_length(body.len() as u64));
        let sender = Value { kind: Some(Kind::StringValue("bob".into())) };
        sent.metadata.get_or_insert_default().fields.insert("initiated_by".into(), sender);
        if sent.context_id.is_empty() {
            sent.context_id = "s".into();
        }
        // As bytes, since NaN equals nothing.
        assert_eq!(Send::decode(unframed(&edited).unwrap()).unwrap().encode_to_vec(), call.encode_to_vec());
        let mut again = CallReader::new(send_message(), 1 << 21);
        assert_eq!(again.feed(&edited), Ok(()), "the edit has repeated a field");
    }
    Some(intent)
}
