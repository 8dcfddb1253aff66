//! Opens a connection to the primary, whichever of the hosts that is now.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use deadpool_postgres::ClientWrapper;
use futures_util::TryFutureExt;
use nix::unistd::User;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio::time::timeout;
use tokio_postgres::SimpleQueryMessage;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::MakeTlsConnect;

use super::address::{Address, Host};
use super::certificate::MALFORMED_NAME;
use super::error::{DatabaseError, tls_cause};
use crate::runtime::lock::lock;
use crate::runtime::race::first_success;

/// How long a host or an address is given before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(500);

/// The keepalives make Postgres drop, within 20 s, a connection that a broken network has left behind.
const GREETING: &str = "SELECT current_setting('transaction_read_only'), set_config('tcp_keepalives_idle', '5', FALSE),
                               set_config('tcp_keepalives_interval', '5', FALSE), set_config('tcp_keepalives_count', '3', FALSE)";

type Read = dyn Fn() -> anyhow::Result<Address> + Send + Sync;

pub struct Connector {
    read: Box<Read>,
    /// What last worked, with the host that answered first in its list.
    last: Mutex<Arc<Address>>,
    was_refused: AtomicBool,
}

impl Connector {
    /// `read` is called for each connection, so that passwords and certificates can rotate.
    pub fn new(read: impl Fn() -> anyhow::Result<Address> + Send + Sync + 'static) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            last: Mutex::new(Arc::new(read()?)),
            read: Box::new(read),
            was_refused: AtomicBool::new(false),
        }))
    }

    fn last(&self) -> MutexGuard<'_, Arc<Address>> {
        lock(&self.last)
    }

    /// What the operator should be told of the address.
    pub fn notes(&self) -> Vec<String> {
        self.last().notes.clone()
    }

    /// Whether any host has ever turned us down, even if another is still being waited for.
    pub fn was_refused(&self) -> bool {
        self.was_refused.load(Ordering::Relaxed)
    }

    pub async fn connect(&self) -> Result<ClientWrapper, DatabaseError> {
        let last = Arc::clone(&self.last());
        let mut fresh = (self.read)().unwrap_or_else(|error| {
            tracing::warn!(cause = format!("{error:#}"), "keeping the database's last settings");
            Address::clone(&last)
        });
        let is_last = |host: &Host| last.hosts.first().is_some_and(|it| (&it.name, it.port) == (&host.name, host.port));
        fresh.hosts.sort_by_key(|host| !is_last(host));
        let is_new = (&fresh.login, fresh.hosts.first()) != (&last.login, last.hosts.first());
        match self.connect_with(fresh).await {
            // A new password may reach its file before it reaches Postgres.
            Err(error @ DatabaseError::Refused(_)) if is_new => {
                self.connect_with(Address::clone(&last)).await.or(Err(error))
            }
            outcome => outcome,
        }
    }

    async fn connect_with(&self, mut address: Address) -> Result<ClientWrapper, DatabaseError> {
        let note = |error: &DatabaseError| {
            self.was_refused.fetch_or(matches!(error, DatabaseError::Refused(_)), Ordering::Relaxed);
        };
        let attempts =
            Vec::from_iter(address.hosts.iter().map(|host| connect_to_host(&address, host).inspect_err(note)));
        let (at, client) = first_success(attempts, HEAD_START).await.map_err(most_telling)?;
        address.hosts.swap(0, at);
        *self.last() = Arc::new(address);
        Ok(client)
    }
}

/// A refusal, if there is one, as that needs an operator.
fn most_telling(errors: Vec<DatabaseError>) -> DatabaseError {
    let error = errors.into_iter().max_by_key(|error| matches!(error, DatabaseError::Refused(_)));
    error.unwrap_or_else(|| DatabaseError::Unreachable("its name has no address".into()))
}

async fn connect_to_host(address: &Address, host: &Host) -> Result<ClientWrapper, DatabaseError> {
    let attempt = async {
        let places = match host.address {
            Some(ip) => vec![SocketAddr::new(ip, host.port)],
            None if host.is_socket() => return over_socket(address, host).await,
            None => lookup_host((host.name.as_str(), host.port)).await?.collect(),
        };
        let attempts = Vec::from_iter(places.into_iter().map(|place| over_tcp(address, host, place)));
        Ok(first_success(attempts, HEAD_START).await.map_err(most_telling)?.1)
    };
    timeout(address.connect_timeout, attempt).await.map_err(|_| DatabaseError::silent())?
}

async fn over_socket(address: &Address, host: &Host) -> Result<ClientWrapper, DatabaseError> {
    let stream = UnixStream::connect(format!("{}/.s.PGSQL.{}", host.name, host.port)).await?;
    if let Some(peer) = &address.peer
        && User::from_uid(stream.peer_cred()?.uid().into()).ok().flatten().is_none_or(|user| user.name != *peer)
    {
        return Err(DatabaseError::Refused("the server is not run by the user that requirepeer names".into()));
    }
    if_primary(log_in(address, host, stream, SslMode::Disable).await?).await
}

async fn over_tcp(address: &Address, host: &Host, place: SocketAddr) -> Result<ClientWrapper, DatabaseError> {
    let (mode, otherwise) = address.tls.modes;
    let client = match (log_in(address, host, dial(address, place).await?, mode).await, otherwise) {
        (Err(error), Some(mode)) if may_pass_without_tls(&error) => {
            let error = DatabaseError::from(error);
            let Ok(client) = log_in(address, host, dial(address, place).await?, mode).await else { return Err(error) };
            tracing::warn!(cause = %error, "connected to the database without TLS, which sslmode allows");
            client
        }
        (outcome, _) => outcome?,
    };
    if_primary(client).await
}

/// Not after a certificate that we turned down: that would make a wrong CA a way to plain text.
fn may_pass_without_tls(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || matches!(tls_cause(error), Some(rustls::Error::AlertReceived(_) | rustls::Error::PeerIncompatible(_)))
}

async fn dial(address: &Address, place: SocketAddr) -> std::io::Result<TcpStream> {
    let stream = TcpStream::connect(place).await?;
    stream.set_nodelay(true)?;
    let socket = socket2::SockRef::from(&stream);
    address.keepalive.iter().try_for_each(|keepalive| socket.set_tcp_keepalive(keepalive))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(address.user_timeout))?;
    Ok(stream)
}

async fn log_in<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    address: &Address,
    host: &Host,
    stream: S,
    mode: SslMode,
) -> Result<ClientWrapper, tokio_postgres::Error> {
    let mut login = address.login.clone();
    if let Some(password) = &host.password {
        login.password(password);
    }
    // rustls needs a well-formed name even where none is checked.
    let name = if ServerName::try_from(host.name.as_str()).is_ok() { &host.name } else { MALFORMED_NAME };
    let Ok(tls) = MakeTlsConnect::<S>::make_tls_connect(&mut address.tls.connector.clone(), name);
    let (client, connection) = login.ssl_mode(mode).connect_raw(stream, tls).await?;
    // Its error also reaches whoever is waiting for an answer.
    Ok(ClientWrapper::new(client, tokio::spawn(async { drop(connection.await) })))
}

async fn if_primary(client: ClientWrapper) -> Result<ClientWrapper, DatabaseError> {
    let is_writable = |it: &SimpleQueryMessage| matches!(it, SimpleQueryMessage::Row(row) if row.get(0) == Some("off"));
    if client.simple_query(GREETING).await?.iter().any(is_writable) {
        Ok(client)
    } else {
        Err(DatabaseError::standby())
    }
}
