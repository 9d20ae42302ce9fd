use crate::shell::{Shell, assert_close, ring, token_ring};

#[test]
fn shares_are_exact() {
    let shell = Shell::new();
    shell.write("ring.yaml", token_ring(&[("C", 147), ("A", 30), ("B", 64)]));
    let shown = shell.json("ringward show --ring-file ring.yaml -o json");
    for (index, (name, positions)) in [("A", 139.0), ("B", 34.0), ("C", 83.0)].into_iter().enumerate() {
        assert_eq!(shown["members"][index]["name"], name);
        assert_eq!(shown["members"][index]["share"], positions / 256.0);
    }
    assert_close(&shown["peakToMean"], 139.0 * 3.0 / 256.0, 1e-12);
}

#[test]
fn the_table_is_aligned_by_width_and_in_counting_order() {
    let shell = Shell::new();
    shell.write(
        "ring.yaml",
        "settings: {hashSpace: 100, replicas: 2, pins: {big: db-2, lost: db-3}}
members:
  - {name: db-10, address: 'b.invalid:80', tokens: [9], state: unavailable}
  - {name: 東京, address: 'c.invalid:80', weight: 0}
  - {name: db-2, address: 'a.invalid:8080', tokens: [99], weight: 10, zone: west}",
    );
    let shown = shell.text("ringward show --ring-file ring.yaml");
    assert_eq!(
        shown.split_once('\n').unwrap().1,
        "\
Algorithm: ring (xxh3, 256 virtual nodes, 100 positions)
Replicas:  2
Pins:      2 keys, 1 to a member that is not in the ring
Members:   2 of 3 ready, peak/mean 1.100

MEMBER  ADDRESS         ZONE  STATE        WEIGHT   SHARE
db-2    a.invalid:8080  west  ready            10  90.00%
db-10   b.invalid:80    -     unavailable       1  10.00%
東京    c.invalid:80    -     ready             0   0.00%
"
    );
}

#[test]
fn a_trial_shows_the_shares_under_both_settings() {
    let shell = Shell::new();
    shell.write("tried.yaml", ring("virtualNodes: 3", 3));
    shell.write("trial.yaml", ring("trial: {percent: 25, virtualNodes: 3}", 3));
    let first =
        |file: &str| shell.json(&format!("ringward show --ring-file {file} -o json"))["members"][0].take();
    let (main, tried, trial) = (first("three.yaml"), first("tried.yaml"), first("trial.yaml"));
    assert_eq!([&trial["mainShare"], &trial["trialShare"]], [&main["share"], &tried["share"]]);
    let blend = 0.75 * main["share"].as_f64().unwrap() + 0.25 * tried["share"].as_f64().unwrap();
    assert_close(&trial["share"], blend, 1e-12);
}

#[test]
fn an_empty_ring_can_be_shown() {
    let shell = Shell::new();
    assert!(shell.text("echo 'members: []' | ringward show --ring-file -").ends_with("0 of 0 ready\n"));
}
