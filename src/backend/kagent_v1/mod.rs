//! The kagent controller, 1.x. It checks ownership itself, and has share tokens of its own.

mod agents;
mod controller;
mod feed;
mod forks;
mod messages;
mod owners;
mod routes;
mod session_api;
mod sessions;
mod setup;
mod tasks;
mod turns;

pub use setup::{check, new, version};
