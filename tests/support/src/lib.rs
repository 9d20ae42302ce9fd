//! Processes, members and clients for the black-box tests of Ringward.

mod client;
mod member;
mod memory;
mod metrics;
mod process;
mod raw;
mod ring;
mod router;

use std::time::Duration;

pub use client::{Answer, Client, TestBody, body, streamed_body};
pub use member::{Member, Port, whoami};
pub use memory::peak_memory;
pub use metrics::{listed_metrics, served_metrics};
pub use process::Process;
pub use raw::Raw;
pub use ring::TestRing;
pub use router::{Router, kubeconfig};

/// Long enough for a busy machine; only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Awaits `work`, and fails the test if it hangs.
pub async fn soon<T>(what: &str, work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

/// Waits until `holds` is true.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    soon(what, async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}
