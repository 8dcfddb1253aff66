//! HTTP/2 from clients: how it is told from HTTP/1.1 on one port, and its limits.

use std::time::Duration;

use pingora_core::apps::HttpServerOptions;
use pingora_core::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora_core::server::ShutdownWatch;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::head::{HEAD_DEADLINE, MAX_HEADERS};

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// On one connection. gRPC's clients keep to one, and hold further calls back.
const MAX_STREAMS: u32 = 1000;
/// What one stream, and one connection, may send ahead of our reading it.
const WINDOWS: (u32, u32) = (64 * 1024, 4 << 20);
/// What is held for a slow client still reaches it after a revocation.
const MAX_UNSENT: usize = 64 * 1024;

pub struct Http2 {
    pub options: HttpServerOptions,
    /// For all connections together, as a stream costs what a connection does in HTTP/1.1.
    pub streams: Semaphore,
    max_streams: usize,
}

impl Http2 {
    pub fn new(max_streams: u32) -> Self {
        let mut options = HttpServerOptions::default();
        (options.h2c, options.h2_idle_timeout) = (true, Some(HEAD_DEADLINE));
        Self { options, streams: Semaphore::new(max_streams as usize), max_streams: max_streams as usize }
    }

    /// Returns a moment after the last stream has ended at shutdown. A connection would wait for its client to answer a ping.
    pub async fn drained(&self, mut stopping: ShutdownWatch) {
        let _ = stopping.wait_for(|&stop| stop).await;
        loop {
            let is_idle = self.streams.available_permits() == self.max_streams;
            tokio::time::sleep(Duration::from_millis(500)).await;
            if is_idle && self.streams.available_permits() == self.max_streams {
                return;
            }
        }
    }
}

pub fn settings() -> H2Options {
    let mut settings = default_h2_options();
    settings.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADERS as u32);
    settings.initial_window_size(WINDOWS.0).initial_connection_window_size(WINDOWS.1).max_send_buffer_size(MAX_UNSENT);
    // A client may cancel all its calls before we have seen them.
    settings.max_pending_accept_reset_streams(MAX_STREAMS as usize);
    settings
}

/// pingora's own look waits for all 24 bytes, which a short HTTP/1.1 request never brings.
pub async fn starts_with_preface(socket: &TcpStream) -> std::io::Result<bool> {
    let mut start = [0; PREFACE.len()];
    loop {
        match socket.peek(&mut start).await? {
            length if length == 0 || !PREFACE.starts_with(&start[..length]) => return Ok(false),
            length if length == PREFACE.len() => return Ok(true),
            // What has come stays readable, so there is nothing to wait on.
            _ => tokio::time::sleep(Duration::from_millis(20)).await,
        }
    }
}
