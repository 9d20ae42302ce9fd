//! Watches for a stream's key to get another owner.

use std::pin::Pin;
use std::sync::Arc;

use ringward_ring::OnUnavailable;
use tokio::time::sleep;

use super::Attempt;
use super::choose::{Diversion, fallbacks, intended};
use crate::peer::Peer;
use crate::table::Table;

/// Ends when the stream should. It does no work until first polled.
pub type KeyMoved = Pin<Box<dyn Future<Output = ()>>>;

pub fn watch(attempt: &Attempt<'_>) -> KeyMoved {
    let (shared, slot) = (attempt.shared.clone(), attempt.slot.clone());
    let spill = attempt.choice.instead_of.as_ref().filter(|(_, why)| *why == Diversion::Spill);
    let stream = Stream {
        key: attempt.key.to_vec(),
        replica: attempt.replica,
        serving: attempt.peer().clone(),
        spilled_from: spill.map(|(owner, _)| owner.clone()),
    };
    Box::pin(async move {
        let (mut changes, mut recoveries) = (slot.changes(), shared.recovered.subscribe());
        let is_misplaced = || slot.table().is_some_and(|table| stream.is_misplaced(&table));
        loop {
            if is_misplaced() {
                // The jitter keeps all of a member's callers from reconnecting at once.
                sleep(shared.timeouts.move_grace.mul_f64(0.25 + fastrand::f64() * 0.75)).await;
                if is_misplaced() {
                    return stream.serving.stats.streams_moved.add(1);
                }
            }
            tokio::select! {
                _ = changes.changed() => {}
                _ = recoveries.changed() => {}
            }
        }
    })
}

struct Stream {
    key: Vec<u8>,
    replica: Option<usize>,
    serving: Arc<Peer>,
    spilled_from: Option<Arc<Peer>>,
}

impl Stream {
    /// Whether a new request for the key would be meant for, and go to, another member.
    fn is_misplaced(&self, table: &Table) -> bool {
        let Some(owner) = intended(table, &self.key, self.replica).map(|index| &table.peers[index]) else {
            return false;
        };
        let is_owner = |peer: &Arc<Peer>| peer.name == owner.name;
        if is_owner(&self.serving) || self.spilled_from.as_ref().is_some_and(is_owner) {
            return false;
        }
        if table.on_unavailable != OnUnavailable::Failover {
            return true;
        }
        let mut members = fallbacks(table, &self.key, self.replica).map(|index| &table.peers[index]);
        members.find(|peer| peer.is_usable()).is_some_and(|next| next.name != self.serving.name)
    }
}
