//! Seeded property tests: our reader, writer and splice against prost, however the bytes are split.

use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use prost::Message as _;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};

use super::reference::*;
use crate::a2a::generators::config;
use crate::a2a::protobuf::encode::encode;
use crate::a2a::protobuf::json::Transcoder;
use crate::a2a::protobuf::wire::{delimited, framed, integer};

fn text() -> impl Strategy<Value = String> {
    prop_oneof!["[a-c\"\\\\\n\0é😀]{0,6}", "x{120,140}"]
}

fn id() -> impl Strategy<Value = String> {
    "[a-c]{0,2}"
}

fn members(value: impl Strategy<Value = Value>) -> impl Strategy<Value = Struct> {
    let key = select(&["", "a", "initiated_by", "initiated_by_x", "contextId", "é\""][..]).prop_map(String::from);
    btree_map(key, value, 0..3).prop_map(|fields| Struct { fields })
}

fn value() -> impl Strategy<Value = Value> {
    let of = |kind| Value { kind: Some(kind) };
    let scalar = prop_oneof![
        Just(Kind::NullValue(0)),
        any::<bool>().prop_map(Kind::BoolValue),
        (-4000..4000).prop_map(|quarters| Kind::NumberValue(f64::from(quarters) / 4.0)),
        text().prop_map(Kind::StringValue),
    ];
    scalar.prop_map(of).prop_recursive(3, 12, 3, move |inner| {
        let list = vec(inner.clone(), 0..3).prop_map(|values| Kind::ListValue(ListValue { values }));
        prop_oneof![list, members(inner).prop_map(Kind::StructValue)].prop_map(of)
    })
}

prop_compose! {
    fn part()(
        content in option::of(prop_oneof![
            text().prop_map(Content::Text),
            vec(any::<u8>(), 0..9).prop_map(Content::Raw),
            value().prop_map(Content::Data),
        ]),
        metadata in option::of(members(value())),
        filename in id(),
    ) -> Part {
        Part { content, metadata, filename }
    }
}

prop_compose! {
    fn call()(
        (tenant, message_id, context_id, task_id) in (id(), text(), id(), id()),
        (parts, metadata) in (vec(part(), 0..3), option::of(members(value()))),
        reference_task_ids in vec(id(), 0..3),
        configuration in option::of((option::of(any::<i32>()), any::<bool>())),
    ) -> Send {
        let message =
            Message { message_id, context_id, task_id, role: 1, parts, metadata, reference_task_ids, extensions: Vec::new() };
        let configuration = configuration
            .map(|(history_length, return_immediately)| Configuration { push_config: None, history_length, return_immediately });
        Send { tenant, message: Some(message), configuration, metadata: None }
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn what_prost_writes_may_be_lent_and_is_attributed(call in call(), size in 1..40usize) {
        prop_assert_eq!(check_call(&call.encode_to_vec(), size).unwrap().obstacles, []);
    }

    #[test]
    fn a_damaged_call_is_refused_or_read_as_prost_reads_it(
        call in call(),
        damage in vec((any::<Index>(), any::<u8>()), 1..3),
        size in 1..40usize,
    ) {
        let mut bytes = call.encode_to_vec();
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        check_call(&bytes, size);
    }

    #[test]
    fn two_calls_that_would_merge_are_refused(one in call(), other in call()) {
        prop_assert!(check_call(&[one.encode_to_vec(), other.encode_to_vec()].concat(), 7).is_none());
    }

    #[test]
    fn a_call_is_the_same_after_being_json(call in call(), size in 1..40usize) {
        let (schema, body) = (send_message().request, framed(&call.encode_to_vec()));
        let mut transcoder = Transcoder::new(schema);
        let json = Vec::from_iter(body.chunks(size).flat_map(|chunk| transcoder.feed(chunk).unwrap()));
        prop_assert_eq!(Send::decode(&*encode(schema, &serde_json::from_slice(&json).unwrap())).unwrap(), call);
    }
}

#[test]
fn what_parsers_read_differently_is_refused() {
    let entry = |fields: &[Vec<u8>]| delimited(6, delimited(1, fields.concat()));
    let (key, value) = (delimited(1, "initiated_by"), delimited(2, delimited(3, "alice")));
    let table = [
        [delimited(2, "s"), delimited(2, "z")].concat(),
        [delimited(8, "t"), delimited(2, "s"), delimited(8, "u")].concat(),
        delimited(5, [delimited(1, "shown"), delimited(3, "read")].concat()),
        entry(&[value.clone(), key.clone()]),
        entry(&[delimited(1, "a"), key, value]),
        integer(2, 7),
        // A group, a tag that is field 2 in its low 32 bits, and a length that runs past its message.
        vec![0x4b, 0x12, 0x01, b'z', 0x4c],
        vec![0x92, 0x80, 0x80, 0x80, 0x10, 0x01, b'z'],
        vec![0x12, 0x03, b'z'],
        delimited(1, b"\xff"),
    ];
    assert!(check_call(&delimited(2, delimited(2, "s")), 1).is_some());
    for message in table {
        assert!(check_call(&[delimited(2, &message), delimited(1, "")].concat(), 1).is_none(), "{message:x?}");
    }
}
