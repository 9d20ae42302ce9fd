//! The next slot table: every member within one slot of its share, with the fewest slots moved
//! once returning members have their reserved slots back.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::iter;

use crate::reservation::Reserved;
use crate::{Member, SlotSet};

/// Who held each slot of the new table before the change.
pub(crate) struct Seed<'a> {
    pub(crate) members: &'a [Member],
    /// For each slot, an index into `members`.
    pub(crate) owners: Vec<Option<usize>>,
}

/// Each slot's owner as an index into `members`, which are in order of name. Slots have no owner only if no
/// member has any weight. `former` has the slots that returning members once owned, by the same index; unlike
/// those that are `reserved`, they go back only where that costs no move.
pub(crate) fn even_table(
    seed: Seed<'_>,
    members: &[Member],
    former: &[(usize, SlotSet)],
    reserved: &Reserved,
) -> Vec<Option<usize>> {
    let returning: HashSet<usize> = reserved.returning.iter().map(|(member, _)| *member).collect();
    let (successors, is_newcomer) = successors(seed.members, members, &returning);
    let mut owners: Vec<Option<usize>> = seed.owners.into_iter().map(|owner| successors[owner?]).collect();
    let holders = if returning.is_empty() { Vec::new() } else { owners.clone() };
    for (member, slots) in &reserved.returning {
        slots.iter().for_each(|slot| owners[slot as usize] = Some(*member));
    }
    // The order in which members keep slots. Lowest first, and free slots go out in order, so runs stay long
    // and the document short.
    let mut by_rank: Vec<u32> = (0..).take(owners.len()).collect();
    by_rank.sort_by_key(|slot| reserved.rank(*slot as usize));
    let by_rank = || by_rank.iter().map(|slot| *slot as usize);

    let shares = shares(owners.len(), members);
    let mut held = vec![0; members.len()];
    let mut extra_slot_rank = vec![0; members.len()];
    for (slot, member) in by_rank().filter_map(|slot| Some((slot, owners[slot]?))) {
        if held[member] == shares[member].whole {
            extra_slot_rank[member] = reserved.rank(slot);
        }
        held[member] += 1;
    }
    let claim = |member: usize| match (held[member].cmp(&shares[member].whole), is_newcomer[member]) {
        (Ordering::Greater, true) if !returning.contains(&member) => Claim::Inherits,
        (Ordering::Greater, _) => Claim::Holds { rank: extra_slot_rank[member] },
        (_, true) => Claim::Joins,
        (Ordering::Less, false) => Claim::Grows,
        (Ordering::Equal, false) => Claim::None,
    };
    let mut room = quotas(owners.len(), &shares, claim);
    leave_surplus(reserved, &holders, &mut owners, &mut held, &room);
    give_back(former.iter().filter(|(member, _)| !returning.contains(member)), &mut owners, &mut held, &room);

    for slot in by_rank() {
        match owners[slot] {
            Some(member) if room[member] > 0 => room[member] -= 1,
            _ => owners[slot] = None,
        }
    }
    let takers = room.into_iter().enumerate().flat_map(|(member, room)| iter::repeat_n(member, room));
    for (owner, taker) in owners.iter_mut().filter(|owner| owner.is_none()).zip(takers) {
        *owner = Some(taker);
    }
    owners
}

/// Whether every member is within one slot of its share of a table of this size.
pub(crate) fn is_even(size: u32, members: &[Member]) -> bool {
    shares(size as usize, members).iter().zip(members).all(|(share, member)| {
        (share.whole..=share.whole + usize::from(share.remainder > 0)).contains(&member.slots.len())
    })
}

/// A member can return to a smaller share than it reserved. What it cannot keep stays with its `holders`, or
/// those would have to take slots from each other.
fn leave_surplus(
    reserved: &Reserved,
    holders: &[Option<usize>],
    owners: &mut [Option<usize>],
    held: &mut [usize],
    quotas: &[usize],
) {
    for (member, slots) in &reserved.returning {
        let mut slots: Vec<usize> = slots.iter().map(|slot| slot as usize).collect();
        slots.sort_by_key(|slot| Reverse(reserved.rank(*slot)));
        let mut surplus = held[*member].saturating_sub(quotas[*member]);
        for equals in slots.chunk_by(|a, b| reserved.rank(*a) == reserved.rank(*b)) {
            let mut to_leave = surplus.min(equals.len());
            surplus -= to_leave;
            for slot in equals.iter().rev() {
                let holder = holders[*slot].filter(|holder| to_leave > 0 && held[*holder] < quotas[*holder]);
                if let Some(holder) = holder {
                    owners[*slot] = Some(holder);
                    (held[holder], held[*member], to_leave) =
                        (held[holder] + 1, held[*member] - 1, to_leave - 1);
                }
            }
        }
    }
}

/// Gives returning members their former slots, but only those that are free or whose owner has to give up a
/// slot in any case, so that no more slots move.
fn give_back<'a>(
    former: impl Iterator<Item = &'a (usize, SlotSet)>,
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
/// one. Also, for each new member, whether it is a newcomer. Weight 0 counts as absent. Members that are
/// `returning` to slots of their own succeed nobody.
pub(crate) fn successors(
    old: &[Member],
    new: &[Member],
    returning: &HashSet<usize>,
) -> (Vec<Option<usize>>, Vec<bool>) {
    let owning = new.iter().enumerate().filter(|(_, member)| member.weight > 0);
    let indices: HashMap<&str, usize> = owning.clone().map(|(index, m)| (m.name.as_str(), index)).collect();
    let stays = |member: &Member| indices.get(member.name.as_str()).copied().filter(|_| member.weight > 0);
    let mut successors: Vec<Option<usize>> = old.iter().map(stays).collect();
    let mut is_newcomer = vec![true; new.len()];
    successors.iter().flatten().for_each(|index| is_newcomer[*index] = false);

    let mut newcomers: BTreeMap<u32, VecDeque<usize>> = BTreeMap::new();
    for (index, member) in owning.filter(|(index, _)| is_newcomer[*index] && !returning.contains(index)) {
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
    /// It has the slot already, so one slot fewer moves. A slot that is another's to come back to counts less.
    Holds {
        rank: u32,
    },
    /// The member that it replaces had the slot.
    Inherits,
    /// It takes slots in any case, so members that did not change are left alone.
    Joins,
    Grows,
    None,
}

/// A member's weighted share of the slots.
struct Share {
    whole: usize,
    remainder: u64,
}

fn shares(size: usize, members: &[Member]) -> Vec<Share> {
    let total_weight = members.iter().map(|member| u64::from(member.weight)).sum::<u64>().max(1);
    let scaled = members.iter().map(|member| size as u64 * u64::from(member.weight));
    scaled.map(|it| Share { whole: (it / total_weight) as usize, remainder: it % total_weight }).collect()
}

/// How many slots each member gets: its share, rounded down or up.
fn quotas(size: usize, shares: &[Share], claim: impl Fn(usize) -> Claim) -> Vec<usize> {
    let mut quotas: Vec<usize> = shares.iter().map(|share| share.whole).collect();
    let mut claimants: Vec<usize> = (0..shares.len()).filter(|index| shares[*index].remainder > 0).collect();
    claimants.sort_by_key(|index| (claim(*index), Reverse(shares[*index].remainder)));
    let spare = size - quotas.iter().sum::<usize>();
    claimants.into_iter().take(spare).for_each(|index| quotas[index] += 1);
    quotas
}
