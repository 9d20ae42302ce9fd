//! Which slots go from the busy members to which of the idle ones.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::judge::Standing;
use crate::uneven_table::{Move, sort_key};

/// How many of the giver's slots, and of the idlest members, an exchange is tried with.
const EXCHANGE_TRIES: usize = 8;

/// At most `budget` moves, each of another slot. The busiest member gives first, until it is within half the
/// tolerance.
pub(super) fn shed(standings: &mut [Standing], tolerance: f64, budget: usize) -> Vec<Move> {
    let (givers, takers): (Vec<usize>, Vec<usize>) = (0..standings.len())
        .filter(|index| standings[*index].takes_part)
        .partition(|index| standings[*index].should_shed(tolerance));
    let mut givers: BinaryHeap<_> = givers.into_iter().map(|it| turn(standings, it)).collect();
    let mut shedding =
        Shedding { standings, slack: tolerance / 2.0, budget, takers: BTreeSet::new(), moves: Vec::new() };
    shedding.takers = takers.into_iter().map(|it| shedding.place(it)).collect();

    while let Some((_, Reverse(giver))) = givers.pop().filter(|_| shedding.moves.len() < budget) {
        let has_given = shedding.give(giver)
            || (shedding.standings[giver].excess() > tolerance && shedding.exchange(giver));
        if has_given && shedding.standings[giver].excess() > shedding.slack {
            givers.push(turn(shedding.standings, giver));
        } else if has_given {
            shedding.takers.insert(shedding.place(giver));
        }
    }
    shedding.moves
}

fn turn(standings: &[Standing], giver: usize) -> (i64, Reverse<usize>) {
    (sort_key(standings[giver].excess()), Reverse(giver))
}

/// Members are indices into `standings`.
struct Shedding<'a> {
    standings: &'a mut [Standing],
    /// How far above its share a member may be left or filled.
    slack: f64,
    budget: usize,
    /// The one with the most room first.
    takers: BTreeSet<(i64, usize)>,
    moves: Vec<Move>,
}

impl Shedding<'_> {
    fn room(&self, member: usize) -> f64 {
        self.standings[member].fair * (1.0 + self.slack) - self.standings[member].load
    }

    fn place(&self, taker: usize) -> (i64, usize) {
        (sort_key(-self.room(taker)), taker)
    }

    /// Moves the heaviest slot that fits into the idlest member. One that is more than a share stays.
    fn give(&mut self, giver: usize) -> bool {
        let Some(&(_, taker)) = self.takers.first() else { return false };
        let most = self.room(taker).min(self.standings[taker].fair);
        let fitting = self.standings[giver].movable.partition_point(|(load, _)| *load <= most);
        if fitting > 0 {
            self.carry_out(giver, fitting - 1, taker, &[]);
        }
        fitting > 0
    }

    /// For a giver whose slots fit nowhere: moves one all the same, for lighter slots of the taker or for none. The
    /// busier of the two must end clearly below where the giver was, or slots would go back and forth.
    fn exchange(&mut self, giver: usize) -> bool {
        let from = &self.standings[giver];
        let mut best = None;
        let mut lowest_peak = from.load / from.fair - self.slack.max(2.0 * from.noise / from.fair);
        for &(_, taker) in self.takers.iter().take(EXCHANGE_TRIES) {
            let to = &self.standings[taker];
            // The load whose move would leave both equally busy.
            let ideal = (from.load * to.fair - to.load * from.fair) / (from.fair + to.fair);
            let candidates = from.movable.iter().take_while(|(load, _)| *load <= to.fair).count();
            for given in (0..candidates).step_by(candidates.div_ceil(EXCHANGE_TRIES).max(1)) {
                let mut net = from.movable[given].0;
                let mut returned = Vec::new();
                for (index, (load, _)) in to.movable.iter().enumerate().rev() {
                    let has_budget = self.moves.len() + returned.len() + 1 < self.budget;
                    if !has_budget || net - ideal < self.slack * to.fair / 2.0 {
                        break;
                    }
                    if net - load > ideal - self.slack * from.fair {
                        net -= load;
                        returned.push(index);
                    }
                }
                let peak = ((from.load - net) / from.fair).max((to.load + net) / to.fair);
                if peak < lowest_peak {
                    (lowest_peak, best) = (peak, Some((given, taker, returned)));
                }
            }
        }
        let Some((given, taker, returned)) = best else { return false };
        self.carry_out(giver, given, taker, &returned);
        true
    }

    /// `given` and `returned` are places in the two members' `movable`, the latter descending.
    fn carry_out(&mut self, giver: usize, given: usize, taker: usize, returned: &[usize]) {
        self.takers.remove(&self.place(taker));
        self.transfer(giver, given, taker);
        returned.iter().for_each(|index| self.transfer(taker, *index, giver));
        self.takers.insert(self.place(taker));
    }

    fn transfer(&mut self, from: usize, index: usize, to: usize) {
        let giver = &mut self.standings[from];
        let (load, slot) = giver.movable.remove(index);
        giver.load -= load;
        if giver.heaviest.is_some_and(|(_, heaviest)| heaviest == slot) {
            giver.heaviest = giver.movable.last().copied();
        }
        self.standings[to].load += load;
        self.moves.push(Move { slot, to: self.standings[to].member });
    }
}
