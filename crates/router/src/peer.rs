//! A member as something to connect to.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use http::HeaderValue;
use ringward_ring::{Member, Protocol};

use crate::proxy::header_text;
use crate::stats::{MemberStats, RingStats};

/// One member at one address in one state. Any change makes a new `Peer`, which leaves the old one's
/// connections and health behind: the address may be another pod's by now.
pub struct Peer {
    pub name: String,
    pub name_header: HeaderValue,
    pub address: String,
    pub ready: bool,
    pub http2: bool,
    pub stats: Arc<MemberStats>,
    pub ring_stats: Arc<RingStats>,
    health: AtomicU8,
}

/// What this router last saw when it tried to reach a member.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Reachable,
    /// It says no at once, so trying again costs little.
    Refusing,
    /// It does not answer, so trying again costs a timeout.
    Silent,
}

impl Peer {
    /// The peer for `member`, given the one that had its name before.
    pub fn succeed(last: Option<&Arc<Peer>>, member: &Member, ring_stats: &Arc<RingStats>) -> Arc<Peer> {
        let (ready, http2) = (member.is_ready(), member.protocol == Protocol::Http2);
        if let Some(last) = last
            && (&last.address, last.ready, last.http2) == (&member.address, ready, http2)
        {
            return last.clone();
        }
        Arc::new(Peer {
            name: member.name.clone(),
            name_header: header_text::name(&member.name),
            address: member.address.clone(),
            ready,
            http2,
            stats: last.map(|last| last.stats.clone()).unwrap_or_default(),
            ring_stats: ring_stats.clone(),
            health: AtomicU8::new(Health::Reachable as u8),
        })
    }

    pub fn health(&self) -> Health {
        Health::from_stored(self.health.load(Relaxed))
    }

    /// Gives back the health that it had.
    pub fn set_health(&self, health: Health) -> Health {
        Health::from_stored(self.health.swap(health as u8, Relaxed))
    }

    pub fn is_usable(&self) -> bool {
        self.ready && self.health() == Health::Reachable
    }
}

impl Health {
    fn from_stored(stored: u8) -> Self {
        match stored {
            0 => Health::Reachable,
            1 => Health::Refusing,
            _ => Health::Silent,
        }
    }
}
