//! Finding the last ring again: after a restart, a change of leader, or damage to the ConfigMap.

use jiff::Timestamp;
use ringward_ring::{Document, evolve};
use tracing::warn;

use super::Worker;
use crate::api::ApiError;
use crate::cache::RingMap;
use crate::seal::Sealed;

pub(super) struct Published {
    pub document: Document,
    pub digest: String,
    pub sealed: Sealed,
}

impl Published {
    pub fn new(document: Document, sealed: Sealed) -> Self {
        Self { digest: document.digest().to_string(), document, sealed }
    }
}

impl Worker {
    pub(super) fn owns(&self, map: &RingMap) -> bool {
        self.ring.owns(&map.meta)
            || map.sealed.as_ref().is_some_and(|sealed| sealed.ring_uid == self.ring.uid)
            || (map.meta.uid.is_some() && map.meta.uid == self.config_map_uid)
    }

    /// Takes up a newer ring that another process published.
    pub(super) fn catch_up(&mut self, found: Option<&RingMap>) -> Result<(), ApiError> {
        let newest = self.cache.with(&self.ring.namespace, |cache| {
            if let Some(sealed) = found.and_then(|map| map.sealed.as_ref()) {
                cache.remember(&self.ring.name, sealed);
            }
            cache.inbox(&self.ring.name).sealed.clone()
        });
        let is_news = |sealed: &Sealed| {
            sealed.ring_uid == self.ring.uid
                && self.published.as_ref().is_none_or(|known| sealed.supersedes(&known.sealed))
        };
        let Some((sealed, seen_at)) = newest.filter(|(sealed, _)| is_news(sealed)) else { return Ok(()) };
        // If the machine was suspended, its clock may not show that the Lease has passed to the writer of
        // this ring. Building on it from caches just as old would undo that leader's work.
        if !self.tools.leadership.confirmed_after(seen_at) {
            return Err(ApiError::NotLeading);
        }
        self.findings = None;
        self.highest_seen = self.highest_seen.max(sealed.generation);
        match Document::parse(&sealed.text) {
            Ok(parsed) => self.published = Some(Published::new(parsed.document, sealed)),
            Err(error) => warn!(ring = self.ring.name, %error, "cannot read the ring of another version"),
        }
        Ok(())
    }

    /// The highest generation known to have been published, if this process does not have that ring.
    pub(super) fn missing_generation(&self) -> Option<u64> {
        let highest = self.ring.status.generation.unwrap_or(0).max(self.highest_seen);
        let have = self.published.as_ref().map_or(0, |published| published.sealed.generation);
        (highest > have).then_some(highest)
    }

    /// What is worth keeping of a ConfigMap that was edited while no operator watched: a slot table that
    /// may have been touched moves far fewer keys than a new one.
    pub(super) fn salvage(&self, found: Option<&RingMap>, now: Timestamp) -> Option<Document> {
        let draft = Document::parse_draft(found?.text.as_deref()?).ok()?.document;
        // Fills any holes that the edit left in the table.
        let mut document = evolve(draft, None, now).ok()?;
        document.generation = 0;
        if self.ring.status.digest != Some(document.digest().to_string()) {
            // A member may be made up, so none is held.
            document.members.iter_mut().for_each(|member| member.hold_until = Some(now));
        }
        Some(document)
    }
}
