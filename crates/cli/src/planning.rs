//! Gives a ring file the slot table that its members and weights ask for.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use ringward_ring::{Algorithm, Document, FullDocument, Member, SlotSet, evolve_full};

use crate::{input, output};

/// The document that would follow `old`.
pub fn plan(mut wanted: FullDocument, old: Option<&FullDocument>) -> anyhow::Result<FullDocument> {
    if let Some(old) = old.filter(|_| wanted.document.name.is_empty()) {
        wanted.document.name.clone_from(&old.document.name);
    }
    Ok(evolve_full(wanted, old, Timestamp::now(), &|_| false)?)
}

/// The ring in a file. Its slot table is planned if it lacks one, or still has that of `old` with other weights.
pub fn read_or_plan(path: &Path, old: Option<&FullDocument>) -> anyhow::Result<FullDocument> {
    let (draft, name) = (input::read_draft(path)?, input::source_name(path));
    // Of a draft that was read, only the slot table can be wrong.
    if draft.validate().is_err() {
        let basis = if old.is_some() { " from the old ring" } else { "" };
        output::note(format_args!("{name} has no complete slot table, so one is planned{basis}"));
        return plan(draft, old);
    }
    // With unchanged weights, an uneven table was made so on purpose.
    if tables_follow_weights(&draft.document)
        || old.is_some_and(|old| weights(&old.document) == weights(&draft.document))
    {
        return Ok(draft);
    }
    if old.is_some_and(|old| tables(&old.document) == tables(&draft.document)) {
        output::note(format_args!(
            "{name} has new weights but the old slot table, so it needs `ringward plan` first; \
             this is what would move then"
        ));
        return plan(draft, old);
    }
    // A table that is balanced by load does not follow the weights.
    if draft.round_seconds().is_some() {
        return Ok(draft);
    }
    output::warn(format_args!(
        "the slot table of {name} does not match its weights, and is used unchanged; \
         if you changed a weight, run `ringward plan` first"
    ));
    Ok(draft)
}

fn weights(document: &Document) -> BTreeMap<&str, u32> {
    document.members.iter().map(|member| (member.name.as_str(), member.weight)).collect()
}

fn tables(document: &Document) -> BTreeMap<&str, [&SlotSet; 2]> {
    let by_name = document.members.iter().map(|member| (member.name.as_str(), slots_of(member)));
    by_name.filter(|(_, sets)| sets.iter().any(|set| !set.is_empty())).collect()
}

/// In the main table and in the trial's.
fn slots_of(member: &Member) -> [&SlotSet; 2] {
    [&member.slots, &member.trial_slots]
}

/// Whether each member has its weighted share of the slots, rounded up or down.
fn tables_follow_weights(Document { settings, members, .. }: &Document) -> bool {
    let total_weight: u64 = members.iter().map(|member| u64::from(member.weight)).sum();
    [Some(settings.scheme()), settings.trial_scheme()].into_iter().enumerate().all(|(side, scheme)| {
        let Some(scheme) = scheme.filter(|scheme| scheme.algorithm == Algorithm::Slots) else { return true };
        members.iter().filter(|member| member.weight > 0).all(|member| {
            let held = slots_of(member)[side].iter().count() as u64;
            (held * total_weight).abs_diff(u64::from(scheme.table_size) * u64::from(member.weight))
                < total_weight
        })
    })
}
