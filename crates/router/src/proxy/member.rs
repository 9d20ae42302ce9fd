//! A member as all workers see it.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use ringward_ring::Protocol;

use super::stats::{MemberStats, RingStats};
use crate::outbound::Endpoint;
use crate::route::{Ejection, Facts, Health, escape};

/// One member at one address in one state. Any change makes a new `Member`, which leaves the old one's
/// connections and health behind: the address may be another pod's by now.
pub struct Member {
    pub name: String,
    /// The name as it stands in a header.
    pub(super) escaped_name: String,
    pub endpoint: Endpoint,
    pub ready: bool,
    /// This router is the member's sidecar, and the endpoint is its app.
    pub is_app: bool,
    pub(super) http2: bool,
    pub stats: Arc<MemberStats>,
    pub(super) ring_stats: Arc<RingStats>,
    ejection: Mutex<Ejection>,
    /// It has answered in the version of HTTP that is not its own, as gRPC or an upgrade can demand.
    speaks_both: AtomicBool,
    /// Spares the requests to a sound member the lock.
    is_failing: AtomicBool,
}

impl Member {
    /// The member for `listed`, given the one that had its name before. `app` is where its app is, if this
    /// router is its sidecar.
    pub(super) fn next(
        last: Option<&Arc<Self>>,
        listed: &ringward_ring::Member,
        app: Option<SocketAddr>,
        ring_stats: &Arc<RingStats>,
    ) -> Arc<Self> {
        let (ready, http2) = (listed.is_ready(), listed.protocol == Protocol::Http2);
        let app = app.map(|app| app.to_string());
        let address = app.as_ref().unwrap_or(&listed.address);
        if let Some(last) = last
            && (&last.endpoint.address, last.ready, last.http2) == (address, ready, http2)
        {
            return last.clone();
        }
        let endpoint = Endpoint::new(address, last.map(|last| &last.endpoint));
        Arc::new(Self {
            name: listed.name.clone(),
            escaped_name: escape(&listed.name).to_string(),
            endpoint: if app.is_some() { endpoint.without_tls() } else { endpoint },
            is_app: app.is_some(),
            ready,
            http2,
            stats: last.map(|last| last.stats.clone()).unwrap_or_default(),
            ring_stats: ring_stats.clone(),
            ejection: Mutex::default(),
            speaks_both: AtomicBool::new(false),
            is_failing: AtomicBool::new(false),
        })
    }

    /// An upgrade exists only in HTTP/1.1, and gRPC only in HTTP/2.
    #[inline]
    pub(super) fn gets_http2(&self, facts: &Facts) -> bool {
        (self.http2 || facts.grpc) && !facts.upgrade
    }

    pub(super) fn is_known_to_speak(&self, http2: bool) -> bool {
        http2 == self.http2 || self.speaks_both.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_spoken(&self, http2: bool) {
        self.endpoint.note_life();
        if http2 != self.http2 {
            self.speaks_both.store(true, Relaxed);
        }
    }

    pub fn is_reachable(&self) -> bool {
        self.ready && self.endpoint.health() == Health::Reachable
    }

    pub(super) fn is_failing_now(&self) -> bool {
        self.endpoint.health() != Health::Reachable || self.is_ejected()
    }

    pub fn is_ejected(&self) -> bool {
        self.is_failing() && self.with_ejection(|ejection| ejection.is_ejected())
    }

    /// Whether it has failed a request since its last success.
    #[inline]
    pub(super) fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }

    #[cold]
    pub(super) fn with_ejection<T>(&self, action: impl FnOnce(&mut Ejection) -> T) -> T {
        let mut ejection = self.ejection.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = action(&mut ejection);
        self.is_failing.store(ejection.failures() > 0, Relaxed);
        outcome
    }
}
