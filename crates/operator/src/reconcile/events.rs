//! The Events that follow a write of the ConfigMap, or a change of status.

use std::collections::HashSet;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use ringward_ring::{Document, config_map_name};

use super::exclusive_status::is_routine;
use super::last_ring::{LastRing, Published};
use super::output::Event;
use super::output::Severity::{LogOnly, Normal, Warning};
use crate::hashring::{EXCLUSIVE, HashRingStatus, RebalanceStatus};
use crate::objects::{Ring, RingConfigMap};
use crate::problem::Problem;

pub(crate) const RESTORED: &str = "ConfigMapRestored";
const NAMES_SHOWN: usize = 5;

/// `found` is what is overwritten, and `next` the ring that is written if it is a new one.
pub(super) fn after_write(
    ring: &Ring,
    last: &LastRing,
    found: Option<&RingConfigMap>,
    next: Option<&Published>,
) -> Vec<Event> {
    let config_map = config_map_name(&ring.name);
    let missing = last.missing_generation(ring);
    let mut events = Vec::new();

    let damage = match (found, &last.published) {
        (None, None) if missing.is_none() => None,
        (None, _) => Some("deleted"),
        (Some(found), Some(last)) if found.text.as_ref() == Some(&last.sealed.text) => None,
        (Some(_), _) => Some("edited"),
    };
    if last.adopting {
        let message = format!("took over the ring that an earlier HashRing left in ConfigMap {config_map}");
        events.push(Event::new(Normal, "RingAdopted", message));
    } else if let Some(damage) = damage {
        let message = format!(
            "ConfigMap {config_map} was {damage}, and has been restored; change the HashRing instead"
        );
        events.push(Event::new(Warning, RESTORED, message));
    }

    let Some(next) = next else { return events };
    let (document, digest) = (next.document(), &next.digest);
    let placement_changed = ring.status.digest.as_ref() != Some(digest);
    if let Some(generation) = missing.filter(|_| placement_changed && has_slot_table(document)) {
        let message = format!(
            "the slot table of generation {generation} is lost, as ConfigMap {config_map} was deleted or \
             changed while no operator was watching; with the new table, keys may have other owners"
        );
        events.push(Event::new(Warning, "SlotTableLost", message));
    }
    events.push(match describe_change(last.published.as_ref().map(Published::document), document) {
        Some(message) => Event::new(Normal, "MembersChanged", message),
        None => {
            Event::new(LogOnly, "Published", format!("generation {}: digest {digest}", document.generation))
        }
    });
    events
}

/// `problem` is the cause of the new status's `Ready` condition.
pub(super) fn after_status(
    old: &HashRingStatus,
    new: &HashRingStatus,
    problem: Option<&Problem>,
) -> Vec<Event> {
    let mut events = Vec::new();
    let is_new = |ready: &&Condition| old.ready().is_none_or(|old| old.reason != ready.reason);
    if let Some(Condition { reason, message, .. }) = new.ready().filter(is_new) {
        let severity = match problem {
            // Every ring starts without pods.
            Some(Problem::EndpointsPending(_) | Problem::NoReadyMembers(_)) if !old.is_ready() => Normal,
            Some(_) => Warning,
            None => Normal,
        };
        events.push(Event::new(severity, reason, message));
    }
    let is_new = |it: &&Condition| old.condition(EXCLUSIVE).is_none_or(|old| old.reason != it.reason);
    if let Some(Condition { reason, message, .. }) = new.condition(EXCLUSIVE).filter(is_new) {
        events.push(Event::new(if is_routine(reason) { Normal } else { Warning }, reason, message));
    }
    if let Some(advice) = &new.stuck_move
        && (old.stuck_move.is_none() || old.waiting_for != new.waiting_for)
    {
        events.push(Event::new(Warning, "MoveStuck", advice));
    }
    // The limits that only a person can lift.
    let is_limit = |it: &&RebalanceStatus| ["SingleSlot", "PinnedKeys", "NothingFits"].contains(&&*it.reason);
    if let Some(RebalanceStatus { reason, message, .. }) = new.rebalance.as_ref().filter(is_limit)
        && old.rebalance.as_ref().is_none_or(|old| old.reason != *reason)
    {
        events.push(Event::new(Warning, "BalanceLimited", message));
    }
    let new_warnings = new.warnings.iter().filter(|warning| !old.warnings.contains(warning));
    events.extend(new_warnings.map(|warning| Event::new(Warning, "InputIgnored", warning)));
    // The keys themselves stay out of Events and logs.
    if new.unplaced_pins.len() > old.unplaced_pins.len() && new.members > 0 {
        let count = new.unplaced_pins.len();
        let message = format!("pins whose member is not in the ring: {count}; see status.unplacedPins");
        events.push(Event::new(Warning, "PinUnplaced", message));
    }
    events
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
