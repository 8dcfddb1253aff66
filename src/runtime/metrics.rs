//! What `/metrics` shows. Labels are fixed words, never anything that a request holds.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const SECONDS: [f64; 12] = [0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub struct Metrics {
    registry: Registry,
    decisions: Family<Labels<2>, Counter>,
    /// The two decisions that nearly every request gets, kept at hand.
    pub as_owner: Counter,
    pub as_sender: Counter,
    pub links: Lookups,
    pub guards: Lookups,
    pub decision_seconds: Histogram,
    pub backend_seconds: Histogram,
    pub statements: Counter,
    pub database_up: Gauge,
    pub pool: Family<Labels<1>, Gauge>,
    /// Shown as a state of the pool.
    pub waiting_statements: Gauge,
    pub connections: Gauge,
    pub streams: Gauge,
    pub spool_bytes: Gauge,
}

/// Of one cache: its misses and its hits.
pub struct Lookups([Counter; 2]);

impl Lookups {
    pub fn count(&self, is_hit: bool) {
        self.0[usize::from(is_hit)].inc();
    }
}

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
        registry.register(name, help, metric.clone());
        metric
    }
    let mut registry = Registry::with_prefix("share_proxy");
    let all = &mut registry;
    let decisions: Family<Labels<2>, Counter> =
        add(all, "decisions", "Requests, by what became of them and why", Family::default());
    let admitted = |reason| decisions.get_or_create_owned(&[("decision", "admitted"), ("reason", reason)]);
    let caches: Family<Labels<2>, Counter> =
        add(all, "cache_lookups", "Look-ups of links and guards", Family::default());
    let lookups = |cache| {
        Lookups(["miss", "hit"].map(|result| caches.get_or_create_owned(&[("cache", cache), ("result", result)])))
    };
    Metrics {
        as_owner: admitted("as_owner"),
        as_sender: admitted("as_sender"),
        decisions,
        links: lookups("links"),
        guards: lookups("guards"),
        decision_seconds: add(
            all,
            "decision_seconds",
            "From a request's head to its admission",
            Histogram::new(SECONDS),
        ),
        backend_seconds: add(all, "backend_seconds", "From admission to the backend's head", Histogram::new(SECONDS)),
        statements: add(all, "database_statements", "Statements sent to Postgres", Counter::default()),
        database_up: add(all, "database_up", "Whether Postgres answers", Gauge::default()),
        pool: add(all, "database_pool", "Connections busy and idle, and statements waiting", Family::default()),
        connections: add(all, "open_connections", "Client connections, on both ports", Gauge::default()),
        streams: add(all, "open_streams", "Event streams being served", Gauge::default()),
        spool_bytes: add(all, "spool_bytes", "Request bodies held on disk", Gauge::default()),
        waiting_statements: Gauge::default(),
        registry,
    }
});

impl Metrics {
    pub fn decided(&self, decision: &'static str, reason: &'static str) {
        self.decisions.get_or_create(&[("decision", decision), ("reason", reason)]).inc();
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

/// Counts in a gauge for as long as it lives.
pub struct Open(&'static Gauge);

impl Open {
    pub fn in_gauge(gauge: &'static Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.0.dec();
    }
}
