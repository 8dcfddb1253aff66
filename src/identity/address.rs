//! The client's address, from behind the proxies that the operator trusts.

use std::cell::RefCell;
use std::net::{IpAddr, SocketAddr};

use http::header::FORWARDED;
use http::{HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

thread_local! {
    /// With its text. Most requests come from the same few.
    static LAST_PEER: RefCell<(Option<IpAddr>, String)> = RefCell::default();
}

/// Walks `X-Forwarded-For` back from our own peer, for as long as the hop that wrote it is trusted.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let mut hops =
        headers.get_all(FORWARDED_FOR).iter().rev().flat_map(|list| list.as_bytes().rsplit(|&byte| byte == b','));
    let mut client = peer.to_canonical();
    while trusted.iter().any(|network| network.contains(&client)) {
        let Some(hop) = hops.next().and_then(parse) else { break };
        client = hop.to_canonical();
    }
    client
}

/// Appends our peer, as a backend that trusts us believes the last entry. `Forwarded` is added to only if it is there.
pub fn add_hop(peer: IpAddr, headers: &mut HeaderMap) {
    let peer = peer.to_canonical();
    if headers.contains_key(FORWARDED) {
        let hop = if peer.is_ipv4() { format!("for={peer}") } else { format!("for=\"[{peer}]\"") };
        append(headers, FORWARDED, &hop);
    }
    LAST_PEER.with_borrow_mut(|(last, text)| {
        if last.replace(peer) != Some(peer) {
            *text = peer.to_string();
        }
        append(headers, FORWARDED_FOR, text);
    });
}

fn append(headers: &mut HeaderMap, name: HeaderName, hop: &str) {
    let mut list = Vec::new();
    for earlier in headers.get_all(&name).iter().filter(|earlier| !earlier.is_empty()) {
        list.extend([earlier.as_bytes(), b", "].into_iter().flatten());
    }
    let list = if list.is_empty() { hop.try_into() } else { HeaderValue::try_from([&list, hop.as_bytes()].concat()) };
    // Each part is a valid value already.
    if let Ok(list) = list {
        headers.insert(name, list);
    }
}

/// Azure's gateways add the port.
fn parse(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|with_port| with_port.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_hops_are_believed() {
        let table: [(&str, &[&str], &str); 7] = [
            ("192.0.2.1", &["198.51.100.7"], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("10.0.0.1", &["203.0.113.9, 198.51.100.7"], "198.51.100.7"),
            ("::ffff:10.0.0.1", &["203.0.113.9", "198.51.100.7:4711, 10.0.0.2"], "198.51.100.7"),
            ("10.0.0.1", &["[2001:db8::1]:443"], "2001:db8::1"),
            ("10.0.0.1", &["198.51.100.7, unknown"], "10.0.0.1"),
            ("10.0.0.1", &["é, 198.51.100.7"], "198.51.100.7"),
        ];
        for (peer, lines, expected) in table {
            let mut headers = HeaderMap::new();
            for line in lines {
                headers.append("x-forwarded-for", http::HeaderValue::from_bytes(line.as_bytes()).unwrap());
            }
            let client = client_address(peer.parse().unwrap(), &headers, &["10.0.0.0/8".parse().unwrap()]);
            assert_eq!(client.to_string(), expected, "{lines:?}");
        }
    }
}
