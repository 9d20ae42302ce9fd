use serde_json::json;

use crate::shell::{Shell, assert_close, ring, token_ring};

#[test]
fn the_worked_example_gives_exact_ranges() {
    let shell = Shell::new();
    shell.write("abc.yaml", token_ring(&[("A", 30), ("B", 64), ("C", 147)]));
    shell.write("abcd.yaml", token_ring(&[("A", 30), ("B", 64), ("C", 147), ("D", 201)]));
    shell.write("abd.yaml", token_ring(&[("A", 30), ("B", 64), ("D", 201)]));

    let join = shell.json("ringward diff abc.yaml abcd.yaml -o json");
    assert_eq!(join["ranges"], json!([{"start": "148", "end": "201", "from": "A", "to": "D"}]));
    assert_eq!(join["flows"], json!([{"from": "A", "to": "D", "share": 54.0 / 256.0}]));
    assert_eq!([&join["moved"], &join["exact"]], [&json!(54.0 / 256.0), &json!(true)]);

    let leave = shell.json("ringward diff abcd.yaml abd.yaml -o json");
    assert_eq!(leave["ranges"], json!([{"start": "65", "end": "147", "from": "C", "to": "D"}]));
}

#[test]
fn ranges_that_touch_are_merged_and_keep_all_64_bits() {
    let shell = Shell::new();
    shell.write("empty.yaml", "members: []");
    shell.write("one.yaml", ring("", 1));
    assert_eq!(
        shell.json("ringward diff empty.yaml one.yaml -o json")["ranges"],
        json!([{"start": "0", "end": u64::MAX.to_string(), "from": null, "to": "cache-0"}])
    );
}

#[test]
fn a_long_table_is_cut_unless_all_is_asked_for() {
    let shell = Shell::new();
    let ranges = shell.json("ringward diff three.yaml four.yaml -o json")["ranges"].as_array().unwrap().len();
    let cut = shell.text("ringward diff three.yaml four.yaml");
    assert!(cut.ends_with(&format!("... and {} more; --all lists them\n", ranges - 10)), "{cut}");
    let all = shell.text("ringward diff three.yaml four.yaml --all");
    assert_eq!(all.lines().skip_while(|line| !line.contains("START")).count(), 1 + ranges);
}

#[test]
fn rings_with_different_hashes_are_sampled_and_say_so() {
    let shell = Shell::new();
    shell.write("other.yaml", ring("hash: xxh64", 3));
    assert!(shell.text("ringward diff three.yaml other.yaml").contains("a sample of 1,000,000 keys"));
    let diff = shell.json("ringward diff three.yaml other.yaml -o json");
    assert_eq!([&diff["exact"], &diff["ranges"]], [&json!(false), &json!([])]);
    assert_close(&diff["moved"], 2.0 / 3.0, 0.01);
}

#[test]
fn the_keys_listed_are_those_whose_lookup_changes() {
    let shell = Shell::new();
    shell.write_keys("user", 500);
    let (before, after) = (shell.owners("three.yaml"), shell.owners("four.yaml"));
    let keys = (1..=500).map(|number| format!("user-{number}"));
    let moved: Vec<_> = keys.filter(|key| before[key] != after[key]).collect();

    let listed = shell.run("ringward diff three.yaml four.yaml --keys keys.txt");
    assert_eq!(
        listed.text(),
        moved.iter().map(|key| format!("{key}\t{}\tcache-3\n", before[key])).collect::<String>()
    );
    assert!(listed.stderr.contains(&format!("{} of 500 keys", moved.len())), "{}", listed.stderr);

    let diff = shell.json("ringward diff three.yaml four.yaml --keys - -o json < keys.txt");
    let items: Vec<_> =
        moved.iter().map(|key| json!({"key": key, "from": before[key], "to": "cache-3"})).collect();
    assert_eq!([&diff["keys"], &diff["keysRead"]], [&json!(items), &json!(500)]);
}

#[test]
fn pins_and_trials_count() {
    let shell = Shell::new();
    assert_eq!(shell.text("ringward diff three.yaml three.yaml"), "No key moves.\n");
    shell.write("pinned.yaml", ring("pins: {user-1: cache-0}", 3));
    assert_eq!(
        shell.text("ringward diff three.yaml pinned.yaml"),
        "Only pinned keys move.\n\nPINNED KEY  FROM     TO\nuser-1      cache-1  cache-0\n"
    );

    shell.write("whole.yaml", ring("virtualNodes: 400", 3));
    shell.write("trial.yaml", ring("trial: {percent: 10, virtualNodes: 400}", 3));
    let whole = shell.json("ringward diff three.yaml whole.yaml -o json");
    let trial = shell.json("ringward diff three.yaml trial.yaml -o json");
    assert_close(&trial["moved"], whole["moved"].as_f64().unwrap() / 10.0, 1e-12);
    assert_eq!(trial["ranges"][0]["percent"], 10);
}

#[test]
fn a_missing_slot_table_is_planned_from_the_old_ring() {
    let shell = Shell::new();
    shell.write("three.yaml", ring("algorithm: slots", 3));
    shell.write("four.yaml", ring("algorithm: slots", 4));
    let outcome = shell.run("ringward plan three.yaml | ringward diff - four.yaml");
    assert!(outcome.text().starts_with("25.00% of keys move"));
    assert!(outcome.stderr.contains("planned from the old ring"));
    shell.refuses("ringward diff three.yaml four.yaml", 1, &["three.yaml", "ringward plan"]);
}

#[test]
fn a_weight_that_was_edited_beside_a_slot_table_shows_what_planning_would_move() {
    let shell = Shell::new();
    let edit = "sed '/cache-0/s/\"weight\":1/\"weight\":2/'";
    for settings in ["algorithm: slots", "trial: {percent: 100, algorithm: slots}"] {
        shell.write("three.yaml", ring(settings, 3));
        shell.text(&format!("ringward plan three.yaml > old.json && {edit} old.json > edited.json"));
        let outcome = shell.run("ringward diff old.json edited.json");
        assert!(outcome.text().starts_with("16.66% of keys move"), "{}", outcome.text());
        assert!(outcome.stderr.contains("needs `ringward plan` first"), "{}", outcome.stderr);
        let planned =
            shell.run("ringward plan edited.json --from old.json 2> /dev/null | ringward diff old.json -");
        assert_eq!((planned.text(), &*planned.stderr), (outcome.text(), ""));

        let unchanged = shell.run("ringward diff edited.json edited.json");
        assert_eq!((&*unchanged.text(), &*unchanged.stderr), ("No key moves.\n", ""));
        shell.write("four.yaml", ring(settings, 4));
        let both = shell.run(&format!("ringward plan four.yaml | {edit} | ringward diff old.json -"));
        assert!(both.stderr.contains("does not match its weights"), "{}", both.stderr);
    }
}
