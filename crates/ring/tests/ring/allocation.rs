//! The request path allocates nothing.

use std::hint::black_box;

use crate::support::*;

#[test]
fn a_lookup_allocates_nothing() {
    let keys: Vec<String> = keys(200).collect();
    let algorithms = ALGORITHMS.map(|algorithm| format!("algorithm: {algorithm}"));
    for fields in algorithms.iter().map(String::as_str).chain(["hash: sha1", "hash: md5"]) {
        let fields = format!(
            "{fields}, replicas: 3, pins: {{user-1: cache-0}}, trial: {{percent: 50, identity: address}}"
        );
        let ring = publish(&fields, members(10));
        let allocations = allocation_counter::measure(|| {
            for key in keys.iter().map(String::as_bytes) {
                black_box((ring.owner(key), ring.candidates(key).next(), ring.trial_owners(key)));
            }
        });
        assert_eq!(allocations.count_total, 0, "{fields}");
    }
}

#[test]
fn during_handoff_a_key_that_stayed_allocates_nothing() {
    let ring = change(&publish("", members(3)), 1, "", members(4));
    let stayed: Vec<String> = keys(200).filter(|key| owner(&ring, key) != "cache-3").collect();
    let allocations = allocation_counter::measure(|| {
        assert!(stayed.iter().all(|key| ring.previous_owners(key.as_bytes(), second(2)).next().is_none()));
    });
    assert_eq!(allocations.count_total, 0);
}
