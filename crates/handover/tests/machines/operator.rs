//! Holders, marks, generations and takeovers.

use ringward_handover::operator::{Phase, Pod, Takeover, first_report, next_ring, with_fewest_marks};
use ringward_handover::{Claim, Lease, Report};
use ringward_ring::{FullDocument, HashFunction, yaml};

use crate::support::*;

const HALVES: &[(&str, &str)] = &[("a", "0-3"), ("b", "4-7")];
const A_GIVES_TWO: &[(&str, &str)] = &[("a", "0-1"), ("b", "2-7")];

fn pod_with(name: &str, report: Report) -> Pod {
    let lease = Some(Lease { version: "1".into(), report });
    Pod { name: name.into(), uid: uid(name), phase: Phase::Running, lease }
}

fn pod(name: &str, released: u64) -> Pod {
    pod_with(name, report(Claim::Sidecar("run".into()), released, released))
}

fn pods() -> [Pod; 3] {
    ["a", "b", "c"].map(|name| pod(name, 0))
}

fn next(last: &FullDocument, table: &[(&str, &str)], pods: &[Pod]) -> FullDocument {
    let mut planned = ring(last.document.generation, table);
    planned.document.published_at = last.document.published_at;
    next_ring(planned, Some(last), pods, now())
}

/// Each mark as its pod and its slots.
fn marks(ring: &FullDocument) -> Vec<String> {
    let marks = ring.handover.marks.iter();
    marks
        .map(|mark| format!("{} {}", mark.pod, mark.slots.as_ref().map_or("all".into(), ToString::to_string)))
        .collect()
}

#[test]
fn nothing_is_published_while_nothing_changes() {
    let resting = ring(5, HALVES);
    assert_eq!(next(&resting, HALVES, &pods()), resting);
    let moving = next(&resting, A_GIVES_TWO, &pods());
    assert_eq!(next(&moving, A_GIVES_TWO, &pods()), moving);
}

#[test]
fn only_the_slots_that_move_are_marked_and_only_until_they_are_acknowledged() {
    let moving = next(&ring(5, HALVES), A_GIVES_TWO, &pods());
    assert_eq!(moving.handover, marked(ring(6, A_GIVES_TWO), "a", 6, "2-3").handover);
    let moved = next(&moving, A_GIVES_TWO, &[pod("a", 6), pod("b", 0)]);
    assert_eq!((moved.document.generation, marks(&moved)), (7, vec![]));
}

#[test]
fn an_acknowledgement_counts_only_for_its_own_ring_and_not_for_later_marks() {
    let moving = marked(ring(6, A_GIVES_TWO), "a", 6, "2-3");
    let of_another_ring = Report { ring: "other".into(), ..report(Claim::Sidecar("run".into()), 9, 9) };
    for releaser in [pod("a", 5), pod_with("a", of_another_ring), Pod { lease: None, ..pod("a", 0) }] {
        assert_eq!(next(&moving, A_GIVES_TWO, &[releaser, pod("b", 6)]), moving);
    }
}

#[test]
fn a_slot_that_moves_again_keeps_its_first_releaser() {
    let moving = marked(ring(6, A_GIVES_TWO), "a", 6, "2-3");
    assert_eq!(marks(&next(&moving, &[("a", "0-1"), ("c", "2-7")], &pods())), ["a 2-3", "b 4-7"]);
    assert_eq!(marks(&next(&moving, HALVES, &pods())), ["a 2-3"]);
}

#[test]
fn marks_outlast_the_members_until_their_pods_are_gone() {
    let empty = next(&ring(5, HALVES), &[], &pods());
    assert_eq!(marks(&empty), ["a 0-3", "b 4-7"]);
    // Nothing is known of `b`, which is not to say that it is gone.
    assert_eq!(marks(&next(&empty, &[], &[Pod { phase: Phase::Gone, ..pod("a", 0) }])), ["b 4-7"]);
}

#[test]
fn a_terminating_pod_releases_everything_although_it_is_still_a_member() {
    let next =
        next(&ring(5, HALVES), HALVES, &[Pod { phase: Phase::Terminating, ..pod("a", 0) }, pod("b", 0)]);
    assert_eq!(marks(&next), ["a 0-3"]);
    assert!(next.handover.marks[0].terminating && !next.handover.holders.contains_key("a"));
}

#[test]
fn a_new_pod_waits_for_the_old_one_of_its_name() {
    let old = Pod { phase: Phase::Terminating, ..pod("a", 0) };
    let next = next(&ring(5, HALVES), HALVES, &[old, Pod { uid: "new".into(), ..pod("a", 0) }, pod("b", 0)]);
    assert_eq!((&*next.handover.holders["a"], marks(&next)), ("new", vec!["a 0-3".into()]));
    assert_eq!(next.handover.marks[0].uid, uid("a"));
}

#[test]
fn a_pod_with_no_sidecar_is_never_named_and_blocks_no_move() {
    let pods = [pod_with("a", report(Claim::New, 0, 0)), pod("b", 0)];
    let first = next_ring(ring(1, HALVES), None, &pods, now());
    assert_eq!(first.handover.holders.keys().collect::<Vec<_>>(), ["b"]);
    let pods = [pods[0].clone(), pod("b", NOW_MS)];
    assert_eq!(marks(&next(&next(&first, HALVES, &pods), &[("b", "0-7")], &pods)), [""; 0]);
}

#[test]
fn every_pod_releases_everything_when_keys_change_slots() {
    let changes: [fn(&mut FullDocument); 4] = [
        |ring| ring.document.settings.hash = Some(HashFunction::Md5),
        |ring| ring.document.settings.table_size = Some(16),
        |ring| ring.document.settings.key = Some(yaml::from_str("header: X-Other").unwrap()),
        |ring| ring.routing = yaml::from_str("keys: [{header: X-Ring-Key, maxBytes: 4}]").unwrap(),
    ];
    for change in changes {
        let mut planned = ring(6, HALVES);
        change(&mut planned);
        let next = next_ring(planned, Some(&ring(5, HALVES)), &pods()[..2], now());
        assert_eq!(marks(&next), ["a all", "b all"]);
    }
}

#[test]
fn with_no_trusted_ring_the_generation_is_the_time_or_above_every_lease() {
    let not_exclusive = ring(5, HALVES).with_exclusive(None);
    for last in [None, Some(&not_exclusive)] {
        for (reported, expected) in [(5, NOW_MS), (NOW_MS + 9, NOW_MS + 10)] {
            let next = next_ring(ring(1, HALVES), last, &[pod("a", reported), pod("b", 0)], now());
            assert_eq!(
                (next.document.generation, marks(&next)),
                (expected, vec!["a all".into(), "b all".into()])
            );
        }
    }
}

#[test]
fn a_ring_that_is_older_than_a_lease_is_not_trusted() {
    let next = next(&ring(5, HALVES), HALVES, &[pod("a", 6), pod("b", 0)]);
    assert_eq!((next.document.generation, marks(&next)), (NOW_MS, vec!["a all".into(), "b all".into()]));
}

#[test]
fn a_lease_cannot_use_up_the_generations() {
    let resting = ring(5, HALVES);
    assert_eq!(next(&resting, HALVES, &[pod("a", u64::MAX), pod("b", 0)]), resting);
}

#[test]
fn a_ring_that_is_no_longer_exclusive_has_no_marks_and_is_newer_than_every_lease() {
    let planned = marked(ring(1, HALVES), "a", 1, "all").with_exclusive(None);
    let next = next_ring(planned, None, &[pod("a", 9)], now());
    assert_eq!((next.document.generation, next.handover.is_empty()), (10, true));
}

#[test]
fn the_fewest_marks_cover_every_pod_that_may_be_serving() {
    let last = marked(ring(6, A_GIVES_TWO), "c", 6, "7");
    let pods = [pod("a", 0), pod("b", 0), Pod { phase: Phase::Terminating, ..pod("c", 0) }];
    let fewest = with_fewest_marks(next(&last, HALVES, &pods), &last, now());
    assert_eq!(marks(&fewest), ["a all", "b all", "c all"]);
    let facts: Vec<_> =
        fewest.handover.marks.iter().map(|mark| (mark.generation, mark.terminating)).collect();
    assert_eq!(facts, [(7, false), (7, false), (7, true)]);
}

#[test]
fn a_lease_that_replaces_a_lost_one_says_so() {
    let published = marked(ring(6, HALVES), "c", 6, "7");
    for (name, claim) in [("a", Claim::Replaced), ("c", Claim::Replaced), ("d", Claim::New)] {
        assert_eq!(first_report("ring", &uid(name), Some(&published)), report(claim, 6, 0));
    }
}

fn renewing(version: &str) -> [Pod; 1] {
    let report = Report { takeover_seconds: Some(30), ..report(Claim::Sidecar("run".into()), 5, 0) };
    [Pod { lease: Some(Lease { version: version.into(), report }), ..pod("a", 0) }]
}

#[test]
fn a_lease_is_revoked_after_the_duration_that_it_states_itself() {
    let (mut takeover, ring) = (Takeover::default(), with("takeoverSeconds: 3", ring(5, HALVES)));
    assert_eq!(takeover.step(&ring, &renewing("1"), at(100)), (vec![], Some(at(130))));
    assert_eq!(takeover.step(&ring, &renewing("2"), at(120)), (vec![], Some(at(150))));
    assert_eq!(takeover.step(&ring, &renewing("2"), at(149)), (vec![], Some(at(150))));
    let report = Report { takeover_seconds: Some(30), ..report(Claim::Revoked, 5, 0) };
    let revocation = (uid("a"), Lease { version: "2".into(), report });
    assert_eq!(takeover.step(&ring, &renewing("2"), at(150)), (vec![revocation], None));
}

#[test]
fn no_lease_is_revoked_unless_both_it_and_the_ring_allow_that() {
    let allows = with("takeoverSeconds: 3", ring(5, HALVES));
    for (ring, pods) in [(ring(5, HALVES), renewing("1")), (allows, [pod("a", 0)])] {
        let mut takeover = Takeover::default();
        takeover.step(&ring, &pods, at(0));
        assert_eq!(takeover.step(&ring, &pods, at(100_000)), (vec![], None));
    }
}

#[test]
fn a_revoked_pods_marks_are_acknowledged_for_it_only_once_they_are_published() {
    let pods = [pod_with("a", report(Claim::Revoked, 5, 0)), pod("b", 0)];
    let writes = |ring| Takeover::default().step(ring, &pods, at(0)).0;
    let last = ring(5, HALVES);
    assert_eq!(writes(&last), []);
    let moving = next(&last, &[("b", "0-7")], &pods);
    assert_eq!(marks(&moving), ["a 0-3"]);
    assert_eq!(
        writes(&moving),
        [(uid("a"), Lease { version: "1".into(), report: report(Claim::Revoked, 6, 6) })]
    );
}
