//! Connections to the backend between two requests. pingora's pool spends a task and a system
//! call on each reuse; with one backend, a stack will do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use http::{HeaderMap, HeaderName};
use pingora_core::protocols::Stream;
use tokio::io::AsyncReadExt;

use crate::http::headers::items;
use crate::runtime::lock::lock;

const MAX_IDLE: usize = 256;
/// Below the 5 s after which uvicorn and Node close an idle connection.
const LIFE: Duration = Duration::from_secs(4);

/// How long a connection is kept after an answer with these headers: well short of the time that they announce.
pub fn life_after(answer: &HeaderMap) -> Duration {
    let seconds =
        |item: &str| item.split_once('=').filter(|(key, _)| key.eq_ignore_ascii_case("timeout"))?.1.parse().ok();
    let announced = items(answer, HeaderName::from_static("keep-alive")).find_map(seconds).map(Duration::from_secs);
    announced.map_or(LIFE, |time| time.saturating_sub(Duration::from_secs(1)).max(time / 2).min(LIFE))
}

struct Idle {
    stream: Stream,
    address: SocketAddr,
    since: Instant,
    life: Duration,
}

impl Idle {
    /// Anything to read is the backend's close, or bytes that would pass for the next answer.
    fn is_usable(&mut self) -> bool {
        self.since.elapsed() < self.life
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
        lock(&self.0)
    }

    pub fn take(&self, addresses: &[SocketAddr], max_idle: Duration) -> Option<(Stream, SocketAddr)> {
        loop {
            let mut idle = self.lock().pop_if(|idle| idle.since.elapsed() < max_idle)?;
            if addresses.contains(&idle.address) && idle.is_usable() {
                return Some((idle.stream, idle.address));
            }
        }
    }

    pub fn put(&self, stream: Stream, address: SocketAddr, life: Duration) {
        let mut idle = self.lock();
        if idle.len() < MAX_IDLE {
            idle.push(Idle { stream, address, since: Instant::now(), life });
        }
    }
}
