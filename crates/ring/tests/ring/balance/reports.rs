//! What a member reports, and what is ignored.

use ringward_ring::Member;
use ringward_ring::balance::{Counts, Ignored, LoadReport, Reason, parse_cost};
use ringward_ring::limits::MAX_LOAD_REPORT_BYTES;
use serde_json::{Value, json};

use super::world::{BUDGET, ROUND, SLOTS, World, hot_start, rebalance, zipf};
use crate::support::{assert_near, member, members, second};

fn edited(text: &str, changes: Value) -> String {
    let mut report: Value = serde_json::from_str(text).unwrap();
    report.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    report.to_string()
}

#[test]
fn the_text_of_a_report_never_changes() {
    let world = World::with(8, "", members(2));
    let text = world.report_since(&world.ring, "cache-1", &[9, 9, 9, 9, 0, 7, 0, 30], 2).unwrap();
    let stored = r#"{"ring":"cache","member":"cache-1","generation":1,"at":"2027-01-15T08:00:00Z","millis":30000,"by":"requests","requests":39,"unit":1,"pinned":2,"rest":0,"restSlots":2,"slots":[5,7,2,30]}"#;
    assert_eq!(text, stored);
    assert_eq!(LoadReport::decode(&edited(stored, json!({"later": 1}))).unwrap().encode(), stored);
}

#[test]
fn a_report_fits_its_lease_whatever_was_counted() {
    let longest = Member { name: "\"".repeat(253), ..member(0) };
    let world = World::with(65_536, "by: cost", vec![longest.clone()]);
    let mut random = fastrand::Rng::with_seed(1);
    for most in [0, 1, 9, 1_000, 1 << 40, u64::MAX] {
        for slots in [vec![most; 65_536], (0..65_536).map(|_| random.u64(..=most)).collect(), vec![most]] {
            let counts = Counts { slots: &slots, pinned: most, requests: most, elapsed: ROUND };
            let text = LoadReport::new(&longest.name, &counts, &world.ring, &world.ring, second(0))
                .unwrap()
                .encode();
            assert!(text.len() <= MAX_LOAD_REPORT_BYTES, "{} bytes for {most}", text.len());
            assert_ne!(LoadReport::decode(&text), Err(Ignored::Malformed));
        }
    }
}

#[test]
fn slots_that_do_not_fit_a_report_still_count() {
    let mut world = World::with(65_536, "", members(2));
    let loads = zipf(65_536, 0.7, 1e7, 1);
    let expected = world.ratios(&loads);
    for (member, expected) in world.round(&loads).members.iter().zip(expected) {
        assert_near(member.ratio, expected, 1e-6);
    }
}

#[test]
fn a_bad_report_is_ignored_with_its_reason_and_counted_once() {
    let mut world = World::new(members(4));
    let good = world.report("cache-0", &hot_start(0));
    let with = |changes| edited(&good, changes);
    for (text, reason) in [
        (String::new(), Ignored::Malformed),
        (good[..100].to_owned(), Ignored::Malformed),
        (format!("{good}{}", " ".repeat(MAX_LOAD_REPORT_BYTES)), Ignored::Malformed),
        (with(json!({"slots": [1]})), Ignored::Malformed),
        (with(json!({"slots": [1, -5]})), Ignored::Malformed),
        (with(json!({"slots": [1, 5, 0, 5]})), Ignored::Malformed),
        (with(json!({"by": "time"})), Ignored::Stale),
        (with(json!({"generation": 0})), Ignored::Stale),
        (with(json!({"millis": 3_600_000})), Ignored::Stale),
        (with(json!({"millis": 0})), Ignored::Absurd),
        (with(json!({"generation": 2})), Ignored::Absurd),
        (with(json!({"requests": u64::MAX})), Ignored::Absurd),
        (with(json!({"unit": u64::MAX, "pinned": u64::MAX})), Ignored::Absurd),
        (with(json!({"rest": 5, "restSlots": 0})), Ignored::Absurd),
        (with(json!({"slots": [SLOTS, 1]})), Ignored::Absurd),
        (with(json!({"slots": [1, 1, u64::MAX, 1]})), Ignored::Absurd),
        (with(json!({"slots": [1, 1, SLOTS / 2, 1]})), Ignored::Foreign),
        (with(json!({"ring": "other"})), Ignored::Foreign),
        (world.report("cache-1", &hot_start(0)), Ignored::Foreign),
    ] {
        world.restart_operator();
        assert_eq!(world.balancer.receive(&world.ring, "cache-0", &text), Err(reason), "{text:.200}");
        assert_eq!(world.balancer.receive(&world.ring, "cache-0", &text), Ok(()));
        let round =
            world.round_with(|world, name| (name != "cache-0").then(|| world.report(name, &hot_start(0))));
        assert_eq!(round.reason, Reason::MissingReports { count: 1, member: "cache-0".into() });
        world.second = 0;
    }
}

#[test]
fn a_clock_that_is_set_back_costs_one_report() {
    let mut world = World::new(members(2));
    let outcomes = [5_000, 30, 60].map(|second| {
        world.second = second;
        let text = world.report("cache-0", &hot_start(0));
        world.balancer.receive(&world.ring, "cache-0", &text)
    });
    assert_eq!(outcomes, [Ok(()), Err(Ignored::Stale), Ok(())]);
}

#[test]
fn a_new_member_or_a_new_kind_of_count_has_nothing_to_report() {
    let mut world = World::new(members(2));
    let (began, loads) = (world.ring.clone(), hot_start(0));
    world.set_members(members(3));
    assert!(world.report_since(&began, "cache-0", &loads, 0).is_some());
    assert_eq!(world.report_since(&began, "cache-2", &loads, 0), None);
    world.wanted.rebalance = rebalance("by: time");
    world.publish();
    assert_eq!(world.report_since(&began, "cache-0", &loads, 0), None);
}

#[test]
fn a_report_that_stays_in_its_lease_moves_slots_only_once() {
    let (mut world, loads) = (World::new(members(4)), hot_start(400));
    world.round(&loads);
    let ring = world.ring.clone();
    assert_eq!(world.round(&loads).moved, BUDGET);
    let old = World { ring, ..world.clone() };
    let rounds = Vec::from_iter((0..4).map(|_| world.round_with(|_, name| Some(old.report(name, &loads)))));
    assert!(rounds.iter().all(|round| round.moved == 0));
    assert_eq!(rounds[3].reason.as_str(), "MissingReports");
}

#[test]
fn one_false_report_moves_no_more_than_one_budget() {
    let truth = hot_start(0);
    for (count, factor, goes_silent) in [3, 20].into_iter().flat_map(|count| {
        [0, 3, 1_000].into_iter().flat_map(move |factor| [false, true].map(|silent| (count, factor, silent)))
    }) {
        let lie = Vec::from_iter(truth.iter().map(|load| load * factor));
        let mut world = World::new(members(count));
        let mut moved = world.run(3, &truth);
        for round in 0..20 {
            let report = |world: &World, name: &str| match (name, round) {
                ("cache-0", 0) => Some(world.report(name, &lie)),
                ("cache-0", _) if goes_silent => None,
                _ => Some(world.report(name, &truth)),
            };
            moved += world.round_with(report).moved;
        }
        assert!(moved <= BUDGET, "{count} members, {factor} times the load: {moved}");
    }
}

#[test]
fn a_cost_is_a_number_in_range() {
    for (value, load) in
        [("1", 1_000_000), (" 0.25 ", 250_000), ("0", 0), ("1e-6", 1), ("1000000000", 10u64.pow(15))]
    {
        assert_eq!(parse_cost(value.as_bytes()), Some(load), "{value}");
    }
    for value in [&b""[..], b"-1", b"NaN", b"inf", b"1000000001", b"1, 2", b"3ms", b"\xff"] {
        assert_eq!(parse_cost(value), None, "{value:?}");
    }
}
