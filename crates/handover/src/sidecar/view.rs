//! What a ring means for one pod.

use std::time::Duration;

use ringward_ring::{Exclusive, FullDocument, Mark, SlotSet};

/// What a ring means for one pod.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub(super) ring: String,
    pub(super) generation: u64,
    pub(super) exclusive: Option<Exclusive>,
    /// The slots that the pod may serve.
    pub(super) granted: SlotSet,
    /// Its member is in the ring, but the ring does not name the pod.
    pub(super) awaits_naming: bool,
    /// The ring names the pod, as a holder or in a mark. So a sidecar there has claimed its Lease.
    pub(super) names_pod: bool,
    /// The pod's own.
    pub(super) marks: Vec<Mark>,
}

impl View {
    /// For the pod with this name and UID.
    pub fn of(ring: &FullDocument, name: &str, uid: &str) -> Self {
        let FullDocument { document, exclusive, handover, .. } = ring;
        let member =
            document.member(name).filter(|_| handover.holders.get(name).is_some_and(|holder| holder == uid));
        let marks: Vec<_> = handover.marks.iter().filter(|mark| mark.uid == uid).cloned().collect();
        Self {
            ring: document.name.clone(),
            generation: document.generation,
            exclusive: exclusive.clone(),
            granted: member
                .zip(handover.marked())
                .map(|(member, marked)| member.slots.without(&marked))
                .unwrap_or_default(),
            awaits_naming: member.is_none() && document.member(name).is_some(),
            names_pod: member.is_some() || !marks.is_empty(),
            marks,
        }
    }

    pub(super) fn release_time(&self) -> Duration {
        Duration::from_secs(self.exclusive.as_ref().map_or(0, Exclusive::release_seconds).into())
    }
}
