//! Where the backend's name leads now.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::net::lookup_host;
use tokio::time::timeout;

use super::client::CONNECT_DEADLINE;
use super::url::HttpUrl;
use crate::runtime::lock::lock;

const LOOK_UP_EVERY: Duration = Duration::from_secs(1);
/// How long one request waits for that, if older addresses are at hand.
const PATIENCE: Duration = Duration::from_millis(100);

pub struct Resolver {
    name: (String, u16),
    known: Mutex<(Arc<[SocketAddr]>, Instant)>,
}

impl Resolver {
    pub fn new(url: &HttpUrl) -> Arc<Self> {
        Arc::new(Self { name: (url.host().into(), url.port()), known: Mutex::new((Arc::default(), Instant::now())) })
    }

    fn known(&self) -> MutexGuard<'_, (Arc<[SocketAddr]>, Instant)> {
        lock(&self.known)
    }

    pub async fn recent(self: &Arc<Self>) -> Arc<[SocketAddr]> {
        let known = {
            let mut known = self.known();
            if known.1.elapsed() < LOOK_UP_EVERY {
                return Arc::clone(&known.0);
            }
            known.1 = Instant::now();
            Arc::clone(&known.0)
        };
        timeout(PATIENCE, tokio::spawn(Arc::clone(self).look_up())).await.ok().and_then(Result::ok).unwrap_or(known)
    }

    /// While the name does not resolve, its last addresses serve.
    pub async fn look_up(self: Arc<Self>) -> Arc<[SocketAddr]> {
        let found = timeout(CONNECT_DEADLINE, lookup_host((self.name.0.as_str(), self.name.1))).await;
        let mut known = self.known();
        if let Ok(Ok(found)) = found {
            *known = (found.collect(), Instant::now());
        }
        Arc::clone(&known.0)
    }
}
