//! A document made ready for lookups.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

use crate::candidates::{Candidates, Zones};
use crate::handoff::Handoff;
use crate::placement::Placement;
use crate::{Digest, Document, Error, FullDocument, KeySource, Layout, Member, PreviousOwner, Routing};

/// Answers who owns a key. It never changes, so threads can share it; a new document makes a new ring.
///
/// Members are referred to by their index in [`members`](Self::members).
#[derive(Debug)]
pub struct Ring {
    full: FullDocument,
    digest: Digest,
    indices: HashMap<String, usize>,
    zones: Zones,
    placement: Placement,
    handoff: Handoff,
}

impl Ring {
    /// Checks a document and builds its ring, with all of its history.
    pub fn new(document: Document) -> Result<Self, Error> {
        Self::build(document, None, Timestamp::MIN)
    }

    /// Like [`new`](Self::new), but shares every layout that `last` has already built, and leaves out the
    /// changes whose handoff is over by `now`.
    pub fn build(document: Document, last: Option<&Ring>, now: Timestamp) -> Result<Self, Error> {
        Self::build_full(document.into(), last, now)
    }

    /// Like [`build`](Self::build), for a document with its sections.
    pub fn build_full(full: FullDocument, last: Option<&Ring>, now: Timestamp) -> Result<Self, Error> {
        full.validate()?;
        let document = &full.document;
        let mut built: Vec<Arc<Layout>> = last.into_iter().flat_map(Self::layouts).cloned().collect();
        Ok(Self {
            digest: document.digest(),
            indices: document.members.iter().map(|member| member.name.clone()).zip(0..).collect(),
            zones: Zones::new(&document.members),
            placement: Placement::new(document, &mut built),
            handoff: Handoff::new(document, now, &mut built),
            full,
        })
    }

    fn layouts(&self) -> impl Iterator<Item = &Arc<Layout>> {
        self.placement.layouts().chain(self.handoff.layouts())
    }

    pub(crate) fn placement(&self) -> &Placement {
        &self.placement
    }

    /// The document that the ring was built from.
    pub fn document(&self) -> &Document {
        &self.full.document
    }

    /// The same with its sections.
    pub fn full_document(&self) -> &FullDocument {
        &self.full
    }

    /// How a request's key is found.
    pub fn routing(&self) -> &Routing {
        &self.full.routing
    }

    /// The sources of a request's key, in the order in which they are tried.
    pub fn key_sources(&self) -> Vec<KeySource> {
        self.routing().key_sources(&self.document().settings)
    }

    /// The members, in the document's order.
    pub fn members(&self) -> &[Member] {
        &self.document().members
    }

    /// The index of the member of this name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.indices.get(name).copied()
    }

    /// The digest of the document.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The owner of a key, ready or not; `None` if no member has any weight. It allocates nothing.
    #[inline]
    pub fn owner(&self, key: &[u8]) -> Option<usize> {
        self.placement.owner(key)
    }

    /// Whom to try for a key, in order: the owner, the rest of the preference list, then every other member
    /// that has weight. The first step allocates nothing.
    pub fn candidates<'a>(&'a self, key: &'a [u8]) -> impl Iterator<Item = usize> + Send + 'a {
        Candidates::new(&self.placement, &self.zones, self.document().settings.replica_count(), key)
    }

    /// The key's first `replicas` candidates, or all of them if there are fewer.
    pub fn preference_list(&self, key: &[u8]) -> Vec<usize> {
        self.candidates(key).take(self.document().settings.replica_count()).collect()
    }

    /// Each member's exact share of all keys, from 0 to 1, counting those that a trial routes.
    pub fn shares(&self) -> Vec<f64> {
        let mut shares = self.layout().shares();
        if let Some(trial) = self.trial_layout().filter(|_| self.placement.trial_percent > 0) {
            let tried = f64::from(self.placement.trial_percent) / 100.0;
            for (share, trial_share) in shares.iter_mut().zip(trial.shares()) {
                *share = *share * (1.0 - tried) + trial_share * tried;
            }
        }
        shares
    }

    /// The layout of the main settings.
    pub fn layout(&self) -> &Layout {
        &self.placement.main
    }

    /// The layout of the trial's settings, if there is a trial.
    pub fn trial_layout(&self) -> Option<&Layout> {
        self.placement.trial.as_deref()
    }

    /// Whether the key is among those that the trial really routes, unless it is pinned.
    pub fn is_in_trial(&self, key: &[u8]) -> bool {
        self.placement.routes_by_trial(key)
    }

    /// Whether a pin places the key.
    pub fn is_pinned(&self, key: &[u8]) -> bool {
        self.placement.pinned(key).is_some()
    }

    /// The key's owner under the main settings and under the trial's, whichever of them routes it.
    pub fn trial_owners(&self, key: &[u8]) -> Option<(usize, usize)> {
        let trial = self.trial_layout()?;
        match self.placement.pinned(key) {
            Some(member) => Some((member, member)),
            None => self.layout().owner(key).zip(trial.owner(key)),
        }
    }

    /// When the last handoff is over. `None` means that no key has a previous owner, so that a caller need
    /// not read the clock.
    pub fn handoff_ends(&self) -> Option<Timestamp> {
        self.handoff.ends()
    }

    /// The other members that owned the key within the last `handoffSeconds`, newest first.
    pub fn previous_owners<'a>(
        &'a self,
        key: &'a [u8],
        now: Timestamp,
    ) -> impl Iterator<Item = PreviousOwner<'a>> + Send + 'a {
        self.handoff.previous_owners(key, self.owner(key), now)
    }
}
