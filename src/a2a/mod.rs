//! The A2A wire: which operation a request is, which ids it names, and how to edit it in place.
//! Nothing here does I/O.

pub mod answer;
pub mod card;
pub mod disguise;
pub mod error;
#[cfg(test)]
pub mod generators;
pub mod grpc;
pub mod outgoing;
#[cfg(test)]
mod properties;
pub mod protobuf;
pub mod request;
pub mod route;
pub mod scanner;
pub mod shape;
pub mod skim;
pub mod splice;
pub mod sse;
pub mod trim;
pub mod version;
mod visitor_message;
