//! The JSON object that a call to one of our own routes brings.

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

use super::refusal::Refusal;

const MAX_NAME: usize = 512;

pub type Fields = Map<String, Value>;

/// A body's members. No body is the same as `{}`.
pub fn parse(body: &[u8]) -> Result<Fields, Refusal> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    if body.trim_ascii().is_empty() {
        return Ok(Map::new());
    }
    let mut reader = serde_json::Deserializer::from_slice(body);
    // serde's own text may quote the body, so only the position is passed on.
    let members = reader
        .deserialize_map(MembersWithRepeats)
        .and_then(|members| reader.end().map(|()| members))
        .map_err(|error| {
            let (line, column) = (error.line(), error.column());
            Refusal::bad_request(
                "invalid_json",
                format!("The request body must be one JSON object in UTF-8 (see line {line}, column {column})."),
            )
        })?;
    let mut object = Map::new();
    for (key, value) in members {
        if object.contains_key(&key) {
            return Err(Refusal::invalid_setting(format!("The setting {:?} is given twice.", shown(&key))));
        }
        object.insert(key, value);
    }
    Ok(object)
}

/// Reads an object's members with any repeats, which a map would hide.
struct MembersWithRepeats;

impl<'de> Visitor<'de> for MembersWithRepeats {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// A key, unless it is long enough to be a secret in the wrong place.
fn shown(key: &str) -> &str {
    if key.len() <= 32 { key } else { "with a long name" }
}

pub fn unknown(key: &str) -> Refusal {
    Refusal::invalid_setting(format!("There is no setting {:?}.", shown(key)))
}

pub fn allow_only(fields: &Fields, known: &[&str]) -> Result<(), Refusal> {
    fields.keys().find(|key| !known.contains(&key.as_str())).map_or(Ok(()), |key| Err(unknown(key)))
}

pub fn text<'a>(fields: &'a Fields, key: &str) -> Result<Option<&'a str>, Refusal> {
    match fields.get(key) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(Refusal::invalid_setting(format!("{key} must be a string."))),
    }
}

pub fn session_name(fields: &Fields) -> Result<Option<&str>, Refusal> {
    match text(fields, "name")? {
        Some(name) if name.len() > MAX_NAME || name.contains('\0') => {
            Err(Refusal::invalid_setting(format!("name must be at most {MAX_NAME} bytes long, with no NUL.")))
        }
        name => Ok(name),
    }
}
