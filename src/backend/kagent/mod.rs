//! The kagent controller, 0.9 and 0.10.

mod agent_filter;
mod agents;
mod controller;
mod copying;
mod feed;
mod forks;
mod manifest;
mod owners;
#[cfg(test)]
mod properties;
mod route_table;
mod routes;
mod session_editor;
mod sessions;
mod setup;
mod tasks;
mod turns;

pub use setup::{check, is_there, new};
