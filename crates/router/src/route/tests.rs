//! Table tests of the decisions. No socket and no clock is needed for any of them.

use std::time::{Duration, Instant};

use ringward_ring::OnUnavailable::{Failover, Reject, Wait};
use ringward_ring::{Document, Ring};
use serde_json::{Value, json};

use super::*;
use crate::config::EjectionPolicy;

const KEY: &[u8] = b"user-42";

/// A ring of three, and the key's members in their order.
fn ring(settings: Value) -> (Ring, Vec<usize>) {
    let members = ["a", "b", "c"].map(|name| json!({"name": name, "address": format!("{name}:80")}));
    let document = Document::parse(&json!({"settings": settings, "members": members}).to_string()).unwrap();
    let ring = Ring::new(document.document).unwrap();
    let order = ring.candidates(KEY).collect();
    (ring, order)
}

/// `states` has a letter for each of the key's members: up, held, refusing, silent or ejected. A digit is a
/// member that is up, with so many requests in flight.
fn states(order: &[usize], states: &'static str) -> impl Fn(usize) -> MemberState {
    move |member| {
        let letter = states.chars().nth(order.iter().position(|other| *other == member).unwrap()).unwrap();
        MemberState {
            is_candidate: letter != 'h',
            health: match letter {
                'r' => Health::Refusing,
                's' => Health::Silent,
                _ => Health::Reachable,
            },
            is_ejected: letter == 'e',
            in_flight: letter.to_digit(10).unwrap_or(0).into(),
        }
    }
}

fn seeded() -> fastrand::Rng {
    fastrand::Rng::with_seed(1)
}

/// The place of the chosen member in the key's order, and why it is not the first.
fn chosen(
    settings: Value,
    replica: Option<usize>,
    letters: &'static str,
) -> Option<(usize, Option<Diversion>)> {
    let (ring, order) = ring(settings);
    let in_flight = letters.chars().filter_map(|letter| letter.to_digit(10)).map(u64::from).sum();
    let choice = choose(
        &ring,
        &Policy::of(&ring),
        Wanted { aim: &Aim::Owner, key: KEY, replica },
        in_flight,
        states(&order, letters),
        seeded,
    );
    let choice = choice
        .inspect_err(|why| assert_eq!(*why, NoChoice::Unavailable(order[replica.unwrap_or(0)])))
        .ok()?;
    Some((order.iter().position(|member| *member == choice.member)?, choice.instead_of.map(|(_, why)| why)))
}

#[test]
fn the_policy_decides_who_stands_in_for_an_owner() {
    for (letters, failover, reject, wait) in [
        ("uuu", Some(0), Some(0), Some(0)),
        ("uhs", Some(0), Some(0), Some(0)),
        ("huu", Some(1), None, None),
        ("ruu", Some(1), Some(0), None),
        ("suu", Some(1), None, None),
        ("hsu", Some(2), None, None),
        ("srs", Some(1), None, None),
        ("rrr", Some(0), Some(0), None),
        ("ssh", None, None, None),
    ] {
        for (policy, expected) in [("failover", failover), ("reject", reject), ("wait", wait)] {
            let expected = expected.map(|place| (place, (place > 0).then_some(Diversion::Failover)));
            assert_eq!(
                chosen(json!({"onUnavailable": policy}), None, letters),
                expected,
                "{letters} {policy}"
            );
        }
    }
}

#[test]
fn only_a_cookie_session_leaves_its_member_and_a_keyless_request_has_none() {
    // For failover, reject and wait: the place of the chosen member. The named one is the first.
    for (kind, letters, expected) in [
        ("cookie", "900", [Some(0), Some(0), Some(0)]),
        ("cookie", "h10", [Some(2), None, None]),
        ("cookie", "r01", [Some(1), Some(0), None]),
        ("cookie", "rrr", [Some(0), Some(0), None]),
        ("cookie", "srs", [Some(1), None, None]),
        ("header", "h00", [None, None, None]),
        ("header", "r00", [Some(0), Some(0), None]),
        ("member", "e00", [Some(0), Some(0), None]),
        ("member", "s00", [None, None, None]),
        ("left", "120", [Some(2), Some(2), Some(2)]),
        ("any", "h9e", [Some(1), Some(1), Some(1)]),
        ("any", "hsr", [Some(2), Some(2), None]),
        ("any", "hss", [None, None, None]),
    ] {
        let found = ["failover", "reject", "wait"].map(|policy| {
            let (ring, order) = ring(json!({"onUnavailable": policy}));
            let first = ring.members()[order[0]].name.as_str();
            let aim = match kind {
                "any" => Aim::Any,
                "member" => Aim::Member(first.into()),
                "left" => Aim::Session { member: Some("gone".into()), fails_over: false },
                _ => Aim::Session { member: Some(first.into()), fails_over: kind == "cookie" },
            };
            let wanted = Wanted { aim: &aim, key: b"", replica: None };
            let choice =
                choose(&ring, &Policy::of(&ring), wanted, 0, states(&order, letters), seeded).ok()?;
            order.iter().position(|member| *member == choice.member)
        });
        assert_eq!(found, expected, "{kind} {letters}");
    }
}

#[test]
fn an_ejected_member_is_the_last_resort_but_one() {
    for (letters, place) in [("euu", 1), ("eeu", 2), ("ess", 0), ("rer", 1), ("hhe", 2)] {
        assert_eq!(chosen(json!({}), None, letters).unwrap().0, place, "{letters}");
    }
}

#[test]
fn a_replica_fails_over_down_the_list_and_then_to_its_start() {
    for (letters, place) in [("uuu", 1), ("usu", 2), ("uss", 0)] {
        assert_eq!(chosen(json!({"replicas": 2}), Some(1), letters).unwrap().0, place, "{letters}");
    }
    let (ring, order) = ring(json!({}));
    let beyond = choose(
        &ring,
        &Policy::of(&ring),
        Wanted { aim: &Aim::Owner, key: KEY, replica: Some(3) },
        0,
        states(&order, "uuu"),
        seeded,
    );
    assert_eq!(beyond, Err(NoChoice::NoSuchReplica));
}

#[test]
fn load_past_the_bound_spills_down_the_list() {
    let settings = json!({"maxLoadPercent": 150});
    for (letters, replica, expected) in [
        ("000", None, (0, None)),
        ("111", None, (0, None)),
        ("100", None, (1, Some(Diversion::Spill))),
        ("900", None, (1, Some(Diversion::Spill))),
        ("9h0", None, (2, Some(Diversion::Spill))),
        ("s00", None, (1, Some(Diversion::Failover))),
        ("9ss", None, (0, None)),
        ("900", Some(0), (0, None)),
    ] {
        assert_eq!(chosen(settings.clone(), replica, letters), Some(expected), "{letters}");
    }
}

#[test]
fn a_stream_is_misplaced_when_a_new_request_would_go_elsewhere() {
    for (policy, letters, serving, was_spilled, expected) in [
        ("failover", "uuu", 0, false, false),
        ("failover", "suu", 0, false, false),
        ("failover", "uuu", 1, false, true),
        ("failover", "uuu", 1, true, false),
        ("failover", "suu", 1, false, false),
        ("failover", "euu", 1, false, false),
        ("failover", "suu", 2, false, true),
        ("failover", "sss", 2, false, false),
        ("wait", "huu", 1, false, true),
    ] {
        let (ring, order) = ring(json!({"onUnavailable": policy}));
        let name = |place: usize| ring.members()[order[place]].name.as_str();
        let (wanted, spilled_from) =
            (Wanted { aim: &Aim::Owner, key: KEY, replica: None }, was_spilled.then(|| name(0)));
        let state = states(&order, letters);
        let found = is_misplaced(&ring, &Policy::of(&ring), wanted, name(serving), spilled_from, state);
        assert_eq!(found, expected, "{policy} {letters} {serving} {was_spilled}");
    }
}

fn timed_out() -> Failure {
    Failure::TimedOut(super::Wait::new(None, Duration::from_secs(60)))
}

fn broken(maybe_seen: bool, reused: bool) -> Failure {
    Failure::Broken { maybe_seen, reused, silent: false, problem: String::new() }
}

const GET: Repeatable = Repeatable { has_body: true, is_harmless: true };
const POST: Repeatable = Repeatable { has_body: true, is_harmless: false };
const TOO_LARGE: Repeatable = Repeatable { has_body: false, is_harmless: false };

#[test]
fn what_follows_a_first_failure() {
    let refused = Failure::Unreachable { health: Health::Refusing, problem: String::new() };
    for (failure, request, policy, expected) in [
        (refused.clone(), POST, Failover, Next::Elsewhere),
        (refused.clone(), POST, Reject, Next::Elsewhere),
        (refused.clone(), POST, Wait, Next::Again),
        (refused, TOO_LARGE, Failover, Next::GiveUp),
        (broken(true, false), GET, Failover, Next::Elsewhere),
        (broken(true, false), GET, Wait, Next::AfterPause),
        (broken(true, true), GET, Failover, Next::Again),
        (broken(true, true), POST, Failover, Next::GiveUp),
        (broken(false, true), POST, Failover, Next::Again),
        (Failure::Unprocessed, POST, Failover, Next::Again),
        (Failure::Unprocessed, TOO_LARGE, Failover, Next::GiveUp),
        (timed_out(), GET, Failover, Next::GiveUp),
        (Failure::Busy, GET, Failover, Next::GiveUp),
        (Failure::Malformed { problem: String::new() }, GET, Failover, Next::GiveUp),
    ] {
        assert_eq!(
            Retries::default().after(&failure, request, policy),
            expected,
            "{failure:?} {request:?} {policy}"
        );
    }
}

#[test]
fn a_failure_that_repeats_ends_the_tries_at_that_member() {
    for (failure, policy, tries, last) in [
        (broken(true, false), Wait, 3, Next::GiveUp),
        (broken(true, true), Failover, 4, Next::GiveUp),
        (Failure::Exhausted { cause: String::new() }, Failover, 2, Next::GiveUp),
        (Failure::Unprocessed, Failover, 17, Next::Elsewhere),
        (Failure::Unprocessed, Wait, 17, Next::GiveUp),
    ] {
        let mut retries = Retries::default();
        let mut steps = (1..100).map(|count| (count, retries.after(&failure, GET, policy)));
        let end = steps.find(|(_, next)| !matches!(next, Next::Again | Next::AfterPause));
        assert_eq!(end, Some((tries, last)), "{failure:?} {policy}");
    }
}

#[test]
fn which_failures_count_against_a_member() {
    let uploading = Circumstances::default();
    let usual = Circumstances { caller_has_sent_all: true, ..uploading };
    let reset = |is_internal_error| Failure::Reset { is_internal_error, problem: String::new() };
    for (failure, circumstances, expected) in [
        (timed_out(), usual, true),
        (timed_out(), uploading, true),
        (timed_out(), Circumstances { has_answered_others: true, ..usual }, false),
        (broken(true, false), usual, true),
        (broken(true, false), uploading, false),
        (broken(false, false), uploading, true),
        (broken(false, false), Circumstances { forced_protocol: true, ..usual }, false),
        (broken(true, true), usual, false),
        (reset(true), uploading, true),
        (reset(false), usual, false),
        (Failure::Busy, usual, false),
        (Failure::Unprocessed, usual, false),
        (Failure::Unprocessed, Circumstances { is_passed_over: true, ..usual }, true),
    ] {
        assert_eq!(failure.is_members_fault(circumstances), expected, "{failure:?} {circumstances:?}");
    }
}

#[test]
fn an_ejection_takes_a_run_of_failures_and_its_wait_grows() {
    let (policy, now, mut ejection) = (EjectionPolicy::default(), Instant::now(), Ejection::default());
    let (key, other) = (KeyHash::of(b"key"), KeyHash::of(b"other"));
    assert_eq!([(); 5].map(|()| ejection.fail(key, &policy)), [false, false, false, false, true]);
    let waits = [(); 7].map(|()| ejection.start_wait(now, &policy).as_secs());
    assert_eq!(waits, [5, 10, 20, 40, 80, 160, 160]);
    assert_eq!(
        [159, 160].map(|seconds| ejection.is_trial_due(now + Duration::from_secs(seconds))),
        [false, true]
    );
    assert_eq!([key, other].map(|key| ejection.applies_to(key)), [true, false]);
    assert!(ejection.fail(other, &policy), "a second key makes it a matter of the whole member");
    ejection.start_wait(now, &policy);
    assert_eq!([key, other].map(|key| ejection.applies_to(key)), [true, true]);
    assert!(ejection.readmit() && !ejection.applies_to(key));
    assert!(ejection.fail(key, &policy), "with no success in between, one more failure is enough");

    let off = EjectionPolicy { failures: 0, ..policy };
    assert!(!Ejection::default().fail(key, &off));
}

#[test]
fn one_member_may_always_be_ejected_and_all_never() {
    for (ready, max_percent, policy, most) in [
        (0, 33, Failover, 0),
        (1, 100, Failover, 0),
        (2, 33, Failover, 1),
        (10, 33, Failover, 3),
        (10, 100, Failover, 9),
        (10, 33, Reject, 0),
        (10, 33, Wait, 0),
    ] {
        let ejection = EjectionPolicy { max_percent, ..EjectionPolicy::default() };
        assert_eq!(most_ejected(ready, policy, &ejection), most, "{ready} {max_percent} {policy}");
    }
}
