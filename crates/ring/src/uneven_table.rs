//! The next slot table of a ring that is balanced by load, whose counts are uneven on purpose.
//!
//! With the same members and weights, only the balancer's moves change it. Otherwise the change of members
//! decides how many slots move, and the loads decide only which, from whom and to whom.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};

use crate::Member;
use crate::even_table::{Seed, successors};
use crate::reservation::Reserved;

/// The part of the load that is taken to be spread evenly, so that idle slots are shared out too.
const EVEN_PART: f64 = 0.02;
/// When members return to reserved slots, one that is left further than this below its share is topped up.
/// Less is left to the rounds, so that members which leave and return end with the table that they began with.
const RETURN_SHORTFALL: f64 = 0.4;
/// 2^32 over the golden ratio. Multiplying by it orders slots so that any stretch is spread over the table.
const SCATTER: u32 = 0x9e37_79b9;

/// What the balancer knows about the last ring.
#[derive(Default)]
pub(crate) struct Guidance<'a> {
    /// Each slot's share of the load, if it has been measured.
    pub(crate) slot_loads: Option<Vec<f64>>,
    /// By member, the share of its pinned keys.
    pub(crate) pinned_loads: HashMap<&'a str, f64>,
    pub(crate) moves: &'a [Move],
}

/// A slot and its new owner, as an index into the members of the last ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) slot: u32,
    pub(crate) to: usize,
}

/// Each slot's owner as an index into `members`. With no measured loads, the last table is taken to be
/// balanced if `is_balanced`, and else all slots to be alike.
pub(crate) fn uneven_table(
    seed: Seed<'_>,
    members: &[Member],
    reserved: &Reserved,
    guidance: &Guidance<'_>,
    is_balanced: bool,
) -> Vec<Option<usize>> {
    let returning: HashSet<usize> = reserved.returning.iter().map(|(member, _)| *member).collect();
    let (successors, _) = successors(seed.members, members, &returning);
    let mut owners: Vec<Option<usize>> = seed.owners.iter().map(|owner| successors[(*owner)?]).collect();
    if has_same_owners(seed.members, members) {
        for Move { slot, to } in guidance.moves {
            let to = successors.get(*to).copied().flatten().filter(|to| members[*to].is_ready());
            if let (Some(owner), Some(to)) = (owners.get_mut(*slot as usize), to) {
                *owner = Some(to);
            }
        }
        return owners;
    }
    for (member, slots) in &reserved.returning {
        slots.iter().for_each(|slot| owners[slot as usize] = Some(*member));
    }
    if members.iter().all(|member| member.weight == 0) {
        return owners;
    }

    let loads = guidance.slot_loads.clone().unwrap_or_else(|| assumed_loads(&seed, is_balanced));
    let mut table = Table::new(&owners, members, loads, &guidance.pinned_loads);
    let mut old_shares = vec![None; members.len()];
    for (old, share) in weight_shares(seed.members).into_iter().enumerate() {
        if let Some(new) = successors[old] {
            old_shares[new] = Some((seed.members[old].weight, share));
        }
    }
    let mut wanted = vec![0; members.len()];
    for (index, member) in members.iter().enumerate().filter(|(_, member)| member.weight > 0) {
        let share = table.shares[index];
        let mut missing = match old_shares[index] {
            Some((weight, old)) if weight != member.weight => 1.0 - old / share,
            Some(_) => 0.0,
            None if returning.contains(&index) => 0.0,
            None => 1.0,
        };
        if missing == 0.0 && !returning.is_empty() {
            missing = table.shortfall(index);
        }
        if missing < 0.0 {
            table.shrink(index, 1.0 - 1.0 / (1.0 - missing));
        } else {
            wanted[index] = (missing * share * owners.len() as f64).round() as usize;
        }
    }
    table.share_out(wanted);
    for (member, slots) in table.slots.iter().enumerate() {
        slots.iter().for_each(|slot| owners[*slot] = Some(member));
    }
    owners
}

fn has_same_owners(old: &[Member], new: &[Member]) -> bool {
    fn weights(members: &[Member]) -> HashMap<&str, u32> {
        members.iter().filter(|it| it.weight > 0).map(|it| (it.name.as_str(), it.weight)).collect()
    }
    weights(old) == weights(new)
}

fn weight_shares(members: &[Member]) -> Vec<f64> {
    let total = members.iter().map(|member| member.weight).sum::<u32>().max(1);
    members.iter().map(|member| f64::from(member.weight) / f64::from(total)).collect()
}

/// In a balanced table, a member with half the slots has slots that are twice as heavy.
fn assumed_loads(seed: &Seed<'_>, is_balanced: bool) -> Vec<f64> {
    let shares = weight_shares(seed.members);
    let mut counts = vec![0; shares.len()];
    seed.owners.iter().flatten().for_each(|owner| counts[*owner] += 1);
    let load = |owner: &Option<usize>| match owner.filter(|_| is_balanced) {
        Some(owner) => shares[owner] / counts[owner] as f64,
        None => 1.0 / seed.owners.len() as f64,
    };
    seed.owners.iter().map(load).collect()
}

/// The table while it is being changed. All lists but `slot_loads` and `free` are by member.
struct Table {
    slot_loads: Vec<f64>,
    total_load: f64,
    shares: Vec<f64>,
    slots: Vec<Vec<usize>>,
    loads: Vec<f64>,
    free: Vec<usize>,
}

impl Table {
    fn new(
        owners: &[Option<usize>],
        members: &[Member],
        mut slot_loads: Vec<f64>,
        pinned: &HashMap<&str, f64>,
    ) -> Self {
        let shares = weight_shares(members);
        let mut loads: Vec<f64> =
            members.iter().map(|member| pinned.get(&*member.name).copied().unwrap_or(0.0)).collect();
        slot_loads.iter_mut().for_each(|load| *load += EVEN_PART / owners.len() as f64);
        // What a slot has beyond one member's share cannot be spread, and would hide who else is busy. Each
        // cut lowers that share, and a few bring it close to where it settles.
        let largest_share = shares.iter().copied().fold(0.0, f64::max);
        for _ in 0..8 {
            let most = largest_share * slot_loads.iter().chain(&loads).sum::<f64>();
            slot_loads.iter_mut().chain(&mut loads).for_each(|load| *load = load.min(most));
        }
        let total_load = slot_loads.iter().chain(&loads).sum();

        let (mut slots, mut free) = (vec![Vec::new(); members.len()], Vec::new());
        for (slot, owner) in owners.iter().enumerate() {
            match owner {
                Some(owner) => {
                    slots[*owner].push(slot);
                    loads[*owner] += slot_loads[slot];
                }
                None => free.push(slot),
            }
        }
        Self { slot_loads, total_load, shares, slots, loads, free }
    }

    /// The part of its share that the member lacks, in load and in slots alike; 0 if that is little.
    fn shortfall(&self, member: usize) -> f64 {
        let held = self.slots[member].len() as f64 / self.slot_loads.len() as f64;
        let missing = 1.0 - held.max(self.loads[member] / self.total_load) / self.shares[member];
        if missing > RETURN_SHORTFALL { missing } else { 0.0 }
    }

    fn shrink(&mut self, member: usize, fraction: f64) {
        let count = (fraction * self.slots[member].len() as f64).round() as usize;
        self.release(member, count.min(self.spare(member)), fraction * self.loads[member]);
    }

    /// A member keeps one slot, which may be a whole share by itself.
    fn spare(&self, member: usize) -> usize {
        self.slots[member].len().saturating_sub(1)
    }

    /// Gives every free slot an owner. `wanted` has the number that each growing member should gain.
    fn share_out(&mut self, wanted: Vec<usize>) {
        let free_load: f64 = self.free.iter().map(|slot| self.slot_loads[*slot]).sum();
        let needed: usize = wanted.iter().sum();
        if needed < self.free.len() {
            let gains = levelled(&self.loads, &self.shares, free_load);
            let limits = self.shares.iter().map(|share| if *share > 0.0 { self.free.len() } else { 0 });
            let counts = apportion(self.free.len(), &gains, &Vec::from_iter(limits));
            return self.deal(counts, gains);
        }

        let gain = |member: usize| (self.shares[member] * self.total_load - self.loads[member]).max(0.0);
        let gains = Vec::from_iter((0..wanted.len()).map(|it| if wanted[it] > 0 { gain(it) } else { 0.0 }));
        self.take_from_busiest(needed - self.free.len(), gains.iter().sum::<f64>() - free_load, &wanted);
        let claims = Vec::from_iter(wanted.iter().map(|count| *count as f64));
        self.deal(apportion(self.free.len(), &claims, &wanted), gains);
    }

    /// Frees `count` slots that carry about `load`. A member gives the same part of its slots as of its load.
    fn take_from_busiest(&mut self, count: usize, load: f64, wanted: &[usize]) {
        let members = 0..wanted.len();
        let limits =
            Vec::from_iter(members.clone().map(|it| if wanted[it] > 0 { 0 } else { self.spare(it) }));
        let shares = members.clone().map(|it| if limits[it] > 0 { self.shares[it] } else { 0.0 });
        let negated = Vec::from_iter(self.loads.iter().map(|load| -load));
        let losses = levelled(&negated, &Vec::from_iter(shares), load.max(0.0));
        let claim = |it: usize| losses[it] / self.loads[it].max(f64::MIN_POSITIVE) * limits[it] as f64;
        let counts = apportion(count, &Vec::from_iter(members.map(claim)), &limits);
        for (member, count) in counts.into_iter().enumerate() {
            self.release(member, count, losses[member]);
        }
    }

    /// Frees the `count` slots, next to each other in order of load, whose load is nearest to `load`.
    fn release(&mut self, member: usize, count: usize, load: f64) {
        let (slots, loads) = (&mut self.slots[member], &self.slot_loads);
        // Slots that only seem alike may not be: those that earlier rounds brought are heavier.
        slots.sort_by_key(|slot| (sort_key(loads[*slot]), (*slot as u32).wrapping_mul(SCATTER)));
        let mut sum: f64 = slots[..count].iter().map(|slot| loads[*slot]).sum();
        let (mut best_start, mut best_sum) = (0, sum);
        for start in 1..=slots.len() - count {
            sum += loads[slots[start + count - 1]] - loads[slots[start - 1]];
            if (sum - load).abs() < (best_sum - load).abs() {
                (best_start, best_sum) = (start, sum);
            }
        }
        self.free.extend(slots.drain(best_start..best_start + count));
        self.loads[member] -= best_sum;
    }

    /// Hands out the free slots, heaviest first, each to the member that lacks the most of its gain.
    fn deal(&mut self, mut counts: Vec<usize>, mut gains: Vec<f64>) {
        let loads = &self.slot_loads;
        self.free.sort_by(|a, b| loads[*b].total_cmp(&loads[*a]).then(a.cmp(b)));
        let takers = (0..counts.len()).filter(|member| counts[*member] > 0);
        let mut takers: BinaryHeap<_> = takers.map(|it| (sort_key(gains[it]), Reverse(it))).collect();
        for slot in self.free.drain(..) {
            let Some((_, Reverse(member))) = takers.pop() else { break };
            self.slots[member].push(slot);
            (counts[member], gains[member]) = (counts[member] - 1, gains[member] - loads[slot]);
            if counts[member] > 0 {
                takers.push((sort_key(gains[member]), Reverse(member)));
            }
        }
    }
}

/// What each gains when `amount` is poured over the loads, raising those lowest for their share to one level.
fn levelled(loads: &[f64], shares: &[f64], amount: f64) -> Vec<f64> {
    let level_of = |member: usize| loads[member] / shares[member];
    let mut lowest_first = Vec::from_iter((0..loads.len()).filter(|member| shares[*member] > 0.0));
    lowest_first.sort_by(|a, b| level_of(*a).total_cmp(&level_of(*b)));
    let (mut load, mut share, mut level) = (amount, 0.0, f64::INFINITY);
    for member in lowest_first {
        if level_of(member) < level {
            (load, share) = (load + loads[member], share + shares[member]);
            level = load / share;
        }
    }
    let gain = |(load, share): (&f64, &f64)| if *share > 0.0 { (level * share - load).max(0.0) } else { 0.0 };
    loads.iter().zip(shares).map(gain).collect()
}

/// Splits `total` in proportion to the claims, within the limits. Once every claim is at its limit, the rest
/// goes to those that have none.
fn apportion(total: usize, claims: &[f64], limits: &[usize]) -> Vec<usize> {
    let mut counts = vec![0; claims.len()];
    let turn = |member: usize, count: usize| {
        let claim = if claims[member] > 0.0 { claims[member] } else { limits[member] as f64 };
        (claims[member] > 0.0, sort_key(claim / (count as f64 + 0.5)), Reverse(member))
    };
    let mut turns: BinaryHeap<_> =
        (0..claims.len()).filter(|it| limits[*it] > 0).map(|it| turn(it, 0)).collect();
    for _ in 0..total {
        let Some((.., Reverse(member))) = turns.pop() else { break };
        counts[member] += 1;
        if counts[member] < limits[member] {
            turns.push(turn(member, counts[member]));
        }
    }
    counts
}

/// An integer that sorts as [`f64::total_cmp`] does, for use in a heap.
pub(crate) fn sort_key(value: f64) -> i64 {
    let bits = value.to_bits().cast_signed();
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
