//! Connections between two requests. With one server, a stack will do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::io::AsyncReadExt;

use crate::http::dialer::Stream;
use crate::runtime::lock::lock;

const MAX_IDLE: usize = 256;
/// Below the 5 s after which uvicorn and Node close an idle connection.
const LIFE: Duration = Duration::from_secs(4);

/// How long a connection is kept: well short of the time that the server has announced.
pub fn life_within(announced: Option<Duration>) -> Duration {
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
    fn is_usable(&mut self, now: Instant) -> bool {
        now - self.since < self.life && tokio::task::unconstrained(self.stream.read(&mut [0])).now_or_never().is_none()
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
                swept.lock().retain_mut(|idle| idle.is_usable(Instant::now()));
            }
        });
        connections
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Idle>> {
        lock(&self.0)
    }

    pub fn take(&self, addresses: &[SocketAddr], max_idle: Duration) -> Option<(Stream, SocketAddr)> {
        let now = Instant::now();
        loop {
            let mut idle = self.lock().pop_if(|idle| now - idle.since < max_idle)?;
            if addresses.contains(&idle.address) && idle.is_usable(now) {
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
