//! A request's place among those held under `onUnavailable: wait`, or for a slot that is being handed over.

use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::shared::Shared;
use crate::route::{Code, Refusal};
use crate::source::{Loaded, Slot};

pub struct Hold<'a> {
    shared: &'a Shared,
    changes: Changes,
    /// Since when the gate has turned the request away, if it has.
    pub paused_at: Option<Instant>,
}

impl<'a> Hold<'a> {
    pub fn begin(shared: &'a Shared, slot: &Slot) -> Result<Self, Refusal> {
        let most = shared.limits.waiting;
        if !shared.stats.waiting.add_within(1, most as u64) {
            let sentence =
                format!("{most} requests are waiting for their owners already; raise --max-waiting");
            return Err(Refusal::new(Code::Overloaded, sentence));
        }
        Ok(Self { shared, changes: Changes::from_now(shared, slot), paused_at: None })
    }

    /// The request goes on to a member.
    #[cold]
    pub fn end(&self, now: Instant) {
        if let Some((gate, since)) = self.shared.gate.as_ref().zip(self.paused_at) {
            gate.stats.pauses.observe((now - since).as_secs_f64());
        }
    }

    /// False if the deadline comes first.
    pub async fn until_change(&mut self, deadline: Instant) -> bool {
        tokio::select! {
            biased;
            () = sleep_until(deadline) => false,
            () = self.changes.next() => true,
        }
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.shared.stats.waiting.subtract(1);
    }
}

/// What can give a key another member: a new ring, or a member that has recovered.
pub struct Changes {
    rings: watch::Receiver<Option<Arc<Loaded>>>,
    recoveries: watch::Receiver<()>,
}

impl Changes {
    pub fn from_now(shared: &Shared, slot: &Slot) -> Self {
        Self { rings: slot.changes(), recoveries: shared.recovered.subscribe() }
    }

    pub async fn next(&mut self) {
        tokio::select! {
            biased;
            _ = self.rings.changed() => {}
            _ = self.recoveries.changed() => {}
        }
    }
}
