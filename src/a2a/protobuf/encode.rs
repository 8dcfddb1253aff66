//! Writes a message of our own from its JSON.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use super::schema::{Count, Field, Form, Kind, Schema};
use super::wire::{FIXED_64, delimited, integer, tag};

/// Members that the schema lacks, or that are of another type, are left out.
pub fn encode(schema: &Schema, value: &Value) -> Vec<u8> {
    let mut message = Vec::new();
    for field in schema.fields {
        let mut add = |value: &Value| message.extend(encode_field(field, value).unwrap_or_default());
        match (schema.form, value) {
            (Form::Struct, Value::Object(members)) => {
                members.iter().for_each(|(key, value)| add(&json!({"key": key, "value": value})));
            }
            (Form::List, Value::Array(items)) => items.iter().for_each(add),
            // Only one of its fields takes a value of this type.
            (Form::Value, _) => add(value),
            _ if field.count == Count::Many => value[field.name].as_array().into_iter().flatten().for_each(add),
            _ => value.get(field.name).into_iter().for_each(add),
        }
    }
    message
}

fn encode_field(field: &Field, value: &Value) -> Option<Vec<u8>> {
    let number = field.number;
    Some(match field.kind {
        Kind::String | Kind::Base64 => delimited(number, value.as_str()?),
        Kind::Bytes => delimited(number, BASE64_STANDARD.decode(value.as_str()?).ok()?),
        Kind::Bool => integer(number, value.as_bool()?.into()),
        Kind::Int => integer(number, value.as_i64()?.cast_unsigned()),
        Kind::Double => [tag(number, FIXED_64), value.as_f64()?.to_le_bytes().into()].concat(),
        Kind::Null => value.as_null().map(|()| integer(number, 0))?,
        Kind::Enum(names) => integer(number, names.iter().position(|name| value == name)? as u64),
        Kind::Message(schema) => match (schema.form, value) {
            (Form::Value, _) | (Form::List, Value::Array(_)) => delimited(number, encode(schema, value)),
            (Form::Object | Form::Struct | Form::Entry, Value::Object(_)) => delimited(number, encode(schema, value)),
            _ => return None,
        },
        Kind::Opaque | Kind::Unknown => return None,
    })
}
