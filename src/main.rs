//! share-proxy: share links for kagent and any A2A agent. `docs/architecture.md` is the map.

// No input may cause a panic.
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable))]

mod a2a;
mod access;
mod admin;
mod api;
mod app;
mod backend;
mod config;
mod http_client;
mod identity;
mod ids;
mod import;
mod mcp;
mod model;
mod policy;
mod proxy;
mod refusal;
mod serve;
mod store;
mod target;
mod transcript;
mod web;

use std::process::ExitCode;

use clap::Parser;

use config::{Cli, Command, ImportSource};

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(config) => serve::run(*config),
        Command::Import(ImportSource::Kagent(config)) => import::run(&config),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
