//! A ring as it is offered to the gate.

use std::sync::Arc;

use ringward_ring::{FullDocument, Mark};

/// Where a ring came from.
#[derive(Clone, Debug)]
pub enum Origin {
    /// From the API server, just as an operator wrote it for the HashRing with this UID.
    Sealed(String),
    /// From the API server, but somebody has edited it.
    Edited,
    /// A mounted copy of the ConfigMap, which may be old. It grants no slot.
    Copy,
    /// A ring that no operator looks after.
    File,
}

/// A sealed ring.
pub(super) struct Offer {
    pub ring: Arc<FullDocument>,
    pub slotting: u32,
    pub hash_ring: String,
}

impl Offer {
    pub fn marks_of<'a>(&'a self, uid: &'a str) -> impl Iterator<Item = &'a Mark> {
        self.ring.handover.marks.iter().filter(move |mark| mark.uid == uid)
    }

    /// Whether the pod must release its slots to a successor of the same name, which cannot start before it is gone.
    pub fn awaits_successor(&self, member: &str, uid: &str) -> bool {
        self.ring.document.member(member).is_some() && self.marks_of(uid).any(|mark| mark.terminating)
    }
}
