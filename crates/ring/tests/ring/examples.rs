//! The vectors and worked examples that define the `ring` algorithm.

use ringward_ring::{Member, Ring, State};

use crate::support::*;

#[test]
fn every_hash_gives_its_pinned_position_and_owners() {
    for (hash, position, owners) in [
        ("xxh3", 8968379626967066057, "1022111221"),
        ("xxh64", 11633770265628666856, "2110111202"),
        ("sha1", 11385097955461743116, "0210011111"),
        ("md5", 15480965748355791606, "1220110222"),
        ("crc32", 2116437524, "2222211222"),
    ] {
        let ring = publish(&format!("hash: {hash}"), members(3));
        assert_eq!(ring.layout().scheme().position(b"user-1"), position, "{hash}");
        assert_eq!(keys(10).map(|key| &owner(&ring, &key)[6..]).collect::<String>(), owners, "{hash}");
    }
}

fn positions_owned(ring: &Ring) -> Vec<f64> {
    ring.shares().iter().map(|share| share * 256.0).collect()
}

#[test]
fn tokens_own_the_positions_up_to_them() {
    let ring = tokens(&[("A", 30), ("B", 64), ("C", 147)]);
    assert_eq!(positions_owned(&ring), [139.0, 34.0, 83.0]);
    let owners =
        [10, 200, 40, 100, 30, 31, 256 + 40].map(|position| ring.layout().owner_at(position).unwrap());
    assert_eq!(owners, [0, 0, 1, 2, 0, 1, 1]);
    assert_eq!(
        positions_owned(&tokens(&[("A", 30), ("B", 64), ("C", 147), ("D", 201)])),
        [85.0, 34.0, 83.0, 54.0]
    );
    assert_eq!(positions_owned(&tokens(&[("A", 30), ("B", 64), ("D", 201)])), [85.0, 34.0, 137.0]);
}

#[test]
fn of_two_members_on_one_point_the_lower_name_wins_and_the_other_is_next() {
    let ring = tokens(&[("b", 9), ("B", 9), ("a", 9)]);
    assert_eq!(positions_owned(&ring), [0.0, 256.0, 0.0]);
    assert_eq!(candidates(&ring, "any"), ["B", "a", "b"]);
}

#[test]
fn the_ends_of_the_range_are_positions_like_any_other() {
    let ring = parse(
        "members: [{name: low, address: 'a:1', tokens: [0]}, {name: high, address: 'b:1', tokens: [18446744073709551615]}]",
    );
    assert_eq!([0, 1, u64::MAX].map(|position| ring.layout().owner_at(position).unwrap()), [0, 1, 1]);
    assert_eq!(
        ring.layout().spans().map(|span| (span.start, span.end)).collect::<Vec<_>>(),
        [(0, 0), (1, u64::MAX)]
    );
    assert_eq!(publish("hashSpace: 1", members(2)).shares(), [1.0, 0.0]);
}

#[test]
fn a_ring_with_no_weight_has_no_owner() {
    for algorithm in ALGORITHMS {
        for members in [vec![], weighted(&[0, 0])] {
            let ring = publish(&format!("algorithm: {algorithm}"), members);
            assert_eq!(ring.owner(b"key"), None);
            assert_eq!(ring.candidates(b"key").count(), 0);
            assert_eq!(ring.shares().iter().sum::<f64>(), 0.0);
        }
    }
}

#[test]
fn a_member_keeps_its_keys_through_a_restart_with_a_new_address() {
    for algorithm in ALGORITHMS {
        let fields = format!("algorithm: {algorithm}");
        let before = publish(&fields, members(5));
        let mut restarted = members(5);
        restarted[2] = Member { address: "10.9.9.9:8080".into(), state: State::Unavailable, ..member(2) };
        let after = change(&before, 1, &fields, restarted);
        assert!(keys(1000).all(|key| candidates(&before, &key) == candidates(&after, &key)), "{algorithm}");
        assert_eq!(before.digest(), after.digest());
    }
}

#[test]
fn fifty_members_are_as_even_as_promised() {
    assert_near(peak_to_mean(&publish("", members(50))), 1.144, 0.001);
    assert_near(peak_to_mean(&publish("hash: crc32", members(50))), 1.538, 0.001);
    assert!(peak_to_mean(&publish("algorithm: slots", members(50))) <= 1.005);
    assert!(peak_to_mean(&publish("algorithm: maglev", members(50))) <= 1.005);
}

#[test]
fn shares_follow_weights() {
    for algorithm in ALGORITHMS {
        let shares = publish(&format!("algorithm: {algorithm}"), weighted(&[10, 0, 30, 60])).shares();
        assert_eq!(shares[1], 0.0);
        for (share, expected) in shares.into_iter().zip([0.1, 0.0, 0.3, 0.6]) {
            assert_near(share, expected, 0.015);
        }
    }
}
