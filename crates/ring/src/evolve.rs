//! From the members and settings that are wanted to the document that is published.

use std::collections::HashMap;
use std::rc::Rc;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::even_table::{Seed, even_table, is_even};
use crate::limits::{MAX_CONFIG_MAP_BYTES, MAX_FILE_BYTES, RESERVATION_SECONDS};
use crate::member::Side;
use crate::reservation::{Reservation, Reserved};
use crate::uneven_table::{Guidance, uneven_table};
use crate::{Algorithm, Change, Document, Error, FullDocument, Layout, Member, Scheme, SlotSet};

/// The document to publish after `last`, with the name, settings and members of `wanted`.
///
/// It writes the settings out, sorts the members, makes the slot tables, records the change for handoff, and
/// sets `publishedAt` and a generation above those of both documents. If all that changes nothing, the result
/// equals `last`.
pub fn evolve(wanted: Document, last: Option<&Document>, now: Timestamp) -> Result<Document, Error> {
    evolve_reserving(wanted, last, now, &|_| false)
}

/// Like [`evolve`], and reserves the slots of each member that leaves and `may_return`, for a day.
///
/// A member that returns gets them back, even where that moves more slots than an even table needs. So members
/// that leave and return in any order end with the table that they began with. Weight 0 counts as leaving.
pub fn evolve_reserving(
    wanted: Document,
    last: Option<&Document>,
    now: Timestamp,
    may_return: &dyn Fn(&Member) -> bool,
) -> Result<Document, Error> {
    next_document(wanted, last, now, may_return, SectionFacts::default())
}

/// Like [`evolve_reserving`], with the sections of `wanted`. A change of those alone makes a new generation.
///
/// With `routing.keys`, it sets `key` to the nearest that a router which lacks `routing` understands.
///
/// With `rebalance`, and after its removal, it keeps a table's uneven counts. Only a
/// [`Balancer`](crate::balance::Balancer) moves slots by load, or back to even counts.
pub fn evolve_full(
    wanted: FullDocument,
    last: Option<&FullDocument>,
    now: Timestamp,
    may_return: &dyn Fn(&Member) -> bool,
) -> Result<FullDocument, Error> {
    evolve_guided(wanted, last, now, may_return, &Guidance::default())
}

pub(crate) fn evolve_guided(
    mut wanted: FullDocument,
    last: Option<&FullDocument>,
    now: Timestamp,
    may_return: &dyn Fn(&Member) -> bool,
    guidance: &Guidance<'_>,
) -> Result<FullDocument, Error> {
    let same_table = last.filter(|last| last.document.has_same_slots(&wanted.document));
    let uneven = same_table.filter(|last| wanted.rebalance.is_none() && !has_even_table(&last.document));
    wanted.evening_out = uneven.and_then(FullDocument::pace).cloned();
    wanted.validate_sections()?;
    if !wanted.routing.keys.is_empty() {
        wanted.document.settings.key = Some(wanted.routing.nearest_key());
    }
    let stated = wanted.sections();
    let have_changed = last.is_some_and(|last| last.sections() != stated);
    let sections = SectionFacts {
        have_changed,
        bytes: stated.to_json().len() - stated.document.to_json().len(),
        guidance: same_table.and(stated.pace()).map(|_| guidance),
        is_balanced: stated.rebalance.is_some(),
    };
    let document =
        next_document(wanted.document, last.map(|last| &last.document), now, may_return, sections)?;
    let evening_out = wanted.evening_out.filter(|_| !has_even_table(&document));
    Ok(FullDocument { document, evening_out, ..wanted })
}

fn has_even_table(document: &Document) -> bool {
    is_even(document.settings.scheme().table_size, &document.members)
}

/// What the sections of a [`FullDocument`] mean for its [`Document`].
#[derive(Clone, Copy, Default)]
struct SectionFacts<'a> {
    have_changed: bool,
    bytes: usize,
    /// Set if the main table carries on from the last, and may be uneven.
    guidance: Option<&'a Guidance<'a>>,
    is_balanced: bool,
}

fn next_document(
    wanted: Document,
    last: Option<&Document>,
    now: Timestamp,
    may_return: &dyn Fn(&Member) -> bool,
    sections: SectionFacts<'_>,
) -> Result<Document, Error> {
    wanted.validate_draft()?;
    last.map(Document::validate).transpose()?;
    let mut next = Document { settings: wanted.settings.written_out(), history: Vec::new(), ..wanted };
    next.members.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    let mut reservations = last.map(|last| reservations(last, &next, now, may_return)).unwrap_or_default();
    for side in Side::BOTH {
        let owners = match slot_scheme(&next, side) {
            Some(scheme) => {
                let index_of = |name: &str| owning_index(&next.members, name);
                let reserved = Reserved::redeem(&mut reservations, side, scheme.table_size, index_of);
                let seed = seed(&scheme, side, &next, last);
                // An even table that nothing is known about changes as it would without `rebalance`.
                let is_needed = |guidance: &&Guidance<'_>| {
                    guidance.slot_loads.is_some()
                        || !reserved.returning.is_empty()
                        || !is_even(scheme.table_size, seed.members)
                };
                match sections.guidance.filter(|_| side == Side::Main).filter(is_needed) {
                    Some(guidance) => {
                        uneven_table(seed, &next.members, &reserved, guidance, sections.is_balanced)
                    }
                    None => {
                        let former = last.map(|last| former_slots(&scheme, side, &next.members, last));
                        even_table(seed, &next.members, &former.unwrap_or_default(), &reserved)
                    }
                }
            }
            None => Vec::new(),
        };
        store_table(&mut next.members, side, owners);
    }
    if let Some(last) = last.filter(|last| !sections.have_changed && says_the_same(last, &next)) {
        return Ok(last.clone());
    }

    next.generation = next.generation.max(last.map_or(0, |last| last.generation)).saturating_add(1);
    next.published_at = Some(now);
    if let Some(last) = last {
        next.history = Change::between(last, &next, now).into_iter().chain(last.history.clone()).collect();
        reservations.retain(|reservation| !reservation.is_empty());
        for change in &mut next.history {
            change.reserved = std::mem::take(&mut reservations);
        }
        trim_history(&mut next, now, sections.bytes);
    }
    Ok(next)
}

fn slot_scheme(document: &Document, side: Side) -> Option<Scheme> {
    document.settings.scheme_of(side).filter(|scheme| scheme.algorithm == Algorithm::Slots)
}

/// The index of the member of this name, unless its weight is 0. `members` are in order of name.
fn owning_index(members: &[Member], name: &str) -> Option<usize> {
    let index = members.binary_search_by_key(&name, |member| &member.name).ok()?;
    (members[index].weight > 0).then_some(index)
}

/// The reservations of `last` that still hold, and one for each member that leaves now and may return.
fn reservations(
    last: &Document,
    next: &Document,
    now: Timestamp,
    may_return: &dyn Fn(&Member) -> bool,
) -> Vec<Reservation> {
    let until =
        now.checked_add(SignedDuration::from_secs(RESERVATION_SECONDS.into())).unwrap_or(Timestamp::MAX);
    let leaves = |member: &&Member| owning_index(&next.members, &member.name).is_none() && may_return(member);
    let new = last.members.iter().filter(leaves).map(|member| Reservation {
        name: member.name.clone(),
        until,
        slots: member.slots.clone(),
        trial_slots: member.trial_slots.clone(),
    });
    let old = last.history.iter().take(1).flat_map(|change| &change.reserved).filter(|old| now <= old.until);

    // Slots mean nothing in a table of another scheme, and follow a trial that is promoted.
    let source = |side| {
        let scheme = slot_scheme(next, side)?;
        own_side_first(side).into_iter().find(|from| slot_scheme(last, *from) == Some(scheme))
    };
    let sources = Side::BOTH.map(source);
    let carry = |mut reservation: Reservation| {
        [reservation.slots, reservation.trial_slots] =
            sources.map(|from| from.map(|from| reservation.table_mut(from).clone()).unwrap_or_default());
        reservation
    };
    old.cloned().chain(new).map(carry).filter(|reservation| !reservation.is_empty()).collect()
}

fn own_side_first(side: Side) -> [Side; 2] {
    if side == Side::Main { [Side::Main, Side::Trial] } else { [Side::Trial, Side::Main] }
}

/// Replaces the members' slots by a table that gives each slot's owner as an index into them.
fn store_table(members: &mut [Member], side: Side, owners: Vec<Option<usize>>) {
    for member in members.iter_mut() {
        *member.table_mut(side) = SlotSet::default();
    }
    for (slot, owner) in (0..).zip(owners) {
        if let Some(owner) = owner {
            members[owner].table_mut(side).push(slot);
        }
    }
}

fn says_the_same(last: &Document, next: &Document) -> bool {
    let mut members: Vec<_> = last.members.iter().collect();
    members.sort_unstable_by_key(|member| &member.name);
    last.name == next.name && last.settings == next.settings && members.into_iter().eq(&next.members)
}

/// What a table is made from, in order of preference:
///
/// 1. the last table of the same scheme, on either side, so that promoting a trial moves nothing;
/// 2. a layout that gives keys the same positions, so that a change of algorithm or size moves little;
/// 3. the slots that the wanted document brings with it, which come first if there is no last document.
fn seed<'a>(scheme: &Scheme, side: Side, next: &'a Document, last: Option<&'a Document>) -> Seed<'a> {
    let of_last = || last.into_iter().flat_map(|last| own_side_first(side).map(|side| (last, side)));
    let scheme_of = |(document, side): &(&Document, Side)| document.settings.scheme_of(*side);
    // The main table is made first, so a new trial can start from the new main layout.
    let new_main = (side == Side::Trial).then_some((next, Side::Main));

    let same =
        of_last().take(1).chain(new_main).chain(of_last().skip(1)).find(|s| scheme_of(s) == Some(*scheme));
    let alike = || {
        let is_alike =
            |source: &_| scheme_of(source).is_some_and(|other| other.shares_positions_with(scheme));
        new_main.into_iter().chain(of_last()).find(is_alike)
    };
    let brings_slots = next.members.iter().any(|member| !member.table(side).is_empty());
    let source = same.or_else(|| if brings_slots && last.is_none() { None } else { alike() });
    match source.and_then(|source| Some((source, scheme_of(&source)?))) {
        Some(((document, side), from)) => {
            sampled(scheme, &Layout::new(from, side, &document.members), document)
        }
        None => brought(scheme, side, next),
    }
}

/// For each member that has no slots in `last` but had some in its history: its index, and the last it had.
fn former_slots(scheme: &Scheme, side: Side, members: &[Member], last: &Document) -> Vec<(usize, SlotSet)> {
    let owning = members.iter().enumerate().filter(|(_, member)| member.weight > 0);
    let mut newcomers: HashMap<&str, usize> = owning.map(|(index, m)| (m.name.as_str(), index)).collect();
    for member in last.members.iter().filter(|member| member.weight > 0) {
        newcomers.remove(member.name.as_str());
    }
    if newcomers.is_empty() {
        return Vec::new();
    }

    // All that `last` remembers counts, even if its handoff has ended since.
    let in_handoff = last.published_at.into_iter().flat_map(|at| last.handoffs(at)).map(|(_, before)| before);
    let placements = last.before_last_change().map(Rc::new).into_iter().chain(in_handoff.skip(1));
    let mut former = Vec::new();
    for before in placements.take_while(|before| before.settings.scheme_of(side) == Some(*scheme)) {
        for member in before.members.iter().filter(|member| !member.table(side).is_empty()) {
            let index = newcomers.remove(member.name.as_str());
            former.extend(index.map(|index| (index, member.table(side).clone())));
        }
        if newcomers.is_empty() {
            break;
        }
    }
    former
}

/// Each slot starts with the owner of its middle.
fn sampled<'a>(scheme: &Scheme, layout: &Layout, document: &'a Document) -> Seed<'a> {
    let size = u128::from(scheme.table_size);
    let middle = |slot: u128| ((2 * slot + 1) * scheme.range() / (2 * size)) as u64;
    Seed { members: &document.members, owners: (0..size).map(|slot| layout.owner_at(middle(slot))).collect() }
}

/// The slots that the members list, which may have gaps and overlaps. Of two claims, the earlier run wins.
fn brought<'a>(scheme: &Scheme, side: Side, document: &'a Document) -> Seed<'a> {
    let mut runs = Vec::new();
    for (index, member) in document.members.iter().enumerate() {
        runs.extend(member.table(side).runs().iter().map(|run| (*run.start(), *run.end(), index)));
    }
    runs.sort_unstable();
    let mut owners = vec![None; scheme.table_size as usize];
    let mut unclaimed = 0;
    for (first, last, index) in runs {
        for slot in first.max(unclaimed)..scheme.table_size.min(last + 1) {
            owners[slot as usize] = Some(index);
        }
        unclaimed = unclaimed.max(last + 1);
    }
    Seed { members: &document.members, owners }
}

/// Forgets the oldest changes: those out of handoff or past the limits, and those that would make the document
/// too large to store. The latest one outlives its handoff, so that people can see what it moved. If it is too
/// large itself, its oldest reservations go first.
fn trim_history(document: &mut Document, now: Timestamp, section_bytes: usize) {
    let in_handoff = document.handoffs(now).count();
    document.history.truncate(in_handoff.max(1));

    let mut history = std::mem::take(&mut document.history);
    let mut bytes = document.to_json().len() + section_bytes;
    // A ring that is too large for a ConfigMap even without its history can only be meant for a file.
    let limit = if bytes <= MAX_CONFIG_MAP_BYTES { MAX_CONFIG_MAP_BYTES } else { MAX_FILE_BYTES };
    bytes += ",\n\"history\":[]".len();
    if let Some(latest) = history.first_mut().filter(|latest| !latest.reserved.is_empty()) {
        let mut excess = (bytes + json_bytes(latest) + ",\n".len()).saturating_sub(limit);
        latest.reserved.retain(|reservation| {
            let fits = excess == 0;
            if !fits {
                excess = excess.saturating_sub(json_bytes(reservation) + ",".len());
            }
            fits
        });
    }
    let fits = |change: &Change| {
        bytes += json_bytes(change) + ",\n".len();
        bytes <= limit
    };
    document.history = history.into_iter().take_while(fits).collect();
}

fn json_bytes(value: &impl Serialize) -> usize {
    serde_json::to_vec(value).map_or(MAX_FILE_BYTES, |json| json.len())
}
