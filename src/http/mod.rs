//! HTTP with no product in it: requests, paths, bodies, answers, and the outgoing client.

pub mod body;
pub mod client;
pub mod dialer;
pub mod grpc;
pub mod grpc_inflate;
pub mod grpc_web;
pub mod head;
pub mod headers;
pub mod http1;
pub mod http2;
pub mod media;
pub mod request;
mod resolver;
pub mod respond;
pub mod response;
pub mod site;
pub mod socket;
pub mod spool;
pub mod target;
pub mod tls;
pub mod upstream;
pub mod url;
