use serde_json::json;

use crate::shell::{Shell, assert_close, ring};

const SLOTS: &str = "algorithm: slots, tableSize: 360";

#[test]
fn a_slots_file_needs_a_plan_and_a_plan_is_even() {
    let shell = Shell::new();
    shell.write("draft.yaml", ring(SLOTS, 3));
    shell.refuses("ringward show --ring-file draft.yaml", 1, &["draft.yaml", "ringward plan"]);
    let shown = shell.json("ringward plan draft.yaml | ringward show --ring-file - -o json");
    (0..3).for_each(|index| assert_close(&shown["members"][index]["share"], 1.0 / 3.0, 1e-9));
}

#[test]
fn a_third_member_moves_120_of_360_slots_and_previous_owners_are_known() {
    let shell = Shell::new();
    shell.write("two.yaml", ring(SLOTS, 2));
    shell.write("three.yaml", ring(SLOTS, 3));
    shell.text("ringward plan two.yaml > old.json");
    let planned = shell.run("ringward plan three.yaml --from old.json > new.json");
    assert_eq!(planned.stderr, "note: 33.33% of keys move\n");
    assert_eq!(shell.json("cat new.json")["generation"], 2);
    assert_close(&shell.json("ringward diff old.json new.json -o json")["moved"], 120.0 / 360.0, 1e-9);

    shell.write_keys("user", 100);
    let before = shell.owners("old.json");
    for answer in shell.json("ringward lookup --ring-file new.json -o json < keys.txt").as_array().unwrap() {
        let was = &before[answer["key"].as_str().unwrap()];
        assert_eq!(
            answer["previousOwners"],
            if answer["owner"] == *was { json!(null) } else { json!([was]) }
        );
    }
}

#[test]
fn planning_what_is_already_there_changes_nothing() {
    let shell = Shell::new();
    shell.write("draft.yaml", ring(SLOTS, 3));
    let first = shell.text("ringward plan draft.yaml | tee old.json");
    assert_eq!(shell.text("ringward plan draft.yaml --from old.json"), first);
}

#[test]
fn defaults_are_written_out() {
    let settings = Shell::new().json("ringward plan - < three.yaml")["settings"].take();
    assert_eq!([&settings["algorithm"], &settings["hash"]], ["ring", "xxh3"]);
    assert_eq!(settings["virtualNodes"], 256);
}

#[test]
fn a_trial_only_adds_keys_and_promoting_it_moves_none() {
    let shell = Shell::new();
    shell.write_keys("user", 1000);
    let step = |settings: &str| {
        shell.write("draft.yaml", ring(settings, 5));
        shell.text("ringward plan draft.yaml --from ring.json > next.json && mv next.json ring.json");
        shell.owners("ring.json")
    };
    shell.write("ring.json", ring("algorithm: ketama", 5));
    let start = shell.owners("ring.json");
    let trial =
        |percent| step(&format!("algorithm: ketama, trial: {{percent: {percent}, algorithm: slots}}"));
    let [none, some, all] = [0, 40, 100].map(trial);

    assert_eq!(none, start);
    assert!(some != start && some != all);
    assert!(some.iter().all(|(key, owner)| *owner == start[key] || *owner == all[key]));
    assert_eq!(step("algorithm: slots"), all);
}
