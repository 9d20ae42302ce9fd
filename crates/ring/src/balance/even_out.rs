//! The way back to even counts, once `rebalance` has been removed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::uneven_table::Move;
use crate::{Document, SlotSet};

/// At most `budget` moves, from the members with the most slots for their weight to those with the fewest. Members
/// that are not ready take none, and slots that are `marked` stay.
pub(super) fn even_out(ring: &Document, marked: &SlotSet, budget: usize) -> Vec<Move> {
    let size = i64::from(ring.settings.scheme().table_size);
    // Counts are multiplied by the total weight, so that shares are whole numbers.
    let one_slot: i64 = ring.members.iter().map(|member| i64::from(member.weight)).sum();
    let (mut givers, mut takers) = (BinaryHeap::new(), BinaryHeap::new());
    let mut movable = vec![Vec::new(); ring.members.len()];
    for (index, member) in ring.members.iter().enumerate() {
        let surplus = member.slots.len() as i64 * one_slot - size * i64::from(member.weight);
        if surplus > 0 {
            givers.push((surplus, Reverse(index)));
            // Short runs go first: they are most likely those that the balancer brought.
            let mut runs = member.slots.without(marked).runs().to_vec();
            runs.sort_by_key(|run| Reverse(run.end() - run.start()));
            movable[index] = runs.into_iter().flatten().collect();
        } else if member.is_ready() {
            takers.push((-surplus, Reverse(index)));
        }
    }

    let mut moves = Vec::new();
    while let Some((surplus, Reverse(giver))) = givers.pop().filter(|_| moves.len() < budget) {
        let Some(mut taker) = takers.peek_mut() else { break };
        let (lack, Reverse(to)) = *taker;
        if surplus.min(lack) <= 0 || surplus.max(lack) < one_slot {
            break;
        }
        if let Some(slot) = movable[giver].pop() {
            moves.push(Move { slot, to });
            taker.0 -= one_slot;
            givers.push((surplus - one_slot, Reverse(giver)));
        }
    }
    moves
}
