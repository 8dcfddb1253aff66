//! Where a Postgres is and how to log in there, from libpq's parameters. One that cannot be honoured is named.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::{Uid, User};
use socket2::TcpKeepalive;
use tokio_postgres::config::ChannelBinding;

use super::conninfo::{self, Parameters, Unread};
use super::defaults;
use super::tls::Tls;

const CONNECT_TIMEOUT: u64 = 10;
/// With no host, libpq takes the directory that it was built with. These are the usual ones.
const SOCKET_DIRECTORIES: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// They change nothing that we do: we speak UTF-8 in protocol 3.0, and use neither GSSAPI nor OAuth.
const WITHOUT_EFFECT: [&str; 13] = [
    "client_encoding",
    "gssdelegation",
    "gsslib",
    "krbsrvname",
    "max_protocol_version",
    "oauth_client_id",
    "oauth_client_secret",
    "oauth_issuer",
    "oauth_scope",
    "service",
    "sslcompression",
    "sslkeylogfile",
    // It matters only for an encrypted key, which is refused by itself.
    "sslpassword",
];

/// Each with the values that ask for nothing, and what to do about any other.
const UNSUPPORTED: [(&str, &[&str], &str); 7] = [
    ("gssencmode", &["disable", "prefer"], "encrypt with sslmode instead"),
    ("min_protocol_version", &["3.0"], "leave it out"),
    ("replication", &["0", "false", "no", "off"], "leave it out"),
    ("require_auth", &[], "channel_binding=require insists on SCRAM"),
    ("scram_client_key", &[], "give a password"),
    ("scram_server_key", &[], "give a password"),
    ("sslcrldir", &[], "put the lists in one file, and name it in sslcrl"),
];

#[derive(Clone, PartialEq)]
pub(super) struct Host {
    /// A name, an address, or the directory of a socket.
    pub name: String,
    pub address: Option<IpAddr>,
    pub port: u16,
    pub password: Option<String>,
}

impl Host {
    pub fn is_socket(&self) -> bool {
        self.address.is_none() && self.name.starts_with('/')
    }
}

#[derive(Clone)]
pub struct Address {
    pub(super) hosts: Vec<Host>,
    pub(super) login: tokio_postgres::Config,
    pub(super) tls: Tls,
    /// For each address, with the login.
    pub(super) connect_timeout: Duration,
    pub(super) keepalive: Option<TcpKeepalive>,
    pub(super) user_timeout: Duration,
    /// Who must run the server behind a socket.
    pub(super) peer: Option<String>,
    /// What the operator should be told.
    pub(super) notes: Vec<String>,
}

impl Address {
    pub fn parse(text: &str, password: Option<String>) -> Result<Self> {
        let mut parameters = conninfo::parse(text)?;
        parameters.extend(password.map(|password| ("password".into(), password)));
        // An empty value must not undo what the environment asks of TLS.
        parameters.retain(|key, value| !(key.starts_with("ssl") && value.is_empty()));
        let notes = defaults::complete(&mut parameters)?;
        Ok(Self { notes, ..Self::new(parameters)? })
    }

    /// Reads no variable.
    pub fn new(parameters: Parameters) -> Result<Self> {
        let mut given = Unread(parameters);
        given.0.retain(|key, value| !value.is_empty() && !WITHOUT_EFFECT.contains(&key.as_str()));
        for (key, harmless, advice) in UNSUPPORTED {
            if given.take(key).is_some_and(|value| !harmless.contains(&value.as_str())) {
                bail!("the database URL's {key} is not supported; {advice}");
            }
        }
        // Whatever these say, we want the one primary: a standby may not have heard of a revocation yet.
        let targets = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"];
        given.one_of("target_session_attrs", &targets)?;
        given.one_of("load_balance_hosts", &["disable", "random"])?;

        let mut login = login(&mut given)?;
        let hosts = hosts(&mut given, &login)?;
        let only_sockets = hosts.iter().all(Host::is_socket);
        let address = Self {
            hosts,
            tls: Tls::new(&mut given, &mut login, only_sockets)?,
            connect_timeout: match given.number("connect_timeout")?.unwrap_or(CONNECT_TIMEOUT) {
                0 => Duration::from_secs(u32::MAX.into()),
                seconds => Duration::from_secs(seconds.max(2)),
            },
            keepalive: keepalive(&mut given)?,
            user_timeout: Duration::from_millis(match given.number("tcp_user_timeout")? {
                Some(0) => 0,
                millis => millis.unwrap_or(20_000).max(2000),
            }),
            peer: given.take("requirepeer"),
            notes: Vec::new(),
            login,
        };
        match given.0.keys().next() {
            Some(key) if key.len() <= 40 && key.chars().all(|c| c.is_ascii_alphabetic() || "_-".contains(c)) => {
                bail!("the database URL has {key}, which is no parameter of libpq; leave it out")
            }
            Some(_) => bail!("the database URL has a parameter that libpq does not know; leave it out"),
            None => Ok(address),
        }
    }
}

fn login(given: &mut Unread) -> Result<tokio_postgres::Config> {
    let user = given.take("user").or_else(|| Some(User::from_uid(Uid::effective()).ok()??.name));
    let (user, mut login) = (user.context("the database URL names no user")?, tokio_postgres::Config::new());
    login.dbname(given.take("dbname").unwrap_or_else(|| user.clone())).user(user);
    let name = given.take("application_name").or(given.take("fallback_application_name"));
    login.application_name(name.unwrap_or_else(|| "share-proxy".into()));
    if let Some(options) = given.take("options") {
        login.options(options);
    }
    login.channel_binding(match given.one_of("channel_binding", &["disable", "prefer", "require"])? {
        Some("disable") => ChannelBinding::Disable,
        Some("require") => ChannelBinding::Require,
        _ => ChannelBinding::Prefer,
    });
    Ok(login)
}

fn hosts(given: &mut Unread, login: &tokio_postgres::Config) -> Result<Vec<Host>> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"]
        .map(|key| given.take(key).map_or_else(Vec::new, |list| Vec::from_iter(list.split(',').map(String::from))));
    let count = names.len().max(addresses.len()).max(1);
    ensure!(
        [names.len(), addresses.len()].iter().all(|&length| length == 0 || length == count),
        "the database URL must have as many of hostaddr as of host"
    );
    ensure!(ports.len() <= 1 || ports.len() == count, "the database URL must have one port, or one for each host");
    let password = given.take("password");
    let passfile = given.take("passfile").map(PathBuf::from).or_else(|| defaults::in_home(".pgpass"));

    let mut hosts = Vec::new();
    for at in 0..count {
        let [name, address, port] =
            [&names, &addresses, &ports].map(|list| list.get(at).or(list.first()).filter(|item| !item.is_empty()));
        let port = port.map_or(Some(5432), |port| port.trim().parse().ok());
        let port: u16 = port.context("the database URL's port is not a number up to 65535")?;
        let names = name.or(address).map_or(SOCKET_DIRECTORIES.into(), |name| vec![name.as_str()]);
        let address = address.map(|address| address.parse()).transpose().ok();
        let address = address.context("the database URL's hostaddr is not an IP address")?;
        for name in names {
            ensure!(
                !name.starts_with('@'),
                "the database URL's host is an abstract socket; name a directory or a host"
            );
            let known_as = if SOCKET_DIRECTORIES.contains(&name) { "localhost" } else { name };
            let (database, user) = (login.get_dbname().unwrap_or_default(), login.get_user().unwrap_or_default());
            let password = match (&password, &passfile) {
                (None, Some(file)) => defaults::password_in(file, [known_as, &port.to_string(), database, user]),
                _ => Ok(password.clone()),
            };
            // Like libpq, go on without a password file that cannot be read.
            hosts.push(Host { name: name.into(), address, port, password: password.unwrap_or_default() });
        }
    }
    Ok(hosts)
}

fn keepalive(given: &mut Unread) -> Result<Option<TcpKeepalive>> {
    let mut positive = |key| anyhow::Ok(given.number(key)?.filter(|&number| number > 0));
    let (idle, interval) = (positive("keepalives_idle")?, positive("keepalives_interval")?);
    let count = positive("keepalives_count")?.or(positive("keepalives_retries")?);
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(idle.unwrap_or(5)))
        .with_interval(Duration::from_secs(interval.unwrap_or(5)))
        .with_retries(count.unwrap_or(3).min(127) as u32);
    Ok((given.number("keepalives")? != Some(0)).then_some(keepalive))
}
