//! How the values of flags are read.

use std::net::{SocketAddr, ToSocketAddrs};

use bytesize::ByteSize;

use crate::model::GROUP;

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

/// Lists are cut at commas, but `group:Sales, EMEA` and `CN=Ops,OU=Groups` are one name each. Adds `piece` to
/// the name `before` it if it belongs there, and says so.
pub fn rejoin(piece: &mut String, before: &mut String) -> bool {
    let goes_on = before.starts_with(GROUP) && piece.starts_with(' ') || before.contains('=') && piece.contains('=');
    let belongs = goes_on && !piece.trim_start().starts_with(GROUP);
    if belongs {
        *before += &format!(",{piece}");
    }
    belongs
}
