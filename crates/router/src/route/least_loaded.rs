//! Picks a member for a request that any may take.

use std::cmp::Ordering;

use fastrand::Rng;
use ringward_ring::Member;

/// So many fit members are compared. More would cost a large ring time, and gain it little.
const COMPARED: usize = 16;

/// Of the members for which `in_flight` gives a count, one with few requests for its weight. Among equals, each
/// is as likely as its weight.
pub fn least_loaded(
    members: &[Member],
    max_weight: u32,
    random: &mut Rng,
    in_flight: impl Fn(usize) -> Option<u64>,
) -> Option<usize> {
    if max_weight == 0 {
        return None;
    }
    // Where the comparing starts is drawn by weight, and wins a tie. So weights count in a large, idle ring too.
    let mut draws = std::iter::repeat_with(|| (random.usize(..members.len()), random.u32(..max_weight)));
    let (start, _) = draws.find(|(index, draw)| *draw < members[*index].weight)?;
    let weighted =
        (start..members.len()).chain(0..start).map(|index| (index, u64::from(members[index].weight)));
    let fit = weighted
        .filter(|(_, weight)| *weight > 0)
        .filter_map(|(index, weight)| Some((index, weight, in_flight(index)?)));

    let mut fit = fit.take(COMPARED);
    let mut best = fit.next()?;
    let mut tied_weight = best.1;
    for other @ (_, weight, load) in fit {
        match (load * best.1).cmp(&(best.2 * weight)) {
            Ordering::Less => (best, tied_weight) = (other, weight),
            Ordering::Equal if best.0 != start => {
                tied_weight += weight;
                if random.u64(..tied_weight) < weight {
                    best = other;
                }
            }
            _ => {}
        }
    }
    Some(best.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each member's percentage of many picks.
    fn picks(weights: &[u32], in_flight: &[Option<u64>]) -> Vec<usize> {
        let members: Vec<_> =
            weights.iter().map(|&weight| Member { weight, ..Member::new("m", "m:80") }).collect();
        let (mut counts, mut random) = (vec![0; weights.len()], Rng::with_seed(1));
        for _ in 0..40_000 {
            let max_weight = *weights.iter().max().unwrap();
            counts[least_loaded(&members, max_weight, &mut random, |index| in_flight[index]).unwrap()] += 1;
        }
        counts.into_iter().map(|count| (count + 1000) / 2000 * 5).collect()
    }

    #[test]
    fn the_least_load_for_the_weight_wins_and_equals_share_by_weight() {
        assert_eq!(picks(&[1, 3, 0, 1], &[Some(0); 4]), [20, 60, 0, 20]);
        assert_eq!(picks(&[1, 1, 1], &[Some(1), Some(0), Some(0)]), [0, 50, 50]);
        assert_eq!(picks(&[5, 1, 3], &[None, Some(0), Some(0)]), [0, 25, 75]);
        assert_eq!(picks(&[1, 4], &[Some(1), Some(3)]), [0, 100]);
    }

    #[test]
    fn a_large_ring_keeps_its_weights_and_finds_its_one_fit_member() {
        let weights = [&[100][..], &[1; 100]].concat();
        assert_eq!(picks(&weights, &[Some(0); 101])[0], 50);
        let mut only = [None; 101];
        only[57] = Some(9);
        assert_eq!(picks(&weights, &only)[57], 100);
    }
}
