//! share-proxy: share links for kagent and any A2A agent. `docs/architecture.md` is the map.
//!
//! This library serves the executable and the benchmarks. It has no public interface.

// No input may cause a panic.
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable))]

mod a2a;
mod api;
mod backend;
mod cli;
mod conversation;
mod http;
mod identity;
mod mcp;
mod model;
mod pages;
mod policy;
mod proxy;
mod runtime;
mod server;
mod sharing;
mod store;

use std::process::ExitCode;

#[doc(hidden)]
pub fn main() -> ExitCode {
    match cli::run() {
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
    let mut scanner = a2a::scanner::Scanner::new(a2a::request::ScannedBody::new(a2a::request::RequestField::Call));
    chunks.iter().try_for_each(|chunk| scanner.feed(chunk)).ok()?;
    let (edit, mut offset) = (scanner.finish().ok()?.slots.edit("bob", "s")?, 0);
    let spliced = chunks.iter().map(|chunk| {
        offset += chunk.len() as u64;
        edit.apply(offset - chunk.len() as u64, chunk.clone()).len()
    });
    Some(spliced.sum())
}
