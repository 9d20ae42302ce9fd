//! The Events that follow a write of the ConfigMap.

use std::collections::HashSet;

use ringward_ring::{Document, config_map_name};

use super::Worker;
use super::resume::Published;
use crate::cache::RingMap;

const NAMES_SHOWN: usize = 5;

impl Worker {
    /// `found` is what was overwritten, and `next` the ring that was written if it is a new one.
    pub(super) fn announce(&self, found: Option<&RingMap>, next: Option<&Published>) {
        let (events, ring) = (&self.tools.events, self.ring.reference());
        let config_map = config_map_name(&self.ring.name);
        let missing = self.missing_generation();

        let damage = match (found, &self.published) {
            (None, None) if missing.is_none() => None,
            (None, _) => Some("deleted"),
            (Some(found), Some(last)) if found.text.as_ref() == Some(&last.sealed.text) => None,
            (Some(_), _) => Some("edited"),
        };
        if let Some(damage) = damage {
            self.tools.metrics.count_restore();
            let message = format!(
                "ConfigMap {config_map} was {damage}, and is written again; change the HashRing instead"
            );
            events.warning(&ring, "ConfigMapRestored", message);
        }

        let Some(next) = next else { return };
        let placement_changed = self.ring.status.digest.as_ref() != Some(&next.digest);
        if let Some(generation) = missing.filter(|_| placement_changed && has_slot_table(&next.document)) {
            let message = format!(
                "the slot table of generation {generation} is lost, as ConfigMap {config_map} was deleted or \
                 changed while no operator was watching; with the new table, keys may have other owners"
            );
            events.warning(&ring, "SlotTableLost", message);
        }
        let last = self.published.as_ref().map(|last| &last.document);
        match describe_change(last, &next.document) {
            Some(message) => events.normal(&ring, "MembersChanged", message),
            None => tracing::info!(
                namespace = self.ring.namespace,
                ring = self.ring.name,
                generation = next.document.generation,
                digest = next.digest,
                "published"
            ),
        }
    }
}

fn has_slot_table(document: &Document) -> bool {
    document.members.iter().any(|member| !member.slots.is_empty() || !member.trial_slots.is_empty())
}

/// Who joined and who left; `None` if nobody did.
fn describe_change(last: Option<&Document>, next: &Document) -> Option<String> {
    fn names(document: &Document) -> HashSet<&str> {
        document.members.iter().map(|member| member.name.as_str()).collect()
    }
    let (before, after) = (last.map(names).unwrap_or_default(), names(next));
    let parts: Vec<_> = [(&after - &before, "joined"), (&before - &after, "left")]
        .into_iter()
        .filter(|(names, _)| !names.is_empty())
        .map(|(names, verb)| format!("{} {verb}", shorten(names)))
        .collect();
    (!parts.is_empty()).then(|| format!("generation {}: {}", next.generation, parts.join("; ")))
}

fn shorten(names: HashSet<&str>) -> String {
    let mut names: Vec<_> = names.into_iter().collect();
    names.sort_unstable();
    match names.split_at_checked(NAMES_SHOWN) {
        Some((shown, rest @ [_, ..])) => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => names.join(", "),
    }
}
