//! Previous owners, and the bounds on remembering them.

use ringward_ring::limits::{MAX_CONFIG_MAP_BYTES, MAX_HISTORY_CHANGES};
use ringward_ring::{Document, Member, Ring, State, diff, evolve};

use crate::support::*;

fn previous<'a>(ring: &'a Ring, key: &'a str, at: i64) -> Vec<&'a str> {
    ring.previous_owners(key.as_bytes(), second(at)).map(|member| member.name).collect()
}

#[test]
fn each_change_is_announced_for_its_own_window() {
    let fields = "handoffSeconds: 60";
    let first = publish(fields, vec![member(0)]);
    assert_eq!(first.handoff_ends(), None);
    let second_ring = change(&first, 100, fields, vec![member(1)]);
    let third = change(&second_ring, 130, fields, vec![member(2)]);
    assert_eq!(previous(&third, "key", 159), ["cache-1", "cache-0"]);
    assert_eq!(previous(&third, "key", 160), ["cache-1"]);
    assert!(previous(&third, "key", 190).is_empty());
    assert_eq!(third.handoff_ends(), Some(second(190)));
    assert_eq!(Ring::build(third.document().clone(), None, second(190)).unwrap().handoff_ends(), None);
}

#[test]
fn a_ring_that_was_empty_in_between_still_knows_the_owner_before() {
    let emptied = change(&publish("algorithm: slots", members(1)), 1, "algorithm: slots", vec![]);
    assert_eq!(previous(&change(&emptied, 2, "algorithm: slots", vec![member(1)]), "key", 3), ["cache-0"]);
}

#[test]
fn with_no_handoff_the_last_change_can_still_be_shown() {
    let before = publish("algorithm: slots, handoffSeconds: 0", members(2));
    let after = change(&before, 1, "algorithm: slots, handoffSeconds: 0", members(3));
    assert_eq!(after.handoff_ends(), None);
    assert_eq!(after.document().before_last_change().unwrap().digest(), before.digest());
}

#[test]
fn a_change_of_state_or_address_adds_no_history() {
    let before = publish("", members(1));
    let after =
        change(&before, 1, "", vec![Member { state: State::Unavailable, ..Member::new("cache-0", "b:1") }]);
    assert_eq!((after.document().generation, after.document().history.len()), (2, 0));
}

#[test]
fn history_is_bounded_by_count_and_by_age() {
    let mut ring = publish("virtualNodes: 1", vec![member(0)]);
    for number in 1..40 {
        ring = change(&ring, number as i64, "virtualNodes: 1", vec![member(number)]);
    }
    assert_eq!(previous(&ring, "key", 40).len(), MAX_HISTORY_CHANGES);
    assert_eq!(change(&ring, 1000, "virtualNodes: 1", members(1)).document().history.len(), 1);
}

fn evolved(fields: &str, steps: impl IntoIterator<Item = Vec<Member>>) -> Document {
    let step = |last: Option<Document>, members| {
        Some(evolve(Document::new("cache", settings(fields), members), last.as_ref(), second(0)).unwrap())
    };
    steps.into_iter().fold(None, step).unwrap()
}

#[test]
fn history_is_bounded_by_the_points_that_routers_must_hold() {
    assert_eq!(evolved("virtualNodes: 100000", (10..20).map(members)).history.len(), 2);
}

#[test]
fn the_largest_ring_fits_a_config_map_by_forgetting_history() {
    let pod = |number: usize| Member {
        name: format!("session-cache-7d9f8b6c5d-{number:05}"),
        zone: Some("europe-west1-b".into()),
        workload: Some("ReplicaSet".into()),
        ..member(number)
    };
    let document =
        evolved("algorithm: slots", (0..6).map(|step| (step * 500..step * 500 + 5000).map(pod).collect()));
    assert!(document.to_config_map_json().unwrap().len() <= MAX_CONFIG_MAP_BYTES);
    assert!((1..5).contains(&document.history.len()), "{}", document.history.len());
}

#[test]
fn history_that_an_edit_has_broken_is_ignored() {
    let ring = change(&publish("algorithm: slots", members(2)), 1, "algorithm: slots", members(3));
    let edited = parse(&ring.document().to_json().replacen(r#""name":"cache-0""#, r#""name":"renamed""#, 1));
    assert_eq!((edited.handoff_ends(), edited.document().before_last_change()), (None, None));
    assert_eq!(diff(&ring, &edited).flows.len(), 1);
}

#[test]
fn a_new_ring_shares_the_layouts_of_the_last() {
    let first = publish("", members(3));
    let mut document = first.document().clone();
    document.members[0].state = State::Unavailable;
    let rebuilt = Ring::build(document, Some(&first), second(0)).unwrap();
    assert!(std::ptr::eq(first.layout(), rebuilt.layout()));
}

#[test]
fn history_is_cut_at_a_change_that_only_a_later_release_can_read() {
    let tried = change(&publish("", vec![member(0)]), 1, "algorithm: maglev", vec![member(1)]);
    let ring = change(&change(&tried, 2, "", vec![member(2)]), 3, "", vec![member(3)]);
    let parsed = Document::parse(&ring.document().to_json().replace("maglev", "jump")).unwrap();
    assert_eq!(
        parsed.warnings,
        ["line 11: this release cannot read `history[1]`, so handoff ignores it and all earlier changes"]
    );
    assert_eq!(previous(&Ring::new(parsed.document).unwrap(), "key", 4), ["cache-2"]);
}

#[test]
fn edits_of_a_trial_at_zero_percent_push_no_handoff_out() {
    let routing =
        publish("virtualNodes: 1, trial: {percent: 100, algorithm: slots, tableSize: 9}", vec![member(0)]);
    let idle = |size| format!("virtualNodes: 1, trial: {{algorithm: slots, tableSize: {size}}}");
    let mut ring = change(&routing, 1, &idle(9), vec![member(1)]);
    for size in 10..50 {
        ring = change(&ring, 2, &idle(size), vec![member(1)]);
    }
    assert_eq!((ring.document().history.len(), previous(&ring, "key", 3)), (1, vec!["cache-0"]));
}

#[test]
fn a_trial_at_zero_percent_takes_none_of_the_points_of_history() {
    assert_eq!(evolved("trial: {virtualNodes: 100000}", (10..20).map(members)).history.len(), 9);
}
