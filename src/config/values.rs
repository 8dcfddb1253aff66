//! How the values of flags are read.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use bytesize::ByteSize;
use http::Uri;
use ipnet::IpNet;

use crate::model::GROUP;

/// An http or https address with an optional path.
#[derive(Clone, Debug)]
pub struct HttpUrl {
    pub tls: bool,
    pub authority: http::uri::Authority,
    /// Empty, or starts with a slash; never ends with one.
    pub path: String,
}

impl HttpUrl {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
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

pub fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    address.ok_or("expected host:port, such as 127.0.0.1:8080 or 0.0.0.0:8080")
}

pub fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.as_u64());
    bytes.filter(|&bytes| bytes > 0).ok_or("expected a size above zero, such as 64MiB or 500kB")
}

pub fn prefix(text: &str) -> Result<String, &'static str> {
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

/// A URL that is fetched as it is.
pub fn web_address(text: &str) -> Result<String, &'static str> {
    let uri = text.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    uri.map(|_| text.to_owned()).ok_or("expected an http or https URL")
}

/// A hundred years.
pub const MAX_DURATION: Duration = Duration::from_secs(3_155_760_000);

/// Seconds, or a time as people write it: `90m`, `7d`, `1h 30m`, `2 Weeks`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    // humantime reads a bare M as months, and people mean minutes by it as often.
    let ambiguous = text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M");
    let parsed = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&text.to_ascii_lowercase()).ok().filter(|_| !ambiguous),
    };
    parsed
        .filter(|time| (Duration::from_millis(1)..=MAX_DURATION).contains(time))
        .ok_or("expected a time such as 90s, 15m or 7d")
}

/// So many in so long.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub count: i64,
    pub window: Duration,
}

impl std::str::FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(count, window): (&str, &str)| {
            let window = duration(window).or_else(|_| duration(&format!("1{}", window.trim()))).ok()?;
            Some(Self { count: count.trim().parse::<u32>().ok().filter(|&count| count > 0)?.into(), window })
        };
        text.split_once('/').and_then(parse).ok_or("expected a count and a time, such as 100/15m")
    }
}

/// An address, or a range such as `10.0.0.0/8`.
pub fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "expected an address or a range such as 10.0.0.0/8")
}

/// Lists are cut at commas, but `group:Sales, EMEA` and `CN=Ops,OU=Groups` are one name each. Adds `piece` to
/// the name `before` it if it belongs there, and says so.
#[expect(clippy::ptr_arg, reason = "the signature that `Vec::dedup_by` asks for")]
pub fn rejoin(piece: &mut String, before: &mut String) -> bool {
    let goes_on = before.starts_with(GROUP) && piece.starts_with(' ') || before.contains('=') && piece.contains('=');
    let belongs = goes_on && !piece.trim_start().starts_with(GROUP);
    if belongs {
        *before += &format!(",{piece}");
    }
    belongs
}

pub fn login_url(text: &str) -> Result<String, &'static str> {
    let is_address = ["/", "https://", "http://"].iter().any(|start| text.starts_with(start));
    is_address.then(|| text.to_owned()).ok_or("expected a path or URL; {return} in it stands for the way back")
}
