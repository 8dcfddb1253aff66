//! Protobuf, as far as gRPC calls need it. It is our own because it must report byte offsets, refuse what parsers read
//! differently, and pass over a field of many megabytes without keeping it.

pub mod encode;
pub mod json;
pub mod reader;
pub mod schema;
pub mod wire;
