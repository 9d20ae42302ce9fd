//! Claims and renews a pod's Lease, and knows for how long that lets the sidecar serve.

use std::time::Duration;

use crate::{Claim, Lease, Report};

/// A Lease is renewed this many times within its duration, so that a few failures in a row do no harm.
const RENEWALS: u32 = 6;

/// What to ask of the API server. No other follows until this one is answered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LeaseRequest {
    /// Read the Lease.
    Read,
    /// Replace this version of it.
    Write(Lease),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Keeper {
    /// Names this run of the sidecar.
    id: String,
    /// As it was last read or written; `None` after a failure.
    known: Option<Lease>,
    /// Whether the request that is under way is a write.
    asking: Option<bool>,
    /// When the latest request was sent.
    pub asked_at: Duration,
    /// When the last write that is known to have succeeded was sent.
    renewed_at: Duration,
    /// The soonest that any write which the Lease may hold lets the sidecar serve until.
    expires_at: Option<Duration>,
    /// No answer came to the last write. It may yet land, and `expires_at` allows for it, until another succeeds.
    has_unanswered_write: bool,
    /// This run's claim is in the Lease, which shuts out any write that an earlier run left on its way.
    is_claimed: bool,
    /// Another run may have served before this one.
    pub had_predecessor: bool,
    pub has_been_read: bool,
    /// The oldest ring to act on.
    pub floor: u64,
    /// What the Lease is known to have acknowledged.
    pub released: u64,
}

impl Keeper {
    pub fn new(id: String) -> Self {
        Self {
            id,
            known: None,
            asking: None,
            asked_at: Duration::ZERO,
            renewed_at: Duration::ZERO,
            expires_at: None,
            has_unanswered_write: false,
            is_claimed: false,
            had_predecessor: false,
            has_been_read: false,
            floor: 0,
            released: 0,
        }
    }

    pub fn is_claimed(&self) -> bool {
        self.is_claimed
    }

    pub fn expires_at(&self) -> Option<Duration> {
        self.expires_at
    }

    pub fn has_expired(&self, now: Duration) -> bool {
        self.expires_at.is_some_and(|at| now >= at)
    }

    /// Reads the Lease again, since it may have been replaced.
    pub fn doubt(&mut self) {
        self.known = None;
    }

    /// When the Lease must be written although nothing else has changed.
    pub fn renewal_due(&self) -> Option<Duration> {
        let seconds = self.known.as_ref().filter(|_| self.asking.is_none())?.report.takeover_seconds?;
        Some(self.renewed_at + Duration::from_secs(seconds.into()) / RENEWALS)
    }

    pub fn own_claim(&self) -> Claim {
        Claim::Sidecar(self.id.clone())
    }

    /// What it takes for the Lease to say `wanted`. A new generation alone is worth a write only if `insists`.
    pub fn request(&mut self, wanted: Report, insists: bool, now: Duration) -> Option<LeaseRequest> {
        if self.asking.is_some() {
            return None;
        }
        let Some(known) = &self.known else {
            (self.asking, self.asked_at) = (Some(false), now);
            return Some(LeaseRequest::Read);
        };
        let generation = if insists { wanted.generation } else { known.report.generation };
        if known.report == (Report { generation, ..wanted.clone() })
            && !self.has_unanswered_write
            && self.renewal_due().is_none_or(|due| now < due)
        {
            return None;
        }
        // The write may land although no answer comes, so its duration counts from now on.
        self.expires_at = [self.expires_at, expiry(&wanted, now)].into_iter().flatten().min();
        (self.asking, self.asked_at) = (Some(true), now);
        Some(LeaseRequest::Write(Lease { version: known.version.clone(), report: wanted }))
    }

    /// Takes the Lease as it is after the request; `None` if that failed.
    pub fn answer(&mut self, lease: Option<Lease>, ring: &str) {
        let Some(is_write) = self.asking.take() else { return };
        if is_write {
            self.has_unanswered_write = lease.is_none();
        }
        self.known = lease;
        let Some(Lease { report, .. }) = &self.known else { return };
        self.is_claimed = report.claim == self.own_claim();
        self.had_predecessor |= !self.has_been_read && report.claim != Claim::New;
        self.has_been_read = true;
        if report.ring == ring {
            self.floor = self.floor.max(report.generation);
            self.released = self.released.max(report.released);
        }
        if is_write {
            (self.renewed_at, self.expires_at) = (self.asked_at, expiry(report, self.asked_at));
        }
    }
}

/// The operator waits the whole duration from a later moment. The last third is for clocks that run unevenly, and
/// for the app to notice that its requests were cut.
fn expiry(report: &Report, sent_at: Duration) -> Option<Duration> {
    report.takeover_seconds.map(|seconds| sent_at + Duration::from_secs(seconds.into()) * 2 / 3)
}
