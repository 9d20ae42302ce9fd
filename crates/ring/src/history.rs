//! The document's memory of earlier placements, kept as the steps that undo each change.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::iter;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_HISTORY_CHANGES, MAX_HISTORY_POINTS};
use crate::member::Side;
use crate::{Algorithm, Document, Identity, Member, Settings, SlotSet};

/// One change of placement, as what it takes to get the placement before it from the one after it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    /// When the change was published.
    pub at: Timestamp,
    /// The generation that it made.
    #[serde(default)]
    pub generation: u64,
    /// The placement settings before, if they changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settings: Option<Settings>,
    /// The names of the members that joined.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    joined: Vec<String>,
    /// The members that left or changed, as they were, less their slots.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    members: Vec<Member>,
    /// The slots that each member gave up.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    slots: BTreeMap<String, SlotSet>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    trial_slots: BTreeMap<String, SlotSet>,
}

impl Change {
    /// `None` if the two documents place keys by the same inputs.
    pub(crate) fn between(old: &Document, new: &Document, at: Timestamp) -> Option<Self> {
        let new_members: HashMap<&str, &Member> = new.members.iter().map(|m| (m.name.as_str(), m)).collect();
        let old_names: HashSet<&str> = old.members.iter().map(|member| member.name.as_str()).collect();
        let (hashed_addresses, hashes_addresses) =
            (uses_addresses(&old.settings), uses_addresses(&new.settings));
        let differs = |was: &&Member| {
            new_members.get(was.name.as_str()).is_none_or(|is| {
                // Once addresses are no longer hashed, their changes go unrecorded: so all are noted now.
                let needs_address = hashed_addresses && (!hashes_addresses || was.address != is.address);
                was.weight != is.weight || was.tokens != is.tokens || needs_address
            })
        };
        let placing_fields = |was: &Member| Member {
            weight: was.weight,
            tokens: was.tokens.clone(),
            ..Member::new(&was.name, &was.address)
        };
        let given_up = |side| {
            let of_member = |was: &Member| {
                let kept = new_members.get(was.name.as_str()).map(|is| is.table(side));
                let mut lost = SlotSet::default();
                let gone =
                    was.table(side).iter().filter(|slot| !kept.is_some_and(|kept| kept.contains(*slot)));
                gone.for_each(|slot| lost.push(slot));
                (!lost.is_empty()).then(|| (was.name.clone(), lost))
            };
            let had_table = table_size(&old.settings, side) > 0;
            old.members.iter().filter(|_| had_table).filter_map(of_member).collect::<BTreeMap<_, _>>()
        };
        let names = new.members.iter().map(|member| &member.name);
        let change = Self {
            at,
            generation: new.generation,
            settings: Some(old.settings.deciding_owners())
                .filter(|old| *old != new.settings.deciding_owners()),
            joined: names.filter(|name| !old_names.contains(name.as_str())).cloned().collect(),
            members: old.members.iter().filter(differs).map(placing_fields).collect(),
            slots: given_up(Side::Main),
            trial_slots: given_up(Side::Trial),
        };
        let is_empty = change.settings.is_none()
            && change.joined.is_empty()
            && change.members.is_empty()
            && change.slots.is_empty()
            && change.trial_slots.is_empty();
        (!is_empty).then_some(change)
    }

    /// When keys stop being told of the owners that they had before this change.
    pub(crate) fn handoff_ends(&self, settings: &Settings) -> Timestamp {
        self.at
            .checked_add(SignedDuration::from_secs(settings.handoff_seconds().into()))
            .unwrap_or(Timestamp::MAX)
    }

    /// The placement before the change. `None` if the change does not fit `after`, as when a file was edited.
    fn undo(&self, after: &Document) -> Option<Document> {
        let mut members: BTreeMap<&str, &Member> =
            after.members.iter().map(|m| (m.name.as_str(), m)).collect();
        for name in &self.joined {
            members.remove(name.as_str());
        }
        members.extend(self.members.iter().map(|member| (member.name.as_str(), member)));
        let settings = self.settings.as_ref().unwrap_or(&after.settings).clone();
        let mut before = Document::new(&after.name, settings, members.into_values().cloned().collect());
        before.generation = self.generation.saturating_sub(1);
        before.validate_draft().ok()?;
        for side in Side::BOTH {
            self.restore_table(side, after, &mut before)?;
        }
        before.validate().is_ok().then_some(before)
    }

    fn restore_table(&self, side: Side, after: &Document, before: &mut Document) -> Option<()> {
        let given_up = if side == Side::Main { &self.slots } else { &self.trial_slots };
        let mut owners = vec![None; table_size(&before.settings, side) as usize];
        let kept = after.members.iter().map(|member| (&member.name, member.table(side)));
        // Each of the two sources names a slot at most once; more than that is not a table.
        let mut slots_left = 2 * owners.len();
        for (name, slots) in kept.chain(given_up) {
            let index = before.members.binary_search_by(|member| member.name.cmp(name)).ok();
            let index = index.filter(|index| before.members[*index].weight > 0);
            let size = owners.len();
            for slot in slots.iter().take_while(|slot| (*slot as usize) < size) {
                slots_left = slots_left.checked_sub(1)?;
                owners[slot as usize] = index;
            }
        }
        store_table(&mut before.members, side, owners);
        Some(())
    }
}

/// Replaces the members' slots by a table that gives each slot's owner as an index into them.
pub(crate) fn store_table(members: &mut [Member], side: Side, owners: Vec<Option<usize>>) {
    for member in members.iter_mut() {
        *member.table_mut(side) = SlotSet::default();
    }
    for (slot, owner) in (0..).zip(owners) {
        if let Some(owner) = owner {
            members[owner].table_mut(side).push(slot);
        }
    }
}

fn table_size(settings: &Settings, side: Side) -> u32 {
    settings.scheme_of(side).filter(|scheme| scheme.algorithm == Algorithm::Slots).map_or(0, |s| s.table_size)
}

fn uses_addresses(settings: &Settings) -> bool {
    settings.schemes().any(|(_, scheme)| scheme.identity == Identity::Address)
}

impl Document {
    /// The placement before the latest change of placement, however long ago that was.
    pub fn before_last_change(&self) -> Option<Document> {
        self.history.first()?.undo(self)
    }

    /// The changes that are in handoff at `now`, newest first, each with the placement before it, as far as
    /// the limits on history allow. The latest change is allowed whatever its size.
    pub(crate) fn handoffs(&self, now: Timestamp) -> impl Iterator<Item = (&Change, Document)> {
        let is_open = move |change: &&Change| {
            self.settings.handoff_seconds() > 0 && now < change.handoff_ends(&self.settings)
        };
        let mut changes = self.history.iter().take(MAX_HISTORY_CHANGES).take_while(is_open);
        let mut newer: Option<Document> = None;
        let mut points = 0;
        iter::from_fn(move || {
            let change = changes.next()?;
            let before = change.undo(newer.as_ref().unwrap_or(self))?;
            points += before.settings.schemes().map(|(_, scheme)| scheme.size(&before.members)).sum::<u64>();
            let is_latest = newer.replace(before.clone()).is_none();
            (is_latest || points <= MAX_HISTORY_POINTS).then_some((change, before))
        })
        .fuse()
    }
}
