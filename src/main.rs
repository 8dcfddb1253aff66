//! share-proxy: share links for kagent and any A2A agent. `docs/architecture.md` is the map.

// No input may cause a panic.
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable))]

mod a2a;
mod access;
mod admin;
mod api;
mod app;
mod backend;
mod commands;
mod config;
mod http_client;
mod identity;
mod ids;
mod mcp;
mod metrics;
mod model;
mod policy;
mod proxy;
mod refusal;
mod store;
mod target;
mod tls;
mod transcript;
mod web;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match commands::run(config::Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
