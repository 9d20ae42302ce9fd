//! `simulate --rebalance-every`.

use std::collections::HashMap;

use serde_json::Value;

use crate::shell::{Shell, assert_close, ring};

/// Six rounds of 2,000 requests, half of which are for ten keys.
fn skewed_keys() -> String {
    (0..12_000)
        .map(|it| if it % 2 == 0 { format!("hot-{}\n", it % 20) } else { format!("key-{it}\n") })
        .collect()
}

fn column(report: &Value, name: &str) -> Vec<f64> {
    report["rounds"].as_array().unwrap().iter().map(|round| round[name].as_f64().unwrap()).collect()
}

#[test]
fn the_fixed_figure_agrees_with_lookups_and_the_balanced_one_falls() {
    let shell = Shell::new();
    shell.write("keys.txt", skewed_keys());
    shell.write("members.yaml", ring("algorithm: slots, tableSize: 512, pins: {hot-0: cache-1}", 4));
    shell.text("ringward plan members.yaml > ring.json 2> /dev/null");
    let report =
        shell.json("ringward simulate --ring-file ring.json --keys keys.txt --rebalance-every 2000 -o json");
    let [fixed, balanced, moved] = ["fixed", "balanced", "moved"].map(|name| column(&report, name));

    let owners = shell.text("ringward lookup --ring-file ring.json < keys.txt");
    for (round, lines) in Vec::from_iter(owners.lines()).chunks(2_000).enumerate() {
        let mut loads = HashMap::new();
        lines.iter().for_each(|line| *loads.entry(line.split('\t').nth(1)).or_insert(0) += 1);
        assert_close(&fixed[round].into(), f64::from(loads.into_values().max().unwrap()) / 500.0, 1e-9);
    }
    assert_eq!((fixed.len(), &balanced[..2]), (6, &fixed[..2]), "a table is made from earlier rounds alone");
    assert!(fixed[5] > 1.2 && balanced[5] < 1.1, "{report}");
    assert!(moved[1] > 0.0 && moved.iter().all(|share| *share <= 0.01), "{report}");
    assert_close(&report["summary"]["balanced"], balanced[1..].iter().sum::<f64>() / 5.0, 1e-9);
}

#[test]
fn later_keys_do_not_change_earlier_rounds() {
    let shell = Shell::new();
    shell.write("keys.txt", skewed_keys());
    let simulate = "ringward simulate --members 4 --keys - --rebalance-every 2000 -o json";
    let all = shell.json(&format!("{simulate} < keys.txt"));
    let half = shell.json(&format!("head -n 6500 keys.txt | {simulate} 2> note.txt"));
    assert_eq!(half["rounds"].as_array().unwrap()[..], all["rounds"].as_array().unwrap()[..3]);
    assert_eq!(shell.text("cat note.txt").trim(), "note: left out 500 keys after the last whole round");
}

#[test]
fn an_even_load_moves_nothing() {
    let report =
        Shell::new().json("ringward simulate --members 20 --rebalance-every 5000 --rounds 12 -o json");
    assert_eq!(column(&report, "moved"), [0.0; 12]);
    assert_eq!(column(&report, "fixed"), column(&report, "balanced"));
}

#[test]
fn a_key_that_is_heavier_than_a_share_is_named_as_the_limit() {
    let text = Shell::new().text("ringward simulate --zipf 1.5 --rebalance-every 2000 --rounds 4");
    assert!(text.contains("In the last round, a single slot is the limit"), "{text}");
}

#[test]
fn the_settings_come_from_the_flags_or_else_the_ring() {
    let shell = Shell::new();
    shell.write("keys.txt", skewed_keys());
    shell
        .write("ring.yaml", ring("algorithm: slots", 4) + "\nrebalance: {by: cost, tolerancePercent: 100}\n");
    let moves = |flags: &str| {
        let simulate =
            "ringward simulate --ring-file ring.yaml --keys keys.txt --rebalance-every 2000 -o json";
        column(&shell.json(&format!("{simulate} {flags} 2> /dev/null")), "moved").iter().any(|it| *it > 0.0)
    };
    assert_eq!((moves(""), moves("--tolerance-percent 5")), (false, true));
}

#[test]
fn the_chart_has_a_point_for_each_round_and_keeps_a_name_as_text() {
    let shell = Shell::new();
    shell.write("<a>&.txt", skewed_keys());
    for (every, rounds) in [(2_000, 6), (12_000, 1)] {
        let svg =
            shell.text(&format!("ringward simulate --keys '<a>&.txt' --rebalance-every {every} -o svg"));
        let chart = roxmltree::Document::parse(&svg).unwrap();
        let lines = chart.descendants().filter_map(|node| node.attribute("points"));
        assert_eq!(Vec::from_iter(lines.map(|points| points.split(' ').skip(1).count())), [rounds; 2]);
        assert!(chart.descendants().any(|node| node.text().is_some_and(|text| text.ends_with("<a>&.txt"))));
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }
}

#[test]
fn what_cannot_be_replayed_is_refused_with_its_cause() {
    let shell = Shell::new();
    shell.write_keys("key", 10_001);
    shell.write("one-slot.yaml", ring("algorithm: slots, tableSize: 1", 2));
    shell.write("large.yaml", ring("algorithm: slots, tableSize: 70000", 2));
    for (flags, cause) in [
        ("--rebalance-every 0", "0 is not in 1.."),
        ("--rounds 5", "--rebalance-every"),
        ("--rebalance-every 5 --algorithms ring", "cannot be used with"),
        ("--rebalance-every 5 --keys /dev/null", "too few for one round of 5; lower --rebalance-every"),
        ("--rebalance-every 1 --keys keys.txt --ring-file one-slot.yaml", "over 10000 rounds; raise"),
        ("--rebalance-every 5 --ring-file large.yaml", "set tableSize to 65536 or less"),
    ] {
        let printed = shell.text(&format!("! ringward simulate {flags} 2>&1"));
        assert!(printed.contains(cause), "{flags}: {printed}");
    }
}
