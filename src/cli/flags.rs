//! The flags of `serve`. Each is also an environment variable. Most groups of them stand in the part that they set.

use std::net::SocketAddr;
use std::time::Duration;

use clap::{Args, ValueEnum};

use super::values::{prefix, rejoin, size, socket_address};
use crate::backend::a2a::{RecordConfig, RouteConfig};
use crate::http::url::{HostHeader, HttpUrl};
use crate::identity::{AuthMode, IdentityConfig};
use crate::model::{AgentRef, Audience};
use crate::pages::PageConfig;
use crate::sharing::{AgentAccessMode, AgentConfig, LinkConfig};
use crate::store::DatabaseConfig;

#[derive(Args)]
pub struct ServeConfig {
    /// The backend, such as http://127.0.0.1:8083
    #[arg(long, env = "SHARE_PROXY_UPSTREAM", value_name = "URL", value_parser = HttpUrl::parse)]
    pub upstream: HttpUrl,

    /// Where the backend serves gRPC, such as http://127.0.0.1:50051. Only with this do agent cards advertise gRPC
    /// [default: --upstream]
    #[arg(long, env = "SHARE_PROXY_GRPC_UPSTREAM", value_name = "URL", value_parser = HttpUrl::parse)]
    pub grpc_upstream: Option<HttpUrl>,
    /// The Host header that the backend gets. kagent's /mcp always gets that of --upstream
    #[arg(long, env = "SHARE_PROXY_UPSTREAM_HOST", default_value = "client")]
    pub upstream_host: HostHeader,

    /// What the backend is
    #[arg(long, env = "SHARE_PROXY_BACKEND", default_value = "a2a")]
    pub backend: BackendKind,

    /// What the one agent of --backend a2a is called
    #[arg(long, env = "SHARE_PROXY_AGENT_NAME", value_name = "NS/NAME", default_value = "default/agent")]
    #[arg(value_parser = AgentRef::parse)]
    pub agent_name: AgentRef,

    /// Where traffic comes in
    #[arg(long, env = "SHARE_PROXY_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080")]
    #[arg(value_parser = socket_address)]
    pub listen: SocketAddr,

    /// Where /healthz, /readyz and /metrics are served
    #[arg(long, env = "SHARE_PROXY_ADMIN_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9090")]
    #[arg(value_parser = socket_address)]
    pub admin_listen: SocketAddr,

    /// Our address as clients see it, for agent cards and agents' links [default: from each request's Host and
    /// X-Forwarded-* headers]
    #[arg(long, env = "SHARE_PROXY_PUBLIC_URL", value_name = "URL", value_parser = HttpUrl::parse)]
    pub public_url: Option<HttpUrl>,

    /// The path that is ours alone: nothing under it reaches the backend
    #[arg(long, env = "SHARE_PROXY_PREFIX", value_name = "PATH", default_value = "/share", value_parser = prefix)]
    pub prefix: String,

    /// The least severe logs to write: error, warn, info or debug
    #[arg(long, env = "SHARE_PROXY_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,

    #[command(flatten, next_help_heading = "Routes of a plain agent")]
    pub routes: RouteConfig,

    #[command(flatten, next_help_heading = "Conversations of a plain agent")]
    pub record: RecordConfig,

    #[command(flatten, next_help_heading = "Database")]
    pub database: DatabaseConfig,

    #[command(flatten, next_help_heading = "Identity")]
    pub identity: IdentityConfig,

    #[command(flatten, next_help_heading = "Links")]
    pub links: LinkConfig,

    #[command(flatten, next_help_heading = "The guest port")]
    pub guests: GuestPort,

    #[command(flatten, next_help_heading = "Agents")]
    pub agents: AgentConfig,

    #[command(flatten, next_help_heading = "Pages")]
    pub pages: PageConfig,

    #[command(flatten, next_help_heading = "Limits")]
    pub limits: Limits,
}

impl ServeConfig {
    /// Does what the parser of flags cannot: keeps the commas in names, and gives a default that depends on other flags.
    pub fn complete(&mut self) {
        if self.backend == BackendKind::KagentV1 {
            self.identity.jwt.kagent_issuer = self.identity.issuer_for_kagent().map(str::to_owned);
        }
        for names in [&mut self.identity.admin, &mut self.agents.agent_creator] {
            names.dedup_by(rejoin);
        }
    }

    /// Refuses flags that contradict each other.
    pub fn check(&self) -> anyhow::Result<()> {
        let LinkConfig { default_ttl, max_ttl, .. } = self.links;
        self.check_audiences()?;
        anyhow::ensure!(max_ttl.is_none() || default_ttl <= max_ttl, "--default-ttl is longer than --max-ttl");
        anyhow::ensure!(
            self.agents.agent_access == AgentAccessMode::Enforce
                || self.agents.agent_file.is_none() && self.agents.agent_creator.is_empty(),
            "--agent-file and --agent-creator have no effect without --agent-access enforce"
        );
        anyhow::ensure!(
            self.backend == BackendKind::A2a || self.routes.are_default(),
            "--other-routes, --list-route, --a2a-path and --chat-path have no effect without --backend a2a"
        );
        anyhow::ensure!(
            self.backend != BackendKind::Kagent || self.grpc_upstream.is_none(),
            "--grpc-upstream has no effect with --backend kagent, which has no gRPC"
        );
        self.check_kagent_v1()?;
        self.identity.check()
    }

    fn check_kagent_v1(&self) -> anyhow::Result<()> {
        let is_v1 = self.backend == BackendKind::KagentV1;
        anyhow::ensure!(
            is_v1 || self.identity.jwt.kagent_issuer.is_none(),
            "--kagent-issuer has no effect without --backend kagent-v1"
        );
        anyhow::ensure!(
            self.identity.auth != AuthMode::Header || self.identity.jwt.kagent_issuer.is_none(),
            "--kagent-issuer needs --auth trusted-jwt or --auth jwt: kagent would take users from bearers, and the proxy \
             from a header that anyone can set"
        );
        for (is_given, flag, reason) in [
            (
                self.identity.upstream_token_file.is_some(),
                "--upstream-token-file",
                "kagent would take every user for its account",
            ),
            (
                self.agents.agent_access == AgentAccessMode::Enforce,
                "--agent-access enforce",
                "agents' roles are not checked on its gRPC services",
            ),
            (!self.agents.share_tools.is_empty(), "--share-tools", "the proxy cannot tell its agents from their users"),
            (self.pages.kagent_ui_url.is_some(), "--kagent-ui-url", "links do not open in its UI"),
        ] {
            anyhow::ensure!(!is_v1 || !is_given, "{flag} is not offered with --backend kagent-v1: {reason}");
        }
        Ok(())
    }

    fn check_audiences(&self) -> anyhow::Result<()> {
        let (links, has_port) = (&self.links, self.guests.guest_listen.is_some());
        anyhow::ensure!(
            !links.allow_guests || self.identity.default_user.is_none() || has_port,
            "--allow-guests cannot go with --default-user: every guest would be that user. Give guests a port of their \
             own with --guest-listen"
        );
        anyhow::ensure!(
            has_port || self.guests.guest_url.is_none(),
            "--guest-url has no effect without --guest-listen"
        );
        anyhow::ensure!(
            !has_port || links.offers(Audience::Public),
            "--guest-listen serves only public links, so it needs --allow-guests and no narrower --max-audience"
        );
        anyhow::ensure!(
            links.usual_audience() <= links.max_audience,
            "--default-audience is wider than --max-audience"
        );
        anyhow::ensure!(links.offers(links.usual_audience()), "--default-audience public needs --allow-guests");
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackendKind {
    /// Any A2A server; the first signed-in caller of a context owns it
    A2a,
    /// The kagent controller, 0.9 or 0.10
    Kagent,
    /// The kagent controller, 1.x (experimental)
    KagentV1,
}

#[derive(Args)]
pub struct GuestPort {
    /// A second port that needs no login proxy: everyone on it is a guest, and it serves only public links' pages
    #[arg(long, env = "SHARE_PROXY_GUEST_LISTEN", value_name = "ADDR", value_parser = socket_address)]
    pub guest_listen: Option<SocketAddr>,

    /// That port's address as guests see it, with which public links are copied [default: the port itself]
    #[arg(long, env = "SHARE_PROXY_GUEST_URL", value_name = "URL", value_parser = HttpUrl::parse)]
    pub guest_url: Option<HttpUrl>,

    /// The most connections to that port at once; further ones wait
    #[arg(long, env = "SHARE_PROXY_GUEST_MAX_CONNECTIONS", value_name = "N", default_value = "2000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub guest_max_connections: u32,
}

#[derive(Args)]
pub struct Limits {
    /// Threads that serve requests [default: one a core, at most 4]
    #[arg(long, env = "SHARE_PROXY_WORKERS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,

    /// The largest body that we inspect; a larger one gets 413
    #[arg(long, env = "SHARE_PROXY_MAX_BODY", value_name = "SIZE", default_value = "64MiB", value_parser = size)]
    pub max_body: u64,

    /// The most that bodies under inspection may take together in the temporary directory
    #[arg(long, env = "SHARE_PROXY_MAX_SPOOL", value_name = "SIZE", default_value = "1GiB", value_parser = size)]
    pub max_spool: u64,

    /// The most client connections at once; further ones wait. As many HTTP/2 streams; further ones are refused
    #[arg(long, env = "SHARE_PROXY_MAX_CONNECTIONS", value_name = "N", default_value = "20000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub max_connections: u32,

    /// The most links that are kept in memory; with 0, every request asks Postgres
    #[arg(long, env = "SHARE_PROXY_CACHED_LINKS", value_name = "N", default_value = "50000")]
    pub cached_links: u64,

    /// How long requests may run on after SIGTERM
    #[arg(long, env = "SHARE_PROXY_SHUTDOWN_GRACE", value_name = "TIME", default_value = "25s")]
    #[arg(value_parser = humantime::parse_duration)]
    pub shutdown_grace: Duration,
}
