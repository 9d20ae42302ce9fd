//! The next slot table: every member within one slot of its share, with the fewest slots moved.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::iter;

use crate::{Member, SlotSet};

/// Who held each slot of the new table before the change.
pub(crate) struct Seed<'a> {
    pub(crate) members: &'a [Member],
    /// For each slot, an index into `members`.
    pub(crate) owners: Vec<Option<usize>>,
}

/// Each slot's owner as an index into `members`, which are in order of name. Slots have no owner only if no
/// member has any weight. `former` has the slots that returning members once owned, by the same index.
pub(crate) fn rebalance(
    seed: Seed<'_>,
    members: &[Member],
    former: &[(usize, SlotSet)],
) -> Vec<Option<usize>> {
    let (successors, is_newcomer) = successors(seed.members, members);
    let mut owners: Vec<Option<usize>> = seed.owners.into_iter().map(|owner| successors[owner?]).collect();
    let mut held = vec![0; members.len()];
    owners.iter().flatten().for_each(|owner| held[*owner] += 1);
    let mut room = quotas(owners.len(), members, &held, &is_newcomer);
    give_back(former, &mut owners, &mut held, &room);

    // Members keep their lowest slots and free slots go out in order, so runs stay long and the document short.
    for owner in &mut owners {
        match *owner {
            Some(member) if room[member] > 0 => room[member] -= 1,
            _ => *owner = None,
        }
    }
    let takers = room.into_iter().enumerate().flat_map(|(member, room)| iter::repeat_n(member, room));
    for (owner, taker) in owners.iter_mut().filter(|owner| owner.is_none()).zip(takers) {
        *owner = Some(taker);
    }
    owners
}

/// Gives returning members their former slots, but only those that are free or whose owner has to give up a
/// slot in any case, so that no more slots move.
fn give_back(
    former: &[(usize, SlotSet)],
    owners: &mut [Option<usize>],
    held: &mut [usize],
    quotas: &[usize],
) {
    for (member, slots) in former {
        for slot in slots.iter() {
            let Some(owner) = owners.get_mut(slot as usize) else { break };
            if held[*member] < quotas[*member] && owner.is_none_or(|owner| held[owner] > quotas[owner]) {
                if let Some(giver) = owner.replace(*member) {
                    held[giver] -= 1;
                }
                held[*member] += 1;
            }
        }
    }
}

/// For each old member, who starts with its slots: itself, or else a newcomer, of the same weight if there is
/// one. Also, for each new member, whether it is a newcomer. Weight 0 counts as absent.
fn successors(old: &[Member], new: &[Member]) -> (Vec<Option<usize>>, Vec<bool>) {
    let owning = new.iter().enumerate().filter(|(_, member)| member.weight > 0);
    let indices: HashMap<&str, usize> = owning.clone().map(|(index, m)| (m.name.as_str(), index)).collect();
    let stays = |member: &Member| indices.get(member.name.as_str()).copied().filter(|_| member.weight > 0);
    let mut successors: Vec<Option<usize>> = old.iter().map(stays).collect();
    let mut is_newcomer = vec![true; new.len()];
    successors.iter().flatten().for_each(|index| is_newcomer[*index] = false);

    let mut newcomers: BTreeMap<u32, VecDeque<usize>> = BTreeMap::new();
    for (index, member) in owning.filter(|(index, _)| is_newcomer[*index]) {
        newcomers.entry(member.weight).or_default().push_back(index);
    }
    let mut leavers: Vec<usize> =
        (0..old.len()).filter(|&i| old[i].weight > 0 && successors[i].is_none()).collect();
    leavers.sort_unstable_by_key(|leaver| &old[*leaver].name);
    for &leaver in &leavers {
        successors[leaver] = newcomers.get_mut(&old[leaver].weight).and_then(VecDeque::pop_front);
    }
    let mut unmatched = newcomers.into_values().flatten();
    for leaver in leavers {
        successors[leaver] = successors[leaver].or_else(|| unmatched.next());
    }
    (successors, is_newcomer)
}

/// Why a member should have its share rounded up rather than down; the strongest claim first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    /// It has the slot already, so one slot fewer moves.
    Holds,
    /// The member that it replaces had the slot.
    Inherits,
    /// It takes slots in any case, so members that did not change are left alone.
    Joins,
    Grows,
    None,
}

/// How many slots each member gets: its weighted share, rounded down or up.
fn quotas(size: usize, members: &[Member], held: &[usize], is_newcomer: &[bool]) -> Vec<usize> {
    let total_weight: u64 = members.iter().map(|member| u64::from(member.weight)).sum();
    if total_weight == 0 {
        return vec![0; members.len()];
    }
    let scaled = |index: usize| size as u64 * u64::from(members[index].weight);
    let mut quotas: Vec<usize> =
        (0..members.len()).map(|index| (scaled(index) / total_weight) as usize).collect();
    let claim = |index: usize| match (held[index] > quotas[index], is_newcomer[index]) {
        (true, false) => Claim::Holds,
        (true, true) => Claim::Inherits,
        (false, true) => Claim::Joins,
        (false, false) if held[index] < quotas[index] => Claim::Grows,
        (false, false) => Claim::None,
    };
    let remainder = |index: usize| scaled(index) % total_weight;
    let mut claimants: Vec<usize> = (0..members.len()).filter(|index| remainder(*index) > 0).collect();
    claimants.sort_by_key(|index| (claim(*index), Reverse(remainder(*index))));
    let spare = size - quotas.iter().sum::<usize>();
    claimants.into_iter().take(spare).for_each(|index| quotas[index] += 1);
    quotas
}
