//! Finishes a planned ring: adds an exclusive ring's holders and marks, and makes them fit the ConfigMap.

use std::borrow::Cow;

use jiff::Timestamp;
use ringward_handover::operator::{Pod, next_ring, with_fewest_marks};
use ringward_ring::{Error, FullDocument};

use super::last_ring::{LastRing, Published};
use super::members::is_behind;
use crate::objects::Ring;

pub(super) struct Handing<'a> {
    pub ring: &'a Ring,
    pub last: &'a LastRing,
    /// The next ring will be written over the last one. After a deletion or an edit it will not, and a later ring
    /// that this process never saw may have come between.
    pub is_trusted: bool,
    pub pods: &'a [Pod],
    /// `pods` have their Leases from a list that was made after the ConfigMap was read.
    pub has_all_leases: bool,
    pub now: Timestamp,
}

pub(super) struct Finished {
    /// `None` if it is the same as the last.
    pub ring: Option<Published>,
    /// It may mark pods that are gone, so another plan must follow.
    pub is_provisional: bool,
}

pub(super) enum Unfinished {
    NeedsAllLeases,
    TooLarge(Error),
}

impl Handing<'_> {
    pub fn finish(&self, mut planned: FullDocument) -> Result<Finished, Unfinished> {
        let mut last = self.last.full().map(Cow::Borrowed);
        if planned.exclusive.is_some() {
            if let Some(last) = last.as_mut().filter(|_| !self.is_trusted) {
                // Then it says only which pods may be serving, and not which slots.
                last.to_mut().exclusive = None;
            }
            let names_every_server =
                |last: &FullDocument| last.exclusive.is_some() && !is_behind(last, self.pods);
            if !self.has_all_leases && !last.as_deref().is_some_and(names_every_server) {
                return Err(Unfinished::NeedsAllLeases);
            }
        }
        if let Some(missing) = self.last.missing_generation(self.ring) {
            planned.document.generation = planned.document.generation.max(missing.saturating_add(1));
        }

        let next = next_ring(planned, last.as_deref(), self.pods, self.now);
        if Some(&next) == last.as_deref() {
            return Ok(Finished { ring: None, is_provisional: false });
        }
        let (ring, is_provisional) = match (self.seal(next.clone()), last) {
            (Err(_), Some(last)) => (self.seal(with_fewest_marks(next, &last, self.now)), true),
            (outcome, _) => (outcome, false),
        };
        Ok(Finished { ring: Some(ring.map_err(Unfinished::TooLarge)?), is_provisional })
    }

    /// The history gives way to the marks, oldest change first.
    fn seal(&self, mut ring: FullDocument) -> Result<Published, Error> {
        while ring.exclusive.is_some()
            && !ring.document.history.is_empty()
            && ring.to_config_map_json().is_err()
        {
            ring.document.history.pop();
        }
        Published::seal(ring, self.ring)
    }
}

/// How many slots this very generation has marked.
pub(super) fn newly_marked(FullDocument { document, handover, .. }: &FullDocument) -> u64 {
    let new = handover.marks.iter().filter(|mark| mark.generation == document.generation);
    let count: Option<u64> = new.map(|mark| Some(mark.slots.as_ref()?.len() as u64)).sum();
    count.unwrap_or(document.settings.scheme().table_size.into())
}
