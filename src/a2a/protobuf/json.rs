//! Writes messages as protobuf's JSON while they are read, so that all that reads A2A's JSON reads gRPC too.

use std::io::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{DateTime, SecondsFormat};
use serde_json::Value;

use super::reader::{Event, ReadError, Reader};
use super::schema::{Count, Field, Form, Kind, Schema};

/// How much of a file shows whether it is in base64.
const TELLING_START: usize = 64;

struct Level {
    form: Form,
    /// The number of the field that came last, and whether that is a list.
    last: Option<(u32, bool)>,
}

pub struct JsonWriter {
    /// What has been written, for its user to take.
    pub json: Vec<u8>,
    open: Vec<Level>,
    /// The bytes of a file that do not make a whole group of base64 yet.
    odd_bytes: Vec<u8>,
    /// Whether the file that is being read is in base64 already, once its start has shown that.
    is_encoded: Option<bool>,
    /// The seconds and nanoseconds of a timestamp.
    time: [u64; 2],
}

impl JsonWriter {
    pub fn new() -> Self {
        Self { json: Vec::new(), open: Vec::new(), odd_bytes: Vec::new(), is_encoded: None, time: [0; 2] }
    }

    pub fn take(&mut self, event: Event<'_>) {
        match event {
            Event::Begin(_) => self.begin(Form::Object),
            Event::End(_) => self.end(),
            Event::Open(field, _) | Event::Content(field, ..) | Event::Close(field, _) | Event::Number(field, _)
                if matches!(field.kind, Kind::Unknown | Kind::Opaque) => {}
            Event::Open(field, _) => {
                self.name(field);
                match field.kind {
                    Kind::Message(schema) => self.begin(schema.form),
                    _ => self.put("\""),
                }
                self.is_encoded = matches!(field.kind, Kind::Bytes).then_some(false);
            }
            Event::Content(Field { kind: Kind::Bytes | Kind::Base64, .. }, bytes, _) => {
                self.odd_bytes.extend_from_slice(bytes);
                if self.is_encoded.is_some() || self.odd_bytes.len() >= TELLING_START {
                    self.base64(self.odd_bytes.len() / 3 * 3);
                }
            }
            Event::Content(_, text, _) => self.escape(text),
            Event::Close(Field { kind: Kind::Message(_), .. }, _) => self.end(),
            Event::Close(..) => {
                self.base64(self.odd_bytes.len());
                self.put("\"");
            }
            Event::Number(field, value) => self.number(field, value),
        }
    }

    fn put(&mut self, text: &str) {
        self.json.extend_from_slice(text.as_bytes());
    }

    /// Whether it is UTF-8 is for the reader of the JSON to check.
    fn escape(&mut self, text: &[u8]) {
        let is_special = |byte: &u8| matches!(byte, b'"' | b'\\' | ..b' ');
        for run in text.split_inclusive(is_special) {
            match run.split_last().filter(|(last, _)| is_special(last)) {
                Some((&last, plain)) => {
                    self.json.extend_from_slice(plain);
                    let _ = match last {
                        b'"' | b'\\' => self.json.write_all(&[b'\\', last]),
                        b'\n' => self.json.write_all(b"\\n"),
                        _ => write!(self.json, "\\u{last:04x}"),
                    };
                }
                None => self.json.extend_from_slice(run),
            }
        }
    }

    fn base64(&mut self, length: usize) {
        let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=-_".contains(byte);
        let start = &self.odd_bytes[..self.odd_bytes.len().min(TELLING_START)];
        match *self.is_encoded.get_or_insert_with(|| start.iter().all(is_base64)) {
            true => self.json.extend(self.odd_bytes[..length].iter().copied().filter(is_base64)),
            false => self.put(&BASE64_STANDARD.encode(&self.odd_bytes[..length])),
        }
        self.odd_bytes = self.odd_bytes.split_off(length);
    }

    /// What stands before a field's value.
    fn name(&mut self, field: &Field) {
        let Some(level) = self.open.last_mut() else { return };
        let is_list = field.count == Count::Many;
        match (level.form, level.last.replace((field.number, is_list))) {
            (Form::Object, Some((last, _))) if last == field.number => self.put(","),
            (Form::Object, last) => {
                let before = last.map_or("\"", |(_, was_list)| if was_list { "],\"" } else { ",\"" });
                [before, field.name, if is_list { "\":[" } else { "\":" }].into_iter().for_each(|it| self.put(it));
            }
            (Form::Struct | Form::List, Some(_)) => self.put(","),
            (Form::Entry, Some(_)) => self.put(":"),
            (Form::Entry, None) if field.number == 2 => self.put("\"\":"),
            _ => {}
        }
    }

    fn begin(&mut self, form: Form) {
        self.open.push(Level { form, last: None });
        match form {
            Form::Object | Form::Struct => self.put("{"),
            Form::List => self.put("["),
            Form::Timestamp => self.time = [0; 2],
            Form::Entry | Form::Value => {}
        }
    }

    fn end(&mut self) {
        let Some(Level { form, last }) = self.open.pop() else { return };
        match (form, last) {
            (Form::Object, Some((_, true))) => self.put("]}"),
            (Form::Object | Form::Struct, _) => self.put("}"),
            (Form::List, _) => self.put("]"),
            (Form::Entry, None) => self.put("\"\":null"),
            (Form::Entry, Some((1, _))) => self.put(":null"),
            (Form::Value, None) => self.put("null"),
            (Form::Entry | Form::Value, _) => {}
            (Form::Timestamp, _) => {
                let time = DateTime::from_timestamp(self.time[0].cast_signed(), self.time[1] as u32);
                self.put(&Value::from(time.map(|time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true))).to_string());
            }
        }
    }

    fn number(&mut self, field: &Field, value: u64) {
        if self.open.last().is_some_and(|level| level.form == Form::Timestamp) {
            self.time[usize::from(field.number == 2)] = value;
            return;
        }
        let (int, double) = (value as i32, f64::from_bits(value));
        let value = match field.kind {
            Kind::Bool => Value::from(value != 0),
            Kind::Enum(names) => names.get(int as usize).map_or(Value::from(int), |name| Value::from(*name)),
            Kind::Double if double.fract() == 0.0 && double.abs() < 9e15 => Value::from(double as i64),
            Kind::Double => Value::from(double),
            Kind::Null => Value::Null,
            _ => Value::from(int),
        };
        self.name(field);
        self.put(&value.to_string());
    }
}

/// Turns a body with one message into JSON, chunk by chunk.
pub struct Transcoder(Reader, JsonWriter);

impl Transcoder {
    pub fn new(schema: &'static Schema) -> Self {
        Self(Reader::new(schema), JsonWriter::new())
    }

    pub fn feed(&mut self, chunk: &[u8]) -> Result<Vec<u8>, ReadError> {
        self.0.feed(chunk, |event| self.1.take(event))?;
        Ok(std::mem::take(&mut self.1.json))
    }
}

/// The fields that `schema` has of a small body's one message.
pub fn value_of(schema: &'static Schema, body: &[u8]) -> Option<Value> {
    serde_json::from_slice(&Transcoder::new(schema).feed(body).ok()?).ok()
}
