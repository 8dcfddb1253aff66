//! Our own HTTP API.

mod agents;
mod events;
mod links;
mod overview;
mod route;
mod sessions;

pub use route::{answer, answer_under_prefix, path_of};
