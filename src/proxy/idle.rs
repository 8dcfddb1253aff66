//! Connections to the backend between two requests. pingora's pool spends a task and a system
//! call on each reuse; with one backend, a stack will do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use pingora_core::protocols::Stream;
use tokio::io::AsyncReadExt;

use crate::http::client::IDLE_CONNECTION;

const MAX_IDLE: usize = 256;

struct Idle {
    stream: Stream,
    address: SocketAddr,
    since: Instant,
}

impl Idle {
    /// Anything to read is the backend's close, or bytes that would pass for the next answer.
    fn is_usable(&mut self) -> bool {
        self.since.elapsed() < IDLE_CONNECTION
            && tokio::task::unconstrained(self.stream.read(&mut [0])).now_or_never().is_none()
    }
}

#[derive(Default)]
pub struct IdleConnections(Mutex<Vec<Idle>>);

impl IdleConnections {
    pub fn start() -> Arc<Self> {
        let connections = Arc::new(Self::default());
        let swept = Arc::clone(&connections);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                swept.lock().retain_mut(Idle::is_usable);
            }
        });
        connections
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Idle>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self, address: SocketAddr) -> Option<Stream> {
        loop {
            let mut idle = self.lock().pop()?;
            if idle.address == address && idle.is_usable() {
                return Some(idle.stream);
            }
        }
    }

    pub fn put(&self, stream: Stream, address: SocketAddr) {
        let mut idle = self.lock();
        if idle.len() < MAX_IDLE {
            idle.push(Idle { stream, address, since: Instant::now() });
        }
    }
}
