//! The next members of a table's slot: a weighted rendezvous ranking.
//!
//! Each member draws a number for the slot, and the ranking is by -log2(draw) / weight, lowest first, so a
//! member comes first in proportion to its weight. This is a wire format. It uses integers alone, since a
//! floating-point logarithm may differ in its last bit from one platform to another.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use xxhash_rust::xxh3::xxh3_64;

use super::MemberIndex;
use crate::{Identity, Member};

#[derive(Debug)]
pub(super) struct Ranking {
    /// In order of name, which settles ties.
    entrants: Vec<Entrant>,
}

#[derive(Debug)]
struct Entrant {
    seed: u64,
    weight: u32,
    index: MemberIndex,
}

impl Ranking {
    /// The members come in order of name, and none has weight 0.
    pub(super) fn new(identity: Identity, members: &[(MemberIndex, &Member)]) -> Self {
        let entrant = |&(index, member): &(MemberIndex, &Member)| Entrant {
            seed: xxh3_64(identity.of(member).as_bytes()),
            weight: member.weight,
            index,
        };
        Self { entrants: members.iter().map(entrant).collect() }
    }

    pub(super) fn of_slot(&self, slot: u64) -> Ranked {
        let salt = mix(slot);
        let entry = |(rank, entrant): (MemberIndex, &Entrant)| {
            let score = negative_log2(mix(entrant.seed ^ salt)) / u64::from(entrant.weight);
            Reverse((score, rank, entrant.index))
        };
        Ranked((0..).zip(&self.entrants).map(entry).collect())
    }
}

/// The members of one slot, best first. A heap sorts only as far as it is read.
pub(crate) struct Ranked(BinaryHeap<Reverse<(u64, MemberIndex, MemberIndex)>>);

impl Iterator for Ranked {
    type Item = MemberIndex;

    fn next(&mut self) -> Option<MemberIndex> {
        self.0.pop().map(|Reverse((_, _, index))| index)
    }
}

/// The finaliser of SplitMix64.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// -log2(draw / 2^64) in units of 2^-32, to within 0.01.
fn negative_log2(draw: u64) -> u64 {
    const ONE: u64 = 1 << 32;
    let draw = draw | 1;
    let zeros = draw.leading_zeros();
    let fraction = (draw << zeros >> 31) - ONE;
    // On [0, 1], log2(1 + f) is close to f + f (1 - f) x 11/32.
    let bulge = ((fraction * (ONE - fraction)) >> 32) * 11 / 32;
    u64::from(zeros + 1) * ONE - fraction - bulge
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_integer_logarithm_is_close_to_the_real_one() {
        for draw in (1..100_000).map(mix).chain([1, 3, 1 << 63, u64::MAX]) {
            let exact = 64.0 - (draw as f64).log2();
            let found = negative_log2(draw) as f64 / 2f64.powi(32);
            assert!((found - exact).abs() < 0.01, "{draw}: {found} against {exact}");
        }
    }
}
