//! Next members, preference lists and pins.

use std::collections::HashSet;

use ringward_ring::Member;

use crate::support::*;

fn zoned(zones: &str) -> Vec<Member> {
    zones
        .chars()
        .enumerate()
        .map(|(number, zone)| Member { zone: Some(zone.into()), ..member(number) })
        .collect()
}

#[test]
fn on_a_ring_the_next_member_is_the_owner_once_the_first_has_left() {
    for fields in ["algorithm: ring", "algorithm: ketama"] {
        let (all, rest) = (publish(fields, members(6)), publish(fields, members(5)));
        for key in keys(1000) {
            let mut expected = candidates(&all, &key);
            expected.retain(|name| *name != "cache-5");
            assert_eq!(candidates(&rest, &key), expected);
        }
    }
}

#[test]
fn a_failed_members_slots_spread_over_the_others_by_weight() {
    for algorithm in ["slots", "maglev"] {
        let ring = publish(&format!("algorithm: {algorithm}"), weighted(&[10, 1, 2, 3, 4]));
        let mut taken = [0.0; 5];
        for key in keys(60_000).filter(|key| owner(&ring, key) == "cache-0") {
            taken[ring.candidates(key.as_bytes()).nth(1).unwrap()] += 1.0;
        }
        for (count, expected) in taken.iter().zip([0.0, 0.1, 0.2, 0.3, 0.4]) {
            assert_near(count / taken.iter().sum::<f64>(), expected, 0.02);
        }
    }
}

#[test]
fn a_preference_list_takes_new_zones_first_and_keeps_the_owner() {
    for algorithm in ALGORITHMS {
        let plain = publish(&format!("algorithm: {algorithm}"), zoned("aaaaaabbc"));
        for replicas in [2, 3, 5] {
            let ring = publish(&format!("algorithm: {algorithm}, replicas: {replicas}"), zoned("aaaaaabbc"));
            for key in keys(300) {
                let mut zones = HashSet::new();
                let (mut expected, rest): (Vec<usize>, Vec<usize>) = plain
                    .candidates(key.as_bytes())
                    .partition(|index| zones.len() < replicas && zones.insert(&ring.members()[*index].zone));
                expected.extend(rest);
                assert_eq!(ring.candidates(key.as_bytes()).collect::<Vec<_>>(), expected);
                assert_eq!(ring.preference_list(key.as_bytes()), expected[..replicas]);
            }
        }
    }
}

#[test]
fn a_preference_list_is_no_longer_than_the_ring() {
    assert_eq!(publish("replicas: 5", members(2)).preference_list(b"key").len(), 2);
}

#[test]
fn a_pin_wins_even_over_weight_zero_and_falls_back_as_usual() {
    for algorithm in ALGORITHMS {
        let plain = publish(&format!("algorithm: {algorithm}"), weighted(&[1, 1, 1, 0]));
        let fields = format!("algorithm: {algorithm}, pins: {{big: cache-3, other: cache-1, lost: gone}}");
        let pinned = publish(&fields, weighted(&[1, 1, 1, 0]));
        assert_eq!(candidates(&pinned, "big"), [vec!["cache-3"], candidates(&plain, "big")].concat());
        assert_eq!((owner(&pinned, "other"), candidates(&pinned, "other").len()), ("cache-1", 3));
        assert_eq!(candidates(&pinned, "lost"), candidates(&plain, "lost"));
        assert!(pinned.is_pinned(b"big") && !pinned.is_pinned(b"lost"));
    }
}
