//! Counts a ring's requests by what decided where they go.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use ringward_ring::Ring;
use tracing::warn;

use super::stats::Count;
use crate::route::{KEYLESS_RUN, KeylessWatch, Reason, Rules};

/// The rules of a ring, with their counters. Both last until the ring's `key` or `routing` changes.
pub struct CountedRules {
    pub rules: Rules,
    /// Changes when requests may get other keys than before.
    pub(super) key_epoch: u16,
    /// Each label once.
    counts: Vec<(String, Arc<Count>)>,
    by_source: Vec<Arc<Count>>,
    member_header: Arc<Count>,
    session: Arc<Count>,
    none: Arc<Count>,
    /// Absent for a ring that expects no key at all.
    watch: Option<Mutex<KeylessWatch>>,
    sent_to_any: AtomicU64,
}

impl CountedRules {
    /// A label that `last` has too keeps its count.
    pub(super) fn new(ring: &Ring, last: Option<(&Ring, &Self)>) -> Self {
        let key_epoch = last.map_or(0, |(last_ring, last)| {
            last.key_epoch
                .wrapping_add((!last_ring.full_document().finds_same_keys(ring.full_document())).into())
        });
        let rules = Rules::new(ring);
        let find = |counts: &[(String, Arc<Count>)], label: &str| {
            counts.iter().find(|(known, _)| known == label).map(|(_, count)| count.clone())
        };
        let mut counts = Vec::new();
        for label in rules.reasons().map(|reason| rules.label(reason)) {
            if find(&counts, &label).is_none() {
                let count = last.and_then(|(_, last)| find(&last.counts, &label));
                counts.push((label, count.unwrap_or_default()));
            }
        }
        let count = |reason| find(&counts, &rules.label(reason)).unwrap_or_default();
        let expects_keys = rules.sessions.is_none() || !ring.routing().keys.is_empty();
        Self {
            by_source: (0..rules.keys.listed.len() as u8).map(Reason::Source).map(count).collect(),
            member_header: count(Reason::MemberHeader),
            session: count(Reason::Session),
            none: count(Reason::NoKey),
            watch: expects_keys.then(Mutex::default),
            sent_to_any: AtomicU64::new(0),
            key_epoch,
            rules,
            counts,
        }
    }

    pub fn counts(&self) -> impl Iterator<Item = (&str, u64)> {
        self.counts.iter().map(|(label, count)| (label.as_str(), count.get()))
    }

    #[inline]
    pub(super) fn count(&self, reason: Reason) {
        match reason {
            Reason::Source(index) => self.by_source[usize::from(index)].add(1),
            Reason::MemberHeader => self.member_header.add(1),
            Reason::Session => self.session.add(1),
            Reason::HealthCall | Reason::Exempt | Reason::NoKey => self.none.add(1),
        }
    }

    /// A request went to any member for want of a key. With a typo in a source, all do, and none fails.
    pub(super) fn note_sent_to_any(&self, ring: &str) {
        let Some(watch) = &self.watch else { return };
        if !(self.sent_to_any.fetch_add(1, Relaxed) + 1).is_multiple_of(KEYLESS_RUN) {
            return;
        }
        let keyed = self.by_source.iter().map(|count| count.get()).sum();
        if watch.lock().unwrap_or_else(PoisonError::into_inner).should_warn(keyed, Instant::now()) {
            let sources: Vec<_> = self.rules.keys.listed.iter().map(ToString::to_string).collect();
            warn!(
                ring,
                sources = sources.join("; "),
                "no recent request had a key, so they go to any member; check the key sources for a typo, with \
                 `ringward lookup --url`"
            );
        }
    }
}
