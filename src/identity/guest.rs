//! A caller on the guest port, who is nobody whatever they send.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::COOKIE;
use ipnet::IpNet;

use super::address::client_address;
use crate::http::headers::cookies_of;
use crate::model::Caller;

/// What a page needs. Any other header could travel on to the backend, which may take it for an identity.
const KEPT: [&str; 6] =
    ["host", "origin", "sec-fetch-site", "x-forwarded-host", "x-forwarded-prefix", "x-forwarded-proto"];

/// Also removes from the request all that could name someone.
pub fn identify_guest(headers: &mut HeaderMap, peer: Option<IpAddr>, trusted: &[IpNet]) -> Caller {
    let address = peer.map(|peer| client_address(peer, headers, trusted));
    let cookies = headers.get_all(COOKIE).iter().filter_map(|line| Some((COOKIE, cookies_of(line, true)?)));
    let kept = headers.iter().filter(|(name, _)| KEPT.contains(&name.as_str()));
    *headers = kept.map(|(name, value)| (name.clone(), value.clone())).chain(cookies).collect();
    Caller { address, is_on_guest_port: true, ..Caller::default() }
}
