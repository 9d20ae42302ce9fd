//! What the operator knows of a pod.

use crate::{Claim, Lease, Report};

/// Anything here may be out of date, except that a pod which is [`Phase::Gone`] must really be.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pod {
    /// Its name, which is its member's.
    pub name: String,
    /// Its UID.
    pub uid: String,
    /// Whether it still runs.
    pub phase: Phase,
    /// Its Lease, if it has one.
    pub lease: Option<Lease>,
}

/// Whether a pod still runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    /// It is not known to be stopping.
    Running,
    /// It is being deleted, or the cache has lost it.
    Terminating,
    /// Its phase is `Succeeded` or `Failed`, or a live read no longer finds its UID.
    Gone,
}

impl Pod {
    /// What its Lease says about this ring.
    pub fn report(&self, ring: &str) -> Option<&Report> {
        self.lease.as_ref().map(|lease| &lease.report).filter(|report| report.ring == ring)
    }

    /// Whether its sidecar has said that it enforces this ring.
    pub fn enforces(&self, ring: &str) -> bool {
        self.report(ring).is_some_and(|report| matches!(report.claim, Claim::Sidecar(_)))
    }

    /// Whether it was silent for too long. Its member must leave the ring.
    pub fn is_revoked(&self, ring: &str) -> bool {
        self.report(ring).is_some_and(|report| report.claim == Claim::Revoked)
    }
}
