//! HTTP with no product in it: requests, paths, bodies, answers, and the outgoing client.

pub mod body;
pub mod client;
pub mod headers;
pub mod media;
pub mod request;
pub mod respond;
pub mod response;
pub mod site;
pub mod socket;
pub mod spool;
pub mod target;
pub mod tls;
pub mod url;
