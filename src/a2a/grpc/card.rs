//! Changes where a card in protobuf says that its agent is, and nothing else.

use serde_json::{Map, Value};

use super::methods::Method;
use super::{v0_3, v1_0};
use crate::a2a::protobuf::encode::encode;
use crate::a2a::protobuf::json::value_of;
use crate::a2a::protobuf::wire::{fields, framed, unframed};
use crate::model::Version;

/// `advertise` gets the card's addresses as JSON. `None` if the body is no card.
pub fn rewrite(method: &Method, body: &[u8], advertise: impl FnOnce(&mut Map<String, Value>)) -> Option<Vec<u8>> {
    let before = value_of(method.answer, body)?;
    let mut after = before.clone();
    advertise(after.as_object_mut()?);
    if after == before {
        return Some(body.to_vec());
    }
    let signatures = if method.version == Version::V1_0 { v1_0::CARD_SIGNATURES } else { v0_3::CARD_SIGNATURES };
    let is_replaced = |number| number == signatures || method.answer.fields.iter().any(|field| field.number == number);
    let mut card = encode(method.answer, &after);
    fields(unframed(body)?)?
        .iter()
        .filter(|field| !is_replaced(field.number))
        .for_each(|field| card.extend(field.whole));
    Some(framed(&card))
}
