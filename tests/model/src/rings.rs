//! What the user asks for, and the rings that the real planner makes of it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use jiff::Timestamp;
use ringward_handover::operator::{Phase, Pod, next_ring, with_fewest_marks};
use ringward_ring::{Document, Exclusive, FullDocument, HashFunction, Member, evolve_full, yaml};

pub const RING: &str = "ring";
pub const RELEASE_TICKS: u8 = 2;
pub const TAKEOVER_TICKS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spec {
    /// One letter for each member's name.
    pub members: &'static str,
    pub table_size: u32,
    pub hash: &'static str,
    pub key_header: &'static str,
    pub exclusive: bool,
    pub takeover: bool,
    pub release_path: bool,
}

/// A ring that an operator has sealed. States share it, and compare it by its fingerprint.
#[derive(Clone, Debug)]
pub struct Ring {
    pub full: Arc<FullDocument>,
    fingerprint: u64,
}

impl Hash for Ring {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}

impl PartialEq for Ring {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for Ring {}

impl Ring {
    /// The model follows one key. Another hash, key source or size of table puts it in another slot.
    pub fn slot_of_key(&self) -> Option<u32> {
        self.full.exclusive.as_ref()?;
        let settings = &self.full.document.settings;
        let scheme = settings.scheme();
        let has_other_source =
            settings.key.as_ref().is_some_and(|key| key.header.as_deref() != Some("X-Key"));
        let shift = u32::from(scheme.hash != HashFunction::Xxh3) + u32::from(has_other_source);
        Some((2 + shift) % scheme.table_size)
    }

    pub fn generation(&self) -> u64 {
        self.full.document.generation
    }

    pub fn marks_everything(&self) -> bool {
        self.full.handover.marks.iter().any(|mark| mark.slots.is_none())
    }
}

pub fn fingerprint(value: &impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// All that the next ring depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Plan {
    pub spec: Spec,
    /// The newest ring that the operator knows.
    pub last: Option<Ring>,
    pub is_last_trusted: bool,
    /// Without that, an edited one, of which only the table is used.
    pub salvaged: Option<Ring>,
    pub pods: Vec<Pod>,
    pub is_config_map_full: bool,
    pub wall_clock_ms: u64,
}

impl Plan {
    /// Few plans differ, and planning takes far longer than any other step.
    pub fn ring(self) -> Ring {
        thread_local!(static PLANNED: RefCell<HashMap<Plan, Ring>> = RefCell::default());
        PLANNED.with_borrow_mut(|planned| planned.entry(self).or_insert_with_key(Self::make).clone())
    }

    fn make(&self) -> Ring {
        let now = Timestamp::from_millisecond(self.wall_clock_ms.try_into().unwrap()).unwrap();
        let mut last = self.last.as_ref().map(|last| FullDocument::clone(&last.full));
        let mut wanted = self.wanted();
        wanted.handover = last.as_ref().map(|last| last.handover.clone()).unwrap_or_default();
        let salvaged = self
            .salvaged
            .as_ref()
            .map(|ring| Document { generation: 0, ..ring.full.document.clone() }.into());
        let planned = evolve_full(wanted, last.as_ref().or(salvaged.as_ref()), now, &|_| false).unwrap();
        // Then it says only which pods may be serving.
        last.iter_mut().filter(|_| !self.is_last_trusted).for_each(|last| last.exclusive = None);
        let mut next = next_ring(planned, last.as_ref(), &self.pods, now);
        let has_slot_marks = next.handover.marks.iter().any(|mark| mark.slots.is_some());
        if let Some(last) = last.filter(|last| self.is_config_map_full && has_slot_marks && *last != next) {
            next = with_fewest_marks(next, &last, now);
        }
        // Neither side reads the history, and it would keep equal states apart.
        next.document.history.clear();
        Ring { fingerprint: fingerprint(&next.to_json()), full: Arc::new(next) }
    }

    fn wanted(&self) -> FullDocument {
        let Spec { members, table_size, hash, key_header, exclusive, takeover, release_path } = self.spec;
        let settings = format!(
            "{{algorithm: slots, onUnavailable: wait, tableSize: {table_size}, hash: {hash}, key: {{header: {key_header}}}}}"
        );
        let is_there = |name: &String| {
            self.pods.iter().any(|pod| pod.name == *name && pod.phase != Phase::Gone && !pod.is_revoked(RING))
        };
        let members = members.chars().map(String::from).filter(is_there);
        let members = members.map(|name| Member::new(&name, format!("{name}:80"))).collect();
        let mut section = Exclusive::default();
        section.release_seconds = Some(RELEASE_TICKS.into());
        section.takeover_seconds = takeover.then_some(TAKEOVER_TICKS.into());
        section.release_path = release_path.then(|| "/release".into());
        FullDocument::from(Document::new(RING, yaml::from_str(&settings).unwrap(), members))
            .with_exclusive(exclusive.then_some(section))
    }
}
