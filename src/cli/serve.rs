//! `share-proxy serve`: starts the parts in order, and stops them in reverse.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::backends;
use super::flags::{BackendKind, Limits, ServeConfig};
use crate::backend::BodyLimits;
use crate::http::site::Site;
use crate::http::spool;
use crate::identity::Identity;
use crate::pages::{PageConfig, Pages};
use crate::proxy::Proxy;
use crate::runtime::quota::Quota;
use crate::server::{Admin, GuestRouter, Responder, Router, listener};
use crate::sharing::{Sharing, SharingConfig};
use crate::store::{Connector, DatabaseServer, Store};

/// Threads for spool files and name look-ups. Each costs memory, and none blocks for long.
const BLOCKING_THREADS: usize = 8;
const ADMIN_CONNECTIONS: u32 = 64;

pub fn run(mut config: ServeConfig) -> Result<()> {
    config.complete();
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

struct Ports {
    traffic: TcpListener,
    admin: TcpListener,
    guests: Option<TcpListener>,
}

async fn with_database(config: ServeConfig) -> Result<()> {
    let ports = Ports {
        traffic: bind(config.listen, "--listen").await?,
        admin: bind(config.admin_listen, "--admin-listen").await?,
        guests: match config.guests.guest_listen {
            Some(address) => Some(bind(address, "--guest-listen").await?),
            None => None,
        },
    };
    let database = DatabaseServer::open(&config.database).await?;
    let outcome = serve(config, Arc::clone(&database.connector), ports).await;
    database.close().await;
    outcome
}

async fn bind(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}; choose another {flag}"))
}

fn router(config: &ServeConfig, store: &Arc<Store>, site: Site, stopping: watch::Receiver<bool>) -> Result<Router> {
    let sharing_config = SharingConfig {
        links: config.links.clone(),
        agents: config.agents.clone(),
        admins: config.identity.admin.clone(),
        max_connections: config.limits.max_connections,
        max_guest_connections: config.guests.guest_max_connections,
    };
    let client = backends::client(config)?;
    let backend = backends::new(config, client.clone(), Arc::clone(store));
    let sharing = Arc::new(Sharing::new(sharing_config, Arc::clone(store), backend)?);
    spool::check_directory()?;
    let Limits { max_body, max_spool, .. } = config.limits;
    let limits = BodyLimits { max_body, spool: Quota::new(max_spool, max_body) };
    Ok(Router {
        identity: Identity::new(&config.identity)?,
        proxy: Proxy::new(Arc::clone(&sharing), site.clone(), client, limits),
        pages: Pages {
            sharing: Arc::clone(&sharing),
            site: site.clone(),
            config: config.pages.clone(),
            says_confirmation: config.backend != BackendKind::A2a,
        },
        responder: Responder { sharing: Arc::clone(&sharing), stopping },
        site,
        sharing,
    })
}

fn guest_router(config: &ServeConfig, main: &Router) -> GuestRouter {
    let site = Site { public_url: config.guests.guest_url.clone(), ..main.site.clone() };
    GuestRouter {
        trusted_proxies: config.identity.trusted_proxy.clone(),
        pages: Pages { site, config: PageConfig::default(), ..main.pages.clone() },
        responder: main.responder.clone(),
    }
}

async fn serve(config: ServeConfig, database: Arc<Connector>, Ports { traffic, admin, guests }: Ports) -> Result<()> {
    let store = Store::open(database, config.limits.cached_links).await?;
    let (stop, stopping) = watch::channel(false);
    let guest_listen = guests.as_ref().map(TcpListener::local_addr).transpose()?;
    let site = Site {
        public_url: config.public_url.clone(),
        listen: config.listen,
        prefix: config.prefix.clone(),
        guest_url: config.guests.guest_url.clone(),
        guest_listen,
    };
    let router = Arc::new(router(&config, &store, site, stopping.clone())?);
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
        guest_listen = guest_listen.map(tracing::field::display),
        upstream = %config.upstream,
        "listening"
    );

    let sharing = Arc::clone(&router.sharing);
    tokio::spawn(Arc::clone(&sharing).run());
    // The admin port outlives the other, to report that we are draining.
    let (_running, never) = watch::channel(false);
    let probes = Arc::new(Admin { store: Arc::clone(&store), stopping: stopping.clone() });
    tokio::spawn(listener::serve(admin, probes, ADMIN_CONNECTIONS, never));
    let mut listeners = JoinSet::new();
    if let Some(port) = guests {
        let router = Arc::new(guest_router(&config, &router));
        listeners.spawn(listener::serve(port, router, config.guests.guest_max_connections, stopping.clone()));
    }
    listeners.spawn(listener::serve(traffic, router, config.limits.max_connections, stopping));

    tokio::select! {
        () = stop_signal() => {}
        refusal = store.refusal() => return Err(refusal),
    }
    tracing::info!("stopping when open requests have finished; a second signal stops at once");
    stop.send_replace(true);
    tokio::select! {
        _ = tokio::time::timeout(config.limits.shutdown_grace, listeners.join_all()) => {}
        () = stop_signal() => {}
    }
    sharing.backend.turns.flush().await;
    store.flush().await;
    Ok(())
}
