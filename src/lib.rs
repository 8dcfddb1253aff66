//! share-proxy: share links for kagent and any A2A agent. `docs/architecture.md` is the map.
//!
//! This library serves the executable and the benchmarks. It has no public interface.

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
mod json;
mod live_text;
mod mcp;
mod metrics;
mod model;
mod policy;
mod proxy;
mod quota;
mod refusal;
mod store;
mod target;
mod tls;
mod transcript;
mod uuids;
mod web;

use std::process::ExitCode;

use clap::Parser;

#[doc(hidden)]
pub fn main() -> ExitCode {
    match commands::run(config::Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// What `benches/scan.rs` measures: how long a call is once it has been scanned and attributed.
#[doc(hidden)]
pub fn attributed_length(chunks: &[bytes::Bytes]) -> Option<usize> {
    let mut scanner = a2a::scanner::Scanner::new(a2a::request::Reading::new(a2a::request::Place::Call));
    chunks.iter().try_for_each(|chunk| scanner.feed(chunk)).ok()?;
    let (edit, mut offset) = (scanner.finish().ok()?.slots.edit("bob", "s")?, 0);
    let spliced = chunks.iter().map(|chunk| {
        offset += chunk.len() as u64;
        edit.apply(offset - chunk.len() as u64, chunk.clone()).len()
    });
    Some(spliced.sum())
}
