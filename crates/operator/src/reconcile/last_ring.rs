//! Finding the last ring again: after a restart, a change of leader, damage to the ConfigMap, or a restore
//! from a backup.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use ringward_kube::seal::{NAMESPACE_ANNOTATION, Sealed};
use ringward_ring::{Document, Error, FullDocument, config_map_name, evolve};

use super::input::{Cluster, Input, Stored};
use crate::objects::{Ring, RingConfigMap};
use crate::problem::Problem;

/// For this long after a HashRing is made, a restore may still bring its ConfigMap. Later, a backup that is
/// put over its ring is a rollback like any other.
const RESTORE_WINDOW: SignedDuration = SignedDuration::from_hours(1);

/// A ring, and the text that it is stored as.
pub(super) struct Published {
    pub full: FullDocument,
    pub digest: String,
    pub sealed: Sealed,
}

impl Published {
    pub fn seal(full: FullDocument, ring: &Ring) -> Result<Self, Error> {
        let text = full.to_config_map_json()?.into();
        let sealed = Sealed { ring_uid: ring.uid.clone(), generation: full.document.generation, text };
        Ok(Self::new(full, sealed))
    }

    fn new(full: FullDocument, sealed: Sealed) -> Self {
        Self { digest: full.document.digest().to_string(), full, sealed }
    }

    pub fn document(&self) -> &Document {
        &self.full.document
    }
}

#[derive(Default)]
pub(super) struct LastRing {
    /// The newest ring that is known to have reached the ConfigMap.
    pub published: Option<Published>,
    /// Identifies the ConfigMap even after an edit has stripped it of its owner and its seal.
    pub config_map_uid: Option<String>,
    /// `published` is an earlier HashRing's, and has yet to be sealed for this one.
    pub adopting: bool,
    /// The UIDs of the earlier HashRings whose rings were adopted.
    adopted: Vec<String>,
    /// The newest ring that was seen sealed for this HashRing, and when.
    newest: Option<(Sealed, Instant)>,
}

#[derive(PartialEq)]
pub(super) enum Resumed {
    Unchanged,
    /// There is another ring to plan from.
    Changed,
    /// There is one, but it must wait for the next renewal of the Lease.
    Unconfirmed,
}

impl LastRing {
    /// Takes up a ring that another process published. Fails if the ConfigMap is somebody else's.
    pub fn resume(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        found: Option<&RingConfigMap>,
    ) -> Result<Resumed, Problem> {
        let Stored { ring, newest, restored, .. } = &input.stored;
        let seen = found.and_then(|map| map.sealed.as_ref()).map(|sealed| (sealed, input.now.steady));
        for (sealed, at) in newest.iter().map(|(sealed, at)| (sealed, *at)).chain(seen) {
            let is_newer = self.newest.as_ref().is_none_or(|(known, _)| sealed.supersedes(known));
            if sealed.ring_uid == ring.uid && is_newer {
                self.newest = Some((sealed.clone(), at));
            }
        }

        let adoptable = |map| self.adoptable(map, input, cluster);
        let earlier = found.and_then(adoptable);
        if let Some(foreign) = found.filter(|map| earlier.is_none() && !self.owns(map, ring)) {
            self.config_map_uid = None;
            return Err(match foreign.sealed {
                Some(_) => Problem::foreign_ring(&ring.namespace, &ring.name, &ring.uid),
                None => Problem::NameConflict { kind: "ConfigMap", name: config_map_name(&ring.name) },
            });
        }
        let earlier = earlier.or_else(|| restored.as_ref().and_then(adoptable));
        self.config_map_uid = found.and_then(|map| map.meta.uid.clone());

        let caught_up = self.catch_up(input);
        match earlier {
            Some((full, sealed)) if caught_up != Resumed::Unconfirmed => {
                self.adopt(full, sealed, ring, input.now.wall)?;
                Ok(Resumed::Changed)
            }
            _ => Ok(caught_up),
        }
    }

    /// The highest generation known to have been published, if this process does not have that ring.
    pub fn missing_generation(&self, ring: &Ring) -> Option<u64> {
        let have = self.published.as_ref().map_or(0, |published| published.sealed.generation);
        Some(self.highest_generation(ring)).filter(|highest| *highest > have)
    }

    /// The ring that `found` holds, if that is the newest one known and just as an operator wrote it.
    pub fn stored_in(&self, found: Option<&RingConfigMap>, ring: &Ring) -> Option<&FullDocument> {
        let published = self.published.as_ref().filter(|_| self.missing_generation(ring).is_none())?;
        (found?.sealed.as_ref() == Some(&published.sealed)).then_some(&published.full)
    }

    pub fn full(&self) -> Option<&FullDocument> {
        self.published.as_ref().map(|published| &published.full)
    }

    fn highest_generation(&self, ring: &Ring) -> u64 {
        let published = self.published.as_ref().map(|published| published.sealed.generation);
        let seen = self.newest.as_ref().map(|(sealed, _)| sealed.generation);
        ring.status.generation.max(published).max(seen).unwrap_or(0)
    }

    fn owns(&self, map: &RingConfigMap, ring: &Ring) -> bool {
        ring.owns(&map.meta)
            || map.sealed.as_ref().is_some_and(|sealed| sealed.ring_uid == ring.uid)
            || (map.meta.uid.is_some() && map.meta.uid == self.config_map_uid)
    }

    fn catch_up(&mut self, input: &Input) -> Resumed {
        let is_new = |sealed: &Sealed| self.published.as_ref().is_none_or(|it| sealed.supersedes(&it.sealed));
        let Some((sealed, seen_at)) = self.newest.as_ref().filter(|(sealed, _)| is_new(sealed)) else {
            return Resumed::Unchanged;
        };
        // If the machine was suspended, its clock may not show that the Lease has passed to the writer of
        // this ring. Building on it from caches just as old would undo that leader's work.
        if input.lead_confirmed_at < Some(*seen_at) {
            return Resumed::Unconfirmed;
        }
        // A ring that only another release can read counts as missing.
        let Ok(parsed) = FullDocument::parse(&sealed.text) else { return Resumed::Unchanged };
        (self.published, self.adopting) = (Some(Published::new(parsed.document, sealed.clone())), false);
        Resumed::Changed
    }

    /// The ring in `map`, if an earlier HashRing of this namespace and name left it and it is wanted.
    fn adoptable<'a>(
        &self,
        map: &'a RingConfigMap,
        input: &Input,
        cluster: &dyn Cluster,
    ) -> Option<(FullDocument, &'a Sealed)> {
        let ring = &input.stored.ring;
        let is_unknown = |uid: &String| *uid != ring.uid && !self.adopted.contains(uid);
        let sealed = map.sealed.as_ref().filter(|sealed| is_unknown(&sealed.ring_uid))?;
        let is_young = ring.created.is_some_and(|at| input.now.wall.duration_since(at) < RESTORE_WINDOW);
        let is_wanted = is_young || (self.published.is_none() && self.newest.is_none());

        let sealed_in = map.meta.annotations.as_ref().and_then(|all| all.get(NAMESPACE_ANNOTATION));
        let is_orphan = || {
            ring.has_no_rival_for(&map.meta)
                && sealed_in.is_none_or(|namespace| *namespace == ring.namespace)
                && !cluster.has_hash_ring(&sealed.ring_uid)
        };
        // An owner reference is how a person hands over any other ring.
        if !is_wanted || !(ring.owns(&map.meta) || is_orphan()) {
            return None;
        }
        let full = FullDocument::parse(&sealed.text).ok()?.document;
        (full.document.name == ring.name).then_some((full, sealed))
    }

    fn adopt(
        &mut self,
        mut full: FullDocument,
        old: &Sealed,
        ring: &Ring,
        now: Timestamp,
    ) -> Result<(), Error> {
        let highest = self.highest_generation(ring);
        // Generations never fall, and no two rings have the same one.
        if highest > 0 {
            full.document.generation = highest.max(full.document.generation).saturating_add(1);
            full.document.published_at = Some(now);
        }
        (self.published, self.adopting) = (Some(Published::seal(full, ring)?), true);
        self.adopted.push(old.ring_uid.clone());
        Ok(())
    }
}

/// What is worth keeping of a ConfigMap that was edited while no operator watched: a slot table that may
/// have been touched moves far fewer keys than a new one.
pub(super) fn salvage(found: &RingConfigMap, ring: &Ring, now: Timestamp) -> Option<FullDocument> {
    let text = found.text.as_deref()?;
    let draft = Document::parse_draft(text).ok()?.document;
    // Read apart, so that a broken section does not cost the table.
    let sections = FullDocument::parse_draft(text).ok().map(|parsed| parsed.document);
    let is_uneven_on_purpose = sections.as_ref().is_some_and(|it| it.round_seconds().is_some());
    // Evolving fills any holes that the edit left in the table, and evens it out.
    let mut document = if is_uneven_on_purpose && draft.validate().is_ok() {
        draft
    } else {
        evolve(draft, None, now).ok()?
    };
    document.generation = 0;
    if ring.status.digest != Some(document.digest().to_string()) {
        // A member may be made up, so none is held.
        document.members.iter_mut().for_each(|member| member.hold_until = Some(now));
    }
    let mut salvaged = FullDocument::from(document);
    if let Some(FullDocument { routing, rebalance, evening_out, .. }) = sections {
        (salvaged.routing, salvaged.rebalance, salvaged.evening_out) = (routing, rebalance, evening_out);
    }
    Some(salvaged)
}
