//! Requests for the backend: classified, authorised and forwarded.

mod cors;
mod exchange;
mod grpc_answer;
mod grpc_relay;
mod head;
mod idle;
mod local;
mod relay;
mod reply;
mod rewrite;
mod steps;
mod task_list;
mod upstream;
mod witness;

pub use cors::Readers;
pub use steps::{Forwarded, Proxy};
pub use upstream::Upstream;
