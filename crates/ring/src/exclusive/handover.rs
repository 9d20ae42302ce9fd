//! Which pod may serve which slots of an exclusive ring. Only the operator writes this.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Error, SlotSet};

/// A pod may serve the slots of the member that it is the holder of, less those that any mark covers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Handover {
    /// By the name of a member, the UID of the pod that may serve for it. A new pod can have an old one's name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub holders: BTreeMap<String, String>,
    /// The releases that are being waited for, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub marks: Vec<Mark>,
}

/// Slots that nobody may serve until one pod has released them.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Mark {
    /// The name of the pod, which has often left the ring.
    pub pod: String,
    /// The pod's UID.
    pub uid: String,
    /// The generation of the ring that made the mark.
    pub generation: u64,
    /// When that was.
    pub since: Timestamp,
    /// `None` covers every slot: the pod's slots are not known, or are those of another kind of table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slots: Option<SlotSet>,
    /// The pod is stopping, so its app may close its port while it still saves.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub terminating: bool,
}

impl Mark {
    /// A mark for a pod that is not terminating.
    pub fn new(pod: &str, uid: &str, generation: u64, since: Timestamp, slots: Option<SlotSet>) -> Self {
        Self { pod: pod.into(), uid: uid.into(), generation, since, slots, terminating: false }
    }
}

impl Handover {
    /// Whether it says nothing.
    pub fn is_empty(&self) -> bool {
        self.holders.is_empty() && self.marks.is_empty()
    }

    /// To acknowledge a mark from the future would acknowledge marks that are yet to be made.
    pub(crate) fn check(&self, generation: u64) -> Result<(), Error> {
        match self.marks.iter().position(|mark| !(1..=generation).contains(&mark.generation)) {
            Some(index) => Err(Error::invalid(
                format!("handover.marks[{index}].generation"),
                format!(
                    "must be from 1 to {generation}, the ring's; only the operator should write handover"
                ),
            )),
            None => Ok(()),
        }
    }

    /// The slots that nobody may serve now; `None` if that is all of them.
    pub fn marked(&self) -> Option<SlotSet> {
        let sets: Option<Vec<&SlotSet>> = self.marks.iter().map(|mark| mark.slots.as_ref()).collect();
        Some(SlotSet::from_runs(sets?.into_iter().flat_map(SlotSet::runs).cloned()))
    }
}
