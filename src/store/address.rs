//! Where a Postgres is and how to reach it, read as libpq reads it.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::percent_decode_str;
use regex::bytes::{Captures, RegexBuilder};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::{Trust, connector};

/// The parameters that tokio-postgres does not know, or knows only in part.
const TLS_KEYS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];
type TlsSettings = HashMap<String, String>;

#[derive(Clone)]
pub struct Address {
    pub config: tokio_postgres::Config,
    pub tls: MakeRustlsConnect,
}

impl Address {
    /// Reads a URL or a key=value string. The error never repeats it, as it holds a password.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let is_url = text.starts_with("postgres://") || text.starts_with("postgresql://");
        let (rest, tls) = if is_url { split_url(text)? } else { split_pairs(text)? };
        let config: tokio_postgres::Config = rest.parse().map_err(|_| {
            anyhow!(
                "the database URL is neither postgres://user:password@host:5432/database nor \
                 host=… user=… dbname=…, or it has an unknown parameter"
            )
        })?;
        ensure!(!config.get_hosts().is_empty(), "the database URL names no host");
        Self::new(config, &tls)
    }

    pub fn without_tls(config: tokio_postgres::Config) -> Result<Self> {
        Self::new(config, &TlsSettings::from([("sslmode".into(), "disable".into())]))
    }

    fn new(mut config: tokio_postgres::Config, settings: &TlsSettings) -> Result<Self> {
        let setting = |key: &str| {
            let from_environment = || std::env::var(format!("PG{}", key.to_uppercase())).ok();
            settings.get(key).cloned().or_else(from_environment).filter(|value| !value.is_empty())
        };
        let in_home = std::env::home_dir().map(|home| home.join(".postgresql/root.crt")).filter(|file| file.exists());
        let roots = setting("sslrootcert").map(PathBuf::from).or(in_home);
        let system = roots.as_ref().is_some_and(|roots| roots.as_os_str() == "system");
        let mode = setting("sslmode").unwrap_or_else(|| if system { "verify-full" } else { "prefer" }.into());
        let trust = match (mode.as_str(), roots) {
            ("disable", _) | ("allow" | "prefer" | "require", None) => Trust::Anyone,
            ("verify-full", _) if system => Trust::Signed { roots: None, for_host: true },
            _ if system => bail!("sslrootcert=system needs sslmode=verify-full"),
            ("verify-ca" | "verify-full", None) => bail!("sslmode={mode} needs sslrootcert=FILE or sslrootcert=system"),
            ("allow" | "prefer" | "require" | "verify-ca" | "verify-full", roots) => {
                Trust::Signed { roots, for_host: mode == "verify-full" }
            }
            _ => bail!("sslmode must be disable, allow, prefer, require, verify-ca or verify-full"),
        };
        let only_sockets = config.get_hosts().iter().all(|host| matches!(host, Host::Unix(_)));
        config.ssl_mode(match mode.as_str() {
            _ if only_sockets => SslMode::Disable,
            "disable" => SslMode::Disable,
            "allow" | "prefer" => SslMode::Prefer,
            _ => SslMode::Require,
        });
        let own = match (setting("sslcert"), setting("sslkey")) {
            (Some(certificate), Some(key)) => Some((certificate, key)),
            (None, None) => None,
            _ => bail!("sslcert and sslkey go together"),
        };
        // A standby may not have heard of a revocation yet.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        if config.get_application_name().is_none() {
            config.application_name("share-proxy");
        }
        Ok(Self { config, tls: connector(trust, own).context("cannot set up TLS for the database")? })
    }
}

fn split_url(url: &str) -> Result<(String, TlsSettings)> {
    // A password may hold a bare `?`.
    let (credentials, rest) = url.split_at(url.find('@').unwrap_or(0));
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    ensure!(
        rest.matches('@').count() <= 1 && credentials.matches('/').count() <= 2,
        "in the database URL, write @ as %40 and / as %2F wherever they are part of a name or password"
    );
    let (mut others, mut tls) = (Vec::new(), TlsSettings::new());
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').filter(|(key, _)| TLS_KEYS.contains(key)) {
            Some((key, value)) => drop(tls.insert(key.into(), percent_decode_str(value).decode_utf8_lossy().into())),
            None => others.push(pair),
        }
    }
    Ok((format!("{credentials}{place}?{}", others.join("&")), tls))
}

fn split_pairs(text: &str) -> Result<(String, TlsSettings)> {
    let pair = RegexBuilder::new(r"(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s\\]|\\.)*))").unicode(false).build()?;
    let mut tls = TlsSettings::new();
    let rest = pair.replace_all(text.as_bytes(), |found: &Captures<'_>| {
        let key = String::from_utf8_lossy(&found[1]);
        if !TLS_KEYS.contains(&&*key) {
            return found[0].to_vec();
        }
        let value = found.get(2).or(found.get(3)).map_or(&[][..], |value| value.as_bytes());
        tls.insert(key.into(), String::from_utf8_lossy(value).replace(r"\'", "'").replace(r"\ ", " "));
        Vec::new()
    });
    Ok((String::from_utf8(rest.into_owned())?, tls))
}
