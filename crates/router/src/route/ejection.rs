//! Passes over a member that takes requests and keeps failing them, as a frozen process does.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use ringward_ring::OnUnavailable;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::config::{EjectionPolicy, NEVER};
use crate::http1::{Name, RequestHead};

/// The wait doubles until it is this many times the first.
const LONGEST_WAIT: u32 = 32;

/// Tells keys apart without keeping them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyHash(u64);

impl KeyHash {
    pub fn of(key: &[u8]) -> Self {
        Self(xxh3_64(key))
    }

    /// Stands for the key of a request that has none, so that one client's failing request moves no other
    /// client's session.
    pub fn of_keyless(head: &RequestHead, peer: IpAddr) -> Self {
        let peer = match peer {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => xxh3_64(&address.octets()),
        };
        let parts =
            head.fields.all(Name::Cookie).chain(head.fields.all(Name::ForwardedFor)).chain([head.target()]);
        Self(parts.fold(peer, |seed, part| xxh3_64_with_seed(part, seed)))
    }
}

/// One member's run of failures. A success starts a new one.
#[derive(Clone, Debug, Default)]
pub struct Ejection {
    failures: u32,
    /// While all failures are of one key, that key may be at fault, so the member keeps its other keys.
    only_key: Option<KeyHash>,
    wait: Duration,
    /// When one request may try the member again, if it is ejected.
    trial_at: Option<Instant>,
}

impl Ejection {
    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn concerns_one_key(&self) -> bool {
        self.only_key.is_some()
    }

    pub fn is_ejected(&self) -> bool {
        self.trial_at.is_some()
    }

    pub fn applies_to(&self, key: KeyHash) -> bool {
        self.is_ejected() && self.only_key.is_none_or(|only| only == key)
    }

    pub fn is_trial_due(&self, now: Instant) -> bool {
        self.trial_at.is_some_and(|at| at <= now)
    }

    /// Counts a failure, and says whether the member has failed often enough to be ejected.
    pub fn fail(&mut self, key: KeyHash, policy: &EjectionPolicy) -> bool {
        if self.failures == 0 {
            self.only_key = Some(key);
        } else if self.only_key.take_if(|only| *only != key).is_some() {
            // Ejecting it for all keys is a new decision.
            self.trial_at = None;
        }
        self.failures = self.failures.saturating_add(1);
        !self.is_ejected() && policy.failures > 0 && self.failures >= policy.failures
    }

    /// Ejects the member, or holds others back while one request tries it. Returns the time to the next trial.
    pub fn start_wait(&mut self, now: Instant, policy: &EjectionPolicy) -> Duration {
        let first = policy.wait.min(NEVER);
        self.wait = (self.wait * 2).clamp(first, first * LONGEST_WAIT);
        self.trial_at = Some(now + self.wait);
        self.wait
    }

    /// Lets requests in again, and says whether they were kept out. The run goes on until a success.
    pub fn readmit(&mut self) -> bool {
        self.trial_at.take().is_some()
    }
}

/// How many of a ring's `ready` members may be ejected at once. When more fail, the cause is likely one that
/// all share, and the rest would only be overloaded too.
pub fn most_ejected(ready: usize, on_unavailable: OnUnavailable, policy: &EjectionPolicy) -> usize {
    if on_unavailable != OnUnavailable::Failover || policy.max_percent == 0 {
        return 0;
    }
    (ready * usize::from(policy.max_percent) / 100).max(1).min(ready.saturating_sub(1))
}
