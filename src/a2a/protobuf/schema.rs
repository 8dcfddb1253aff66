//! Describes messages: each field's number, its type and its name in JSON.

pub struct Schema {
    pub form: Form,
    pub fields: &'static [Field],
}

/// How a message is written in JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Object,
    /// These are the well-known types.
    Struct,
    Entry,
    Value,
    List,
    Timestamp,
}

pub struct Field {
    pub number: u32,
    pub name: &'static str,
    pub kind: Kind,
    pub count: Count,
}

#[derive(Clone, Copy)]
pub enum Kind {
    String,
    Bytes,
    /// Bytes that the SDKs fill with base64 already.
    Base64,
    Bool,
    Int,
    Double,
    Null,
    /// With its values' names, from 0 on.
    Enum(&'static [&'static str]),
    Message(&'static Schema),
    /// A message that is passed over.
    Opaque,
    /// A field that the schema lacks.
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Count {
    One,
    Many,
    /// In the message's one `oneof`.
    Either,
}

pub const fn object(fields: &'static [Field]) -> Schema {
    Schema { form: Form::Object, fields }
}

pub const fn one(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { number, name, kind, count: Count::One }
}

pub const fn many(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { number, name, kind, count: Count::Many }
}

pub const fn either(number: u32, name: &'static str, kind: Kind) -> Field {
    Field { number, name, kind, count: Count::Either }
}

/// Any message, whose fields are all unknown.
pub static ANYTHING: Schema = object(&[]);

pub static STRUCT: Schema = Schema { form: Form::Struct, fields: &[many(1, "fields", Kind::Message(&ENTRY))] };

static ENTRY: Schema =
    Schema { form: Form::Entry, fields: &[one(1, "key", Kind::String), one(2, "value", Kind::Message(&VALUE))] };

pub static VALUE: Schema = Schema {
    form: Form::Value,
    fields: &[
        either(1, "nullValue", Kind::Null),
        either(2, "numberValue", Kind::Double),
        either(3, "stringValue", Kind::String),
        either(4, "boolValue", Kind::Bool),
        either(5, "structValue", Kind::Message(&STRUCT)),
        either(6, "listValue", Kind::Message(&LIST)),
    ],
};

static LIST: Schema = Schema { form: Form::List, fields: &[many(1, "values", Kind::Message(&VALUE))] };

pub static TIMESTAMP: Schema =
    Schema { form: Form::Timestamp, fields: &[one(1, "seconds", Kind::Int), one(2, "nanos", Kind::Int)] };
