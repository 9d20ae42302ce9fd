//! Other placement settings, tried on a share of the keys.

use ringward_ring::{Ring, diff};

use crate::support::*;

fn on_trial(percent: u32) -> Ring {
    publish(&format!("trial: {{percent: {percent}, hash: md5}}"), members(4))
}

#[test]
fn at_zero_percent_a_trial_is_only_measured() {
    let (plain, tried, ring) = (publish("", members(4)), publish("hash: md5", members(4)), on_trial(0));
    assert_eq!(ring.digest(), plain.digest());
    for key in keys(500).map(String::into_bytes) {
        assert_eq!(ring.owner(&key), plain.owner(&key));
        assert_eq!(ring.trial_owners(&key), plain.owner(&key).zip(tried.owner(&key)));
        assert_eq!(plain.trial_owners(&key), None);
    }
}

#[test]
fn raising_the_percentage_only_adds_keys() {
    let mut tried_before = Vec::new();
    for percent in [1, 10, 50, 99, 100] {
        let ring = on_trial(percent);
        let tried: Vec<String> = keys(20_000).filter(|key| ring.is_in_trial(key.as_bytes())).collect();
        assert_near(tried.len() as f64 / 200.0, percent.into(), 1.0);
        assert!(tried_before.iter().all(|key: &String| ring.is_in_trial(key.as_bytes())));
        for key in keys(500).map(String::into_bytes) {
            let (main, trial) = ring.trial_owners(&key).unwrap();
            assert_eq!(ring.owner(&key), Some(if ring.is_in_trial(&key) { trial } else { main }));
        }
        tried_before = tried;
    }
}

#[test]
fn the_keys_on_trial_come_evenly_from_all_positions() {
    let ring = publish("algorithm: slots, trial: {percent: 20, algorithm: maglev}", members(4));
    let (mut tried, mut owned) = ([0.0; 4], [0.0; 4]);
    for key in keys(40_000).map(String::into_bytes) {
        tried[ring.layout().owner(&key).unwrap()] += f64::from(ring.is_in_trial(&key));
        owned[ring.owner(&key).unwrap()] += 1.0;
    }
    tried.into_iter().for_each(|count| assert_near(count / 10_000.0, 0.2, 0.02));
    owned
        .into_iter()
        .zip(ring.shares())
        .for_each(|(count, share)| assert_near(count / 40_000.0, share, 0.01));
}

#[test]
fn promoting_a_full_trial_moves_nothing() {
    for from in ALGORITHMS {
        for to in ALGORITHMS {
            let trial =
                |percent| format!("algorithm: {from}, trial: {{percent: {percent}, algorithm: {to}}}");
            let start = publish(&format!("algorithm: {from}"), members(3));
            let half = change(&start, 1, &trial(50), members(5));
            let full = change(&half, 2, &trial(100), members(7).split_off(1));
            let promoted = change(&full, 3, &format!("algorithm: {to}"), members(7).split_off(1));
            let moves = diff(&full, &promoted);
            assert_eq!((moves.moved, moves.sampled), (0.0, None), "{from} to {to}");
        }
    }
}

#[test]
fn a_trial_takes_from_the_main_settings_what_it_can_use() {
    for (fields, alone) in [
        (
            "hash: md5, identity: address, trial: {virtualNodes: 9}",
            "hash: md5, identity: address, virtualNodes: 9",
        ),
        ("algorithm: ketama, trial: {algorithm: slots}", "algorithm: slots"),
        ("algorithm: slots, hash: md5, tableSize: 360, trial: {algorithm: maglev}", "algorithm: maglev"),
        ("hashSpace: 256, trial: {hash: crc32, hashSpace: 4294967296}", "hash: crc32"),
    ] {
        assert_eq!(settings(fields).trial_scheme(), Some(settings(alone).scheme()), "{fields}");
        assert_eq!(settings(fields).written_out().trial_scheme(), Some(settings(alone).scheme()), "{fields}");
    }
}
