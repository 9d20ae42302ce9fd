//! Folds a burst of changes into few writes, without delaying a change that comes alone.

use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

const SHORTEST_PAUSE: Duration = Duration::from_millis(25);
/// Leaves half of the two seconds in which a damaged ConfigMap is to be restored.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// With no news for this long, a burst is over, and the pause ends early.
const LULL: Duration = Duration::from_millis(100);

/// After each write comes a pause, which doubles for as long as changes pile up during it.
pub(super) struct Pacer {
    pause: Duration,
    resume_at: Instant,
    /// This pass had to wait for the pause to end.
    held_back: bool,
}

impl Pacer {
    pub fn new() -> Self {
        Self { pause: SHORTEST_PAUSE, resume_at: Instant::now(), held_back: false }
    }

    /// Waits until the pause ends or `bell` falls silent.
    pub async fn wait(&mut self, bell: &Notify) {
        self.held_back = self.resume_at > Instant::now();
        while Instant::now() < self.resume_at {
            if timeout_at(self.resume_at.min(Instant::now() + LULL), bell.notified()).await.is_err() {
                break;
            }
        }
    }

    /// Records a write that covered this many changes.
    pub fn wrote(&mut self, changes: usize) {
        // On a busy API server the pause is over before the status is written; that is a burst too.
        let in_burst = changes > 2 || (changes > 1 && self.held_back);
        self.pause = if in_burst { (self.pause * 2).min(LONGEST_PAUSE) } else { SHORTEST_PAUSE };
        self.resume_at = Instant::now() + self.pause;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_change_that_comes_alone_does_not_wait() {
        let mut pacer = Pacer::new();
        pacer.wait(&Notify::new()).await;
        assert!(!pacer.held_back);
        pacer.wrote(1);
        assert_eq!(pacer.pause, SHORTEST_PAUSE);
    }

    #[tokio::test]
    async fn a_pause_ends_early_once_the_burst_is_over() {
        let mut pacer = Pacer { resume_at: Instant::now() + Duration::from_secs(3600), ..Pacer::new() };
        tokio::time::timeout(Duration::from_secs(30), pacer.wait(&Notify::new())).await.expect("it ends");
    }

    #[test]
    fn a_thousand_changes_in_ten_seconds_take_few_writes_and_then_the_pause_is_short_again() {
        let mut pacer = Pacer { held_back: true, ..Pacer::new() };
        let (mut left, mut writes) = (1000_usize, 0);
        while left > 0 {
            let piled_up = pacer.pause.as_millis() as usize / 10;
            pacer.wrote(piled_up);
            assert!(pacer.pause <= LONGEST_PAUSE);
            left = left.saturating_sub(piled_up);
            writes += 1;
        }
        assert!(writes <= 16, "{writes} writes");
        pacer.wrote(1);
        assert_eq!(pacer.pause, SHORTEST_PAUSE);
    }
}
