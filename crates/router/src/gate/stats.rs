//! What a member sidecar counts of handovers.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::Histogram;

const SECONDS: [f64; 12] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];

pub struct GateStats {
    /// How long requests were held until this pod had their slot.
    pub pauses: Histogram,
    pub releases: Histogram,
    pub calls_ok: Counter,
    pub calls_failed: Counter,
    pub cut_requests: Counter,
}

impl Default for GateStats {
    fn default() -> Self {
        Self {
            pauses: Histogram::new(SECONDS),
            releases: Histogram::new(SECONDS),
            calls_ok: Counter::default(),
            calls_failed: Counter::default(),
            cut_requests: Counter::default(),
        }
    }
}
