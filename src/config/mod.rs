//! The command line. Each flag is also an environment variable.

mod agents;
mod identity;
mod links;
mod values;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::ids::AgentRef;
pub use agents::{AgentConfig, Declared};
pub use identity::{AuthMode, ClaimNames, IdentityConfig};
pub use links::LinkConfig;
pub use values::{HttpUrl, MAX_DURATION, Rate, duration, read_secret};
use values::{login_url, prefix, size, socket_address};

const GETTING_STARTED: &str = "\
Getting started:
  share-proxy serve --upstream http://127.0.0.1:9999

  Send your agent's traffic to 127.0.0.1:8080 instead, with the user in X-User-Id. Then:

  curl -X POST -H 'X-User-Id: alice' 127.0.0.1:8080/api/sessions/CONTEXT_ID/shares
  curl -H 'X-User-Id: bob' -H 'X-Share-Token: TOKEN' 127.0.0.1:8080/api/sessions/CONTEXT_ID/tasks";

/// Share links for kagent and any A2A agent, enforced by a sidecar.
#[derive(Parser)]
#[command(version, after_help = GETTING_STARTED, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the proxy in front of a backend
    #[command(after_help = GETTING_STARTED)]
    Serve(Box<ServeConfig>),
    /// Take over the links that a backend made itself
    #[command(subcommand)]
    Import(ImportSource),
}

#[derive(Subcommand)]
pub enum ImportSource {
    /// Copy the links and visits of kagent 0.10. Safe to run again: a link revoked here stays revoked
    Kagent(ImportConfig),
}

#[derive(Args)]
pub struct ImportConfig {
    /// kagent's database [default: the same as ours]
    #[arg(long, env = "SHARE_PROXY_KAGENT_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub kagent_database_url: Option<String>,

    /// Also revoke imported links that kagent no longer has
    #[arg(long, env = "SHARE_PROXY_PRUNE", value_parser = clap::builder::BoolishValueParser::new())]
    pub prune: bool,

    #[command(flatten, next_help_heading = "Our database")]
    pub database: DatabaseConfig,
}

#[derive(Args)]
pub struct ServeConfig {
    /// The backend, such as http://127.0.0.1:8083
    #[arg(long, env = "SHARE_PROXY_UPSTREAM", value_name = "URL", value_parser = HttpUrl::parse)]
    pub upstream: HttpUrl,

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

    /// Where /healthz and /readyz are served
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

    /// With --backend a2a: a path that is not A2A, under which nothing is inspected (repeatable)
    #[arg(long, env = "SHARE_PROXY_OPAQUE_PATH", value_name = "PATH", value_delimiter = ',', value_parser = prefix)]
    pub opaque_path: Vec<String>,

    /// The least severe logs to write: error, warn, info or debug
    #[arg(long, env = "SHARE_PROXY_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,

    #[command(flatten, next_help_heading = "Database")]
    pub database: DatabaseConfig,

    #[command(flatten, next_help_heading = "Identity")]
    pub identity: IdentityConfig,

    #[command(flatten, next_help_heading = "Links")]
    pub links: LinkConfig,

    #[command(flatten, next_help_heading = "Agents")]
    pub agents: AgentConfig,

    #[command(flatten, next_help_heading = "Pages")]
    pub pages: PageConfig,

    #[command(flatten, next_help_heading = "Limits")]
    pub limits: Limits,
}

impl ServeConfig {
    /// Refuses flags that contradict each other.
    pub fn check(&self) -> anyhow::Result<()> {
        let LinkConfig { allow_guests, default_ttl, max_ttl, .. } = self.links;
        anyhow::ensure!(
            !allow_guests || self.identity.default_user.is_none(),
            "--allow-guests cannot go with --default-user: every guest would be that user"
        );
        anyhow::ensure!(max_ttl.is_none() || default_ttl <= max_ttl, "--default-ttl is longer than --max-ttl");
        anyhow::ensure!(
            self.agents.enforced() || self.agents.agent_file.is_none(),
            "--agent-file has no effect without --agent-access enforce"
        );
        self.identity.check()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackendKind {
    /// Any A2A server; the first signed-in caller of a context owns it
    A2a,
    /// The kagent controller
    Kagent,
}

#[derive(Args)]
pub struct DatabaseConfig {
    /// Postgres, as postgres://user:password@host/database [default: a private one in --data-dir]
    #[arg(long, env = "SHARE_PROXY_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub database_url: Option<String>,

    /// A file that holds the database URL
    #[arg(long, env = "SHARE_PROXY_DATABASE_URL_FILE", value_name = "FILE", conflicts_with = "database_url")]
    pub database_url_file: Option<PathBuf>,

    /// Where the private Postgres keeps its data [default: ~/.local/share/share-proxy]
    #[arg(long, env = "SHARE_PROXY_DATA_DIR", value_name = "DIR")]
    pub data_dir: Option<PathBuf>,

    /// Where initdb and postgres are [default: on PATH, or where packages put them]
    #[arg(long, env = "SHARE_PROXY_POSTGRES_BIN_DIR", value_name = "DIR")]
    pub postgres_bin_dir: Option<PathBuf>,
}

#[derive(Args)]
pub struct PageConfig {
    /// Where a page sends people to sign in, such as /oauth2/start?rd={return}
    #[arg(long, env = "SHARE_PROXY_LOGIN_URL", value_name = "URL", value_parser = login_url)]
    pub login_url: Option<String>,

    /// The address of kagent's UI, for "Open in kagent"
    #[arg(long, env = "SHARE_PROXY_KAGENT_UI_URL", value_name = "URL", value_parser = HttpUrl::parse)]
    pub kagent_ui_url: Option<HttpUrl>,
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

    /// The most client connections at once; further ones wait
    #[arg(long, env = "SHARE_PROXY_MAX_CONNECTIONS", value_name = "N", default_value = "20000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub max_connections: u32,

    /// How long requests may run on after SIGTERM
    #[arg(long, env = "SHARE_PROXY_SHUTDOWN_GRACE", value_name = "TIME", default_value = "25s")]
    #[arg(value_parser = humantime::parse_duration)]
    pub shutdown_grace: Duration,
}
