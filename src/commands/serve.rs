//! `share-proxy serve`: starts the parts in order, and stops them in reverse.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::admin::Admin;
use crate::app::App;
use crate::config::ServeConfig;
use crate::proxy::{Proxy, listener};
use crate::store::{Address, Connection, Store};

/// Threads for spool files and name look-ups. Each costs memory, and none blocks for long.
const BLOCKING_THREADS: usize = 8;
const ADMIN_CONNECTIONS: u32 = 64;

pub fn run(mut config: ServeConfig) -> Result<()> {
    config.keep_commas_in_names();
    config.check()?;
    // Only our own events: libraries log raw headers and statements, which hold secrets.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), config.log_level);
    let lines = tracing_subscriber::fmt::layer().json().flatten_event(true).with_target(false);
    tracing_subscriber::registry().with(lines.with_writer(std::io::stderr).with_filter(ours)).init();

    // A stream takes two descriptors, and a usual soft limit is 1,024.
    let _ = getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut runtime = Builder::new_current_thread();
    if let workers @ 2.. = config.limits.workers.map_or(cores.min(4), usize::from) {
        runtime = Builder::new_multi_thread();
        runtime.worker_threads(workers);
    }
    runtime.max_blocking_threads(BLOCKING_THREADS).enable_all().build()?.block_on(with_database(config))
}

async fn with_database(config: ServeConfig) -> Result<()> {
    let traffic = bind(config.listen, "--listen").await?;
    let admin = bind(config.admin_listen, "--admin-listen").await?;
    let database = Connection::open(&config.database).await?;
    let outcome = serve(config, &database.address, traffic, admin).await;
    database.close().await;
    outcome
}

async fn bind(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}; choose another {flag}"))
}

async fn serve(config: ServeConfig, database: &Address, traffic: TcpListener, admin: TcpListener) -> Result<()> {
    let store = Store::open(database, config.limits.cached_links).await?;
    let (stop, stopping) = watch::channel(false);
    let app = Arc::new(App::new(config, Arc::clone(&store), stopping.clone())?);
    let proxy = Arc::new(Proxy::new(Arc::clone(&app))?);
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut stop_signal = async || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    tracing::info!(
        listen = %traffic.local_addr()?,
        admin_listen = %admin.local_addr()?,
        upstream = %app.config.upstream,
        "listening"
    );

    tokio::spawn(Arc::clone(&app).keep_sweeping());
    // The admin port outlives the other, to report that we are draining.
    let (_running, never) = watch::channel(false);
    let probes = Arc::new(Admin { store: Arc::clone(&store), stopping: stopping.clone() });
    tokio::spawn(listener::serve(admin, probes, ADMIN_CONNECTIONS, never));
    let draining = tokio::spawn(listener::serve(traffic, proxy, app.config.limits.max_connections, stopping));

    stop_signal().await;
    tracing::info!("stopping when open requests have finished; a second signal stops at once");
    stop.send_replace(true);
    tokio::select! {
        _ = tokio::time::timeout(app.config.limits.shutdown_grace, draining) => {}
        () = stop_signal() => {}
    }
    store.flush().await;
    Ok(())
}
