//! How long to wait after a failure.

use std::time::{Duration, Instant};

const FIRST: Duration = Duration::from_millis(100);
/// After an outage a watch may wait twice, to reconnect and then to list again. Both waits together must
/// leave most of the ten seconds in which routers are to follow changes again.
const LONGEST: Duration = Duration::from_secs(2);
const REMIND_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Backoff {
    failures: u32,
    logged_at: Option<Instant>,
}

impl Backoff {
    /// Doubles with each call, and is jittered so that many waiters do not return together.
    pub fn next_wait(&mut self) -> Duration {
        let ceiling = FIRST.saturating_mul(2_u32.saturating_pow(self.failures)).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        ceiling.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    /// True for the first of a run of failures, and now and then while it lasts.
    pub fn should_log(&mut self) -> bool {
        let due = self.logged_at.is_none_or(|at| at.elapsed() >= REMIND_EVERY);
        if due {
            self.logged_at = Some(Instant::now());
        }
        due
    }

    pub fn reset(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_grow_to_a_cap_and_start_again_after_a_success() {
        let mut backoff = Backoff::default();
        let waits: Vec<_> = (0..100).map(|_| backoff.next_wait()).collect();
        assert!(waits[0] <= FIRST);
        assert!(waits[10..].iter().all(|wait| (LONGEST / 2..=LONGEST).contains(wait)));
        assert!(waits[10..].iter().any(|wait| *wait != waits[10]));
        backoff.reset();
        assert!(backoff.next_wait() <= FIRST);
    }
}
