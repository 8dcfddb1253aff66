//! The command line. Each flag is also an environment variable.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, Parser, Subcommand, ValueEnum};
use http::{HeaderName, Uri};

use crate::ids::{AgentRef, UserId};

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

    /// Our address as clients see it, for agent cards [default: from each request's Host and
    /// X-Forwarded-* headers]
    #[arg(long, env = "SHARE_PROXY_PUBLIC_URL", value_name = "URL", value_parser = HttpUrl::parse)]
    pub public_url: Option<HttpUrl>,

    /// The path that is ours alone: nothing under it reaches the backend
    #[arg(long, env = "SHARE_PROXY_PREFIX", value_name = "PATH", default_value = "/share", value_parser = prefix)]
    pub prefix: String,

    /// The least severe logs to write: error, warn, info or debug
    #[arg(long, env = "SHARE_PROXY_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub log_level: tracing::Level,

    #[command(flatten, next_help_heading = "Database")]
    pub database: DatabaseConfig,

    #[command(flatten, next_help_heading = "Identity")]
    pub identity: IdentityConfig,

    #[command(flatten, next_help_heading = "Limits")]
    pub limits: Limits,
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

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum AuthMode {
    /// Trust the headers that a login proxy sets
    Header,
}

#[derive(Args)]
pub struct IdentityConfig {
    /// How callers are identified
    #[arg(long, env = "SHARE_PROXY_AUTH", default_value = "header")]
    pub auth: AuthMode,

    /// The header that names the user
    #[arg(long, env = "SHARE_PROXY_USER_HEADER", value_name = "NAME", default_value = "X-User-Id")]
    pub user_header: HeaderName,

    /// Who a nameless caller is [default: nobody; they are not signed in]
    #[arg(long, env = "SHARE_PROXY_DEFAULT_USER", value_name = "ID", value_parser = UserId::parse)]
    pub default_user: Option<UserId>,

    /// A header of a visitor's that may go to the backend beside the owner's identity (repeatable)
    #[arg(long, env = "SHARE_PROXY_FORWARD_HEADER", value_name = "NAME", value_delimiter = ',')]
    pub forward_header: Vec<HeaderName>,

    /// A file with a bearer token of our own, for a backend that demands one
    #[arg(long, env = "SHARE_PROXY_UPSTREAM_TOKEN_FILE", value_name = "FILE")]
    pub upstream_token_file: Option<PathBuf>,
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

/// An http or https address with an optional path.
#[derive(Clone, Debug)]
pub struct HttpUrl {
    pub tls: bool,
    pub authority: http::uri::Authority,
    /// Empty, or starts with a slash; never ends with one.
    pub path: String,
}

impl HttpUrl {
    fn parse(text: &str) -> Result<Self, &'static str> {
        const FORM: &str = "expected http://host:port or https://host:port, with no user, query or fragment";
        let uri: Uri = text.trim().parse().map_err(|_| FORM)?;
        let authority = uri.authority().ok_or(FORM)?.clone();
        let valid_port = authority.port().is_some() || authority.as_str() == authority.host();
        if !matches!(uri.scheme_str(), Some("http" | "https")) || !valid_port || text.contains(['@', '?', '#']) {
            return Err(FORM);
        }
        Ok(Self {
            tls: uri.scheme_str() == Some("https"),
            authority,
            path: uri.path().trim_end_matches('/').to_owned(),
        })
    }

    pub fn host(&self) -> &str {
        self.authority.host().trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(if self.tls { 443 } else { 80 })
    }
}

impl std::fmt::Display for HttpUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}{}", if self.tls { "https" } else { "http" }, self.authority, self.path)
    }
}

fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    address.ok_or("expected host:port, such as 127.0.0.1:8080 or 0.0.0.0:8080")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.as_u64());
    bytes.filter(|&bytes| bytes > 0).ok_or("expected a size above zero, such as 64MiB or 500kB")
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let path = text.trim_end_matches('/');
    let plain = |segment: &str| {
        !segment.is_empty() && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    match path.strip_prefix('/') {
        Some(rest) if rest.split('/').all(plain) && rest != "api" => Ok(path.to_owned()),
        _ => Err("expected a path such as /share, of letters, digits, - and _, and not /api"),
    }
}

/// Reads a file that holds one secret, as editors and `echo` leave it.
pub fn read_secret(path: &std::path::Path) -> anyhow::Result<String> {
    use anyhow::Context;
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.with_context(|| format!("{} is not UTF-8 text; save it as UTF-8", path.display()))?;
    let secret = text.trim_start_matches('\u{feff}').trim();
    anyhow::ensure!(!secret.is_empty(), "{} is empty", path.display());
    anyhow::ensure!(!secret.contains(['\n', '\r']), "{} must hold one line", path.display());
    Ok(secret.to_owned())
}
