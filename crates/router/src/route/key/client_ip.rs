//! The address of the client behind any proxies.

use std::net::{IpAddr, SocketAddr};

use ringward_ring::Network;

use crate::http1::{Fields, Name};

/// Each proxy appends the address that it got the request from, and a client can put anything before those.
/// So the list is read from its end, for as long as the sender of the next entry is trusted.
pub fn client_ip(fields: &Fields, peer: IpAddr, trusted: &[Network]) -> IpAddr {
    let is_trusted = |address: IpAddr| trusted.iter().any(|network| network.contains(address));
    let mut client = peer.to_canonical();
    if !is_trusted(client) {
        return client;
    }
    let lines: Vec<_> = fields.all(Name::ForwardedFor).collect();
    let entries = lines.into_iter().rev().flat_map(|line| line.rsplit(|byte| *byte == b','));
    for address in entries.map(<[u8]>::trim_ascii).filter(|entry| !entry.is_empty()).map_while(parse) {
        client = address;
        if !is_trusted(client) {
            break;
        }
    }
    client
}

/// Some load balancers add the port, or brackets.
fn parse(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?;
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let address = bare.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}
