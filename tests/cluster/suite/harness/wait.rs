//! Waiting on conditions.

use std::time::Duration;

/// Long enough for a rollout on a machine with two busy cores.
const PATIENCE: Duration = Duration::from_secs(150);

/// Polls until `check` gives a value. `what` completes "timed out waiting for".
pub async fn eventually<T>(what: &str, check: impl AsyncFnMut() -> Option<T>) -> T {
    within(PATIENCE, what, check).await
}

/// Like [`eventually`], for a promise that has a deadline.
pub async fn within<T>(limit: Duration, what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let poll = async {
        // Quick at first, for what is timed; then slower, to leave the cores to the cluster.
        let mut pause = Duration::from_millis(20);
        loop {
            if let Some(value) = check().await {
                return value;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 5 / 4).min(Duration::from_millis(300));
        }
    };
    let outcome = tokio::time::timeout(limit, poll).await;
    outcome.unwrap_or_else(|_| panic!("timed out after {limit:?} waiting for {what}"))
}
