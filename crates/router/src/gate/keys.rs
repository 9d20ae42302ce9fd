//! The keys that the app has been given, so that the release call can name them.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use ringward_ring::{Protocol, SlotSet};
use serde_json::json;

use super::offer::Offer;
use super::place::Place;

/// What a key takes beside its text: its place in the set, and the allocator's share.
const KEY_OVERHEAD: u64 = 48;

pub(super) struct Keys {
    most_bytes: u64,
    pub bytes: u64,
    /// `releasePath`. Nothing is remembered without one.
    path: Option<String>,
    protocol: Protocol,
    /// That by which the slots below were worked out.
    slotting: u32,
    by_slot: BTreeMap<u32, Arc<SlotKeys>>,
    /// The slots that the pod had when remembering began, and has not released since. `None` stands for all.
    first_slots: Vec<Option<SlotSet>>,
    /// The app may have been given requests before that.
    has_begun_late: bool,
}

/// Shared with a call, so that its body is not written under the gate's lock.
#[derive(Clone, Default)]
struct SlotKeys {
    keys: HashSet<Box<str>>,
    is_partial: bool,
}

/// What one release call says, and where it goes.
pub struct Parcel {
    pub path: String,
    pub protocol: Protocol,
    slots: Vec<Arc<SlotKeys>>,
    has_unknown_slots: bool,
}

impl Parcel {
    pub fn body(&self) -> String {
        let mut keys: Vec<_> = self.slots.iter().flat_map(|slot| &slot.keys).collect();
        keys.sort_unstable();
        let is_complete = !self.has_unknown_slots && !self.slots.iter().any(|slot| slot.is_partial);
        format!(r#"{{"keys":{},"complete":{is_complete}}}"#, json!(keys))
    }
}

impl Keys {
    pub fn new(most_bytes: u64) -> Self {
        Self {
            most_bytes,
            bytes: 0,
            path: None,
            protocol: Protocol::default(),
            slotting: 0,
            by_slot: BTreeMap::new(),
            first_slots: Vec::new(),
            has_begun_late: false,
        }
    }

    /// Drops the keys of slots that the pod neither has nor must release.
    pub fn follow(&mut self, offer: &Offer, member: &str, uid: &str) {
        let (ring, own) = (&offer.ring, offer.ring.document.member(member));
        if let Some(member) = own.or(ring.document.members.first()) {
            self.protocol = member.protocol;
        }
        let path = ring.exclusive.as_ref().and_then(|exclusive| exclusive.release_path.clone());
        let marked = offer.marks_of(uid).map(|mark| mark.slots.as_ref());
        let kept: Vec<_> = marked.chain(own.map(|own| Some(&own.slots))).collect();
        if std::mem::replace(&mut self.path, path).is_none() {
            self.first_slots = kept.iter().map(|slots| slots.cloned()).collect();
        }
        if self.path.is_none() {
            self.has_begun_late = true;
            self.retain(|_| false);
        } else if !kept.contains(&None) {
            let is_slotted_alike = std::mem::replace(&mut self.slotting, offer.slotting) == offer.slotting;
            self.retain(|slot| is_slotted_alike && kept.iter().flatten().any(|slots| slots.contains(slot)));
        }
    }

    #[inline]
    pub fn remember(&mut self, place: Option<Place<'_>>) {
        let Some(Place { key, slot, .. }) = place.filter(|_| self.path.is_some()) else { return };
        let known = self.by_slot.entry(slot).or_default();
        // JSON cannot hold a key that is not text.
        match str::from_utf8(key) {
            Ok(key) if known.keys.contains(key) => {}
            Ok(key) if self.bytes + size(key) <= self.most_bytes => {
                self.bytes += size(key);
                Arc::make_mut(known).keys.insert(key.into());
            }
            _ => Arc::make_mut(known).is_partial = true,
        }
    }

    /// `slots` is `None` for all. An earlier run of the sidecar has taken what it knew with it.
    pub fn parcel(&self, slots: Option<&SlotSet>, has_restarted: bool) -> Parcel {
        let overlaps = |first: &Option<SlotSet>| match (first, slots) {
            (Some(first), Some(slots)) => first.without(slots).len() < first.len(),
            (Some(first), None) => !first.is_empty(),
            (None, _) => true,
        };
        let named = self.by_slot.iter().filter(|(slot, _)| slots.is_none_or(|slots| slots.contains(**slot)));
        Parcel {
            path: self.path.clone().unwrap_or_default(),
            protocol: self.protocol,
            slots: named.map(|(_, keys)| keys.clone()).collect(),
            has_unknown_slots: (self.has_begun_late || has_restarted)
                && self.first_slots.iter().any(overlaps),
        }
    }

    /// The app has dropped the keys of these slots; `None` for all.
    pub fn forget(&mut self, slots: Option<&SlotSet>) {
        self.retain(|slot| slots.is_some_and(|slots| !slots.contains(slot)));
        match slots {
            Some(slots) => {
                self.first_slots.iter_mut().flatten().for_each(|first| *first = first.without(slots))
            }
            None => self.first_slots.clear(),
        }
    }

    fn retain(&mut self, keeps: impl Fn(u32) -> bool) {
        for (_, known) in self.by_slot.extract_if(.., |slot, _| !keeps(*slot)) {
            self.bytes -= known.keys.iter().map(|key| size(key)).sum::<u64>();
        }
    }
}

fn size(key: &str) -> u64 {
    key.len() as u64 + KEY_OVERHEAD
}
