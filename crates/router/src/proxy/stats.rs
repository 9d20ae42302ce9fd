//! Counters that the request path adds to. They are plain atomics held by the member they describe, so
//! that counting needs no lookup, and a departed member takes its series with it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use http::StatusCode;

use crate::route::Code;

/// Upper bounds of the latency histogram, in microseconds.
pub const LATENCY_BOUNDS: [u64; 13] = [
    500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000,
    60_000_000,
];

#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    /// Adds `amount` unless that would pass `most`.
    pub fn add_within(&self, amount: u64, most: u64) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |count| Some(count + amount).filter(|sum| *sum <= most)).is_ok()
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub struct ErrorCounts([Count; Code::ALL.len()]);

impl ErrorCounts {
    pub fn add(&self, code: Code) {
        self.0[code as usize].add(1);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Code, u64)> {
        Code::ALL.into_iter().map(|code| (code, self.0[code as usize].get()))
    }
}

#[derive(Default)]
pub struct MemberStats {
    /// Responses by class, from 1xx to 5xx.
    pub responses: [Count; 5],
    pub latency: [Count; LATENCY_BOUNDS.len() + 1],
    pub latency_micros: Count,
    /// Requests that this router has chosen the member for, and balances by.
    pub in_flight: Count,
    /// Requests that its own sidecar delivers as it was told.
    pub(super) told_in_flight: Count,
    pub errors: ErrorCounts,
    /// Requests for this member's keys that another answered because it was unavailable.
    pub failovers: Count,
    /// Requests for this member's keys that another answered because it was at its load bound.
    pub spills: Count,
    pub retries: Count,
    pub ejections: Count,
    pub streams_moved: Count,
    /// The load of the requests that this router chose the member for, in a ring that is rebalanced.
    pub load: Count,
    /// Responses of this sidecar's app with an `X-Ring-Cost` that is missing or cannot be read.
    pub bad_costs: Count,
    /// Requests that would come here under the main settings, and under the trial's.
    pub trial: [Count; 2],
}

impl MemberStats {
    pub fn record_response(&self, status: StatusCode, latency: Duration) {
        self.responses[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].add(1);
        let micros = latency.as_micros() as u64;
        self.latency[LATENCY_BOUNDS.iter().take_while(|bound| micros > **bound).count()].add(1);
        self.latency_micros.add(micros);
    }

    pub fn open_requests(&self) -> u64 {
        self.in_flight.get() + self.told_in_flight.get()
    }

    pub fn requests(&self) -> u64 {
        self.responses.iter().map(Count::get).sum()
    }
}

#[derive(Default)]
pub struct RingStats {
    pub in_flight: Count,
    /// Errors that concern no one member.
    pub errors: ErrorCounts,
    pub trial_moved: Count,
    /// The latest response came from a member sidecar.
    pub(super) has_sidecars: AtomicBool,
}

#[derive(Default)]
pub struct RouterStats {
    /// Errors that concern no one ring.
    pub errors: ErrorCounts,
    /// Open connections from callers, by worker.
    pub connections: Vec<Count>,
    pub connections_refused: Count,
    /// Requests held under `wait`.
    pub waiting: Count,
    /// Requests whose callers have gone, and whose answers are waited for.
    pub lingering: Count,
    /// What is taken of the budget for sending large bodies again.
    pub replay_bytes: Count,
    /// What is taken of the budget for reading bodies to find their keys.
    pub key_body_bytes: Count,
}

impl RouterStats {
    pub fn open_connections(&self) -> u64 {
        self.connections.iter().map(Count::get).sum()
    }
}
