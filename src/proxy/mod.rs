//! Requests for the backend: classified, authorised and forwarded.

mod cors;
mod exchange;
mod grpc_answer;
mod grpc_relay;
mod head;
mod local;
mod relay;
mod reply;
mod rewrite;
mod steps;
mod task_list;
mod witness;

pub use cors::Readers;
pub use steps::{Forwarded, Proxy};
