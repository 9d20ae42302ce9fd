//! An entry of `trustedProxies`.

use std::net::IpAddr;

use ipnet::IpNet;

/// A range of IP addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Network(IpNet);

impl Network {
    /// Reads `10.0.0.0/8`, `fd00::/8` or a single address.
    pub fn parse(text: &str) -> Option<Self> {
        // The standard library refuses leading zeros, which some programs read as octal.
        let address: IpAddr = text.split('/').next()?.parse().ok()?;
        let network = if text.contains('/') { text.parse::<IpNet>().ok()?.trunc() } else { address.into() };
        // Addresses are compared in their canonical form, so `::ffff:10.0.0.1` could never match.
        (address == address.to_canonical()).then_some(Self(network))
    }

    /// Whether the address is in the range.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}
