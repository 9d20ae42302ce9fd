//! What holds for every algorithm over random joins, leaves and changes of weight.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringward_ring::{Member, Ring, diff};

use crate::support::*;

const SMALL_RINGS: [&str; 6] = [
    "algorithm: ring, virtualNodes: 16",
    "algorithm: ring, virtualNodes: 4, hashSpace: 100",
    "algorithm: slots, tableSize: 360",
    "algorithm: slots, tableSize: 1000, hash: crc32",
    "algorithm: maglev, tableSize: 503",
    "algorithm: ketama",
];

/// Member numbers with their weights.
type Weights = BTreeMap<usize, u32>;

fn weights() -> impl Strategy<Value = Weights> {
    prop::collection::btree_map(0..20usize, 1..5u32, 2..12)
}

fn fields() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&SMALL_RINGS[..])
}

fn listed(weights: &Weights) -> Vec<Member> {
    let zone = |number: usize| Some(format!("zone-{}", number % 3));
    weights.iter().map(|(&number, &weight)| Member { weight, zone: zone(number), ..member(number) }).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(7400),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn member_order_never_matters(fields in fields(), weights in weights(), seed: u64) {
        let fields = format!("{fields}, replicas: 2");
        let sorted = publish(&fields, listed(&weights));
        let mut random = fastrand::Rng::with_seed(seed);

        let mut document = sorted.document().clone();
        random.shuffle(&mut document.members);
        let shuffled = Ring::build(document, Some(&sorted), second(0)).unwrap();
        prop_assert_eq!(sorted.digest(), shuffled.digest());
        for key in keys(100) {
            prop_assert_eq!(candidates(&sorted, &key), candidates(&shuffled, &key));
        }

        let mut wanted = listed(&weights);
        random.shuffle(&mut wanted);
        let republished = publish(&fields, wanted);
        prop_assert_eq!(sorted.document(), republished.document());
    }

    #[test]
    fn spans_cover_the_range_and_agree_with_lookups(fields in fields(), weights in weights()) {
        let ring = publish(fields, listed(&weights));
        let mut next = 0;
        for span in ring.layout().spans() {
            prop_assert_eq!(u128::from(span.start), next);
            for position in [span.start, span.start.midpoint(span.end), span.end] {
                prop_assert_eq!(ring.layout().owner_at(position), Some(span.owner));
            }
            next = u128::from(span.end) + 1;
        }
        prop_assert_eq!(next, ring.layout().scheme().range());
        assert_near(ring.shares().iter().sum(), 1.0, 1e-9);
    }

    #[test]
    fn candidates_are_every_member_with_weight_once(fields in fields(), mut weights in weights(), replicas in 1..6) {
        weights.insert(30, 0);
        let ring = publish(&format!("{fields}, replicas: {replicas}"), listed(&weights));
        let owning: Vec<&str> = ring.members().iter().filter(|m| m.weight > 0).map(|m| m.name.as_str()).collect();
        for key in keys(30) {
            let mut found = candidates(&ring, &key);
            prop_assert_eq!(found[0], owner(&ring, &key));
            found.sort_unstable();
            prop_assert_eq!(&found, &owning);
        }
    }

    /// Weight 0 stands for a leave.
    #[test]
    fn a_change_moves_only_the_keys_that_it_must(
        fields in fields(),
        mut weights in weights(),
        steps in prop::collection::vec((0..20usize, 0..5u32), 1..6),
    ) {
        weights.insert(30, 1);
        let mut ring = publish(fields, listed(&weights));
        for (number, weight) in steps {
            let was = if weight == 0 { weights.remove(&number) } else { weights.insert(number, weight) };
            let next = change(&ring, 1, fields, listed(&weights));
            let name = member(number).name;
            let moves = diff(&ring, &next);
            let grew = weight > was.unwrap_or(0);
            let among_others: f64 = moves.flows.iter()
                .filter(|flow| (if grew { flow.to } else { flow.from }) != Some(&name))
                .map(|flow| flow.share)
                .sum();
            if fields.contains("maglev") {
                prop_assert!(among_others < 0.15, "{among_others}");
            } else {
                prop_assert_eq!(among_others, 0.0);
            }
            ring = next;
        }
    }

    #[test]
    fn slots_stay_even_with_the_fewest_moves(
        size in 1..400u32,
        states in prop::collection::vec(prop::collection::btree_map(0..12usize, 1..100u32, 1..10), 2..6),
    ) {
        let fields = format!("algorithm: slots, tableSize: {size}");
        let mut ring = publish(&fields, listed(&states[0]));
        for weights in &states[1..] {
            let next = change(&ring, 1, &fields, listed(weights));
            let total: u32 = weights.values().sum();
            // A member can keep its share rounded down, and as many as there are spare slots can keep one more.
            let (mut can_stay, mut could_keep_one_more, mut spare) = (0, 0, size);
            for member in next.members() {
                let (floor, ceiling) = (size * member.weight / total, (size * member.weight).div_ceil(total));
                prop_assert!((floor..=ceiling).contains(&(member.slots.len() as u32)));
                let held = ring.document().member(&member.name).map_or(0, |old| old.slots.len() as u32);
                can_stay += held.min(floor);
                could_keep_one_more += u32::from(held > floor && ceiling > floor);
                spare -= floor;
            }
            let fewest = size - can_stay - could_keep_one_more.min(spare);
            assert_near(diff(&ring, &next).moved * f64::from(size), fewest.into(), 1e-6);
            ring = next;
        }
    }

    /// Every step may change the members, their addresses, the algorithm, the identity, a pin and the trial.
    #[test]
    fn handoff_names_exactly_the_earlier_owners(
        steps in prop::collection::vec(
            (fields(), weights(), prop::option::of((fields(), 0..3u32)), any::<[bool; 4]>()),
            2..7,
        ),
    ) {
        let mut rings: Vec<Ring> = Vec::new();
        let mut main = steps[0].0;
        let mut kept_weights = &steps[0].1;
        for (at, (fields, weights, trial, [new_settings, new_members, by_address, pin])) in (0..).zip(&steps) {
            main = if *new_settings { fields } else { main };
            kept_weights = if *new_members { weights } else { kept_weights };
            let mut fields = format!("{main}, identity: {}", if *by_address { "address" } else { "name" });
            if let Some((tried, halves)) = trial {
                fields += &format!(", trial: {{percent: {}, {tried}}}", halves * 50);
            }
            if *pin {
                fields += ", pins: {user-1: cache-3}";
            }
            let mut members = listed(kept_weights);
            members[0].address = format!("10.1.0.{at}:80");
            rings.push(match rings.last() {
                Some(last) => change(last, at, &fields, members),
                None => publish(&fields, members),
            });
        }
        let newest = rings.last().unwrap();
        let last_address = |name| rings.iter().rev().find_map(|ring| ring.document().member(name)).unwrap().address.as_str();
        for key in keys(100) {
            let mut expected = Vec::new();
            for name in rings.iter().rev().map(|ring| owner(ring, &key)) {
                if !expected.contains(&(name, last_address(name))) {
                    expected.push((name, last_address(name)));
                }
            }
            let found: Vec<_> = newest.previous_owners(key.as_bytes(), second(10)).map(|m| (m.name, m.address)).collect();
            prop_assert_eq!(&found, &expected[1..]);
        }
    }
}

#[test]
fn a_join_and_a_leave_move_about_one_members_share() {
    for algorithm in ALGORITHMS {
        let fields = format!("algorithm: {algorithm}");
        for count in [3, 10, 40] {
            let smaller = publish(&fields, members(count - 1));
            let larger = change(&smaller, 1, &fields, members(count));
            let first_left = change(&larger, 2, &fields, members(count).split_off(1));
            assert_near(diff(&smaller, &larger).moved * count as f64, 1.0, 0.3);
            assert_near(diff(&larger, &first_left).moved * count as f64, 1.0, 0.3);
        }
    }
}
