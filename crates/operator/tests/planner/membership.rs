//! Each rule of membership, by example.

use ringward_operator::Endpoint;
use ringward_ring::Algorithm::{Ring, Slots};
use ringward_ring::{ErrorKind, Identity, Trial};

use crate::world::World;

#[test]
fn a_pod_joins_when_it_first_serves_and_is_not_terminating() {
    let mut world = World::with(Ring, &["a"]);
    world.start("starting");
    world.endpoint("starting").serving = false;
    world.start("stopping");
    world.terminate("stopping");
    assert_eq!(world.members(), "a");
    assert_eq!(world.ring().generation, 1);

    world.endpoint("starting").serving = true;
    assert_eq!(world.members(), "a starting");
    assert_eq!(world.ring().generation, 2);
}

#[test]
fn an_unready_member_keeps_its_keys_until_the_hold_runs_out() {
    let mut world = World::with(Ring, &["a", "b", "c"]);
    let owners = world.owners();
    world.endpoint("b").serving = false;
    assert_eq!(world.plan().next_deadline, Some(world.in_seconds(30.0)));

    world.wait(29.0);
    assert_eq!(world.members(), "a (b) c");
    assert_eq!(world.ring().generation, 2);
    assert_eq!(world.owners(), owners);

    assert_eq!(world.wait(1.0).next_deadline, None);
    assert_eq!(world.members(), "a c");
}

#[test]
fn a_member_that_recovers_gets_a_whole_hold_the_next_time() {
    let mut world = World::with(Ring, &["a", "b"]);
    for _ in 0..2 {
        world.endpoint("b").serving = false;
        world.plan();
        world.wait(20.0);
        assert_eq!(world.members(), "a (b)");
        world.endpoint("b").serving = true;
        assert_eq!(world.members(), "a b");
    }
}

#[test]
fn a_hold_goes_on_across_a_restart_and_follows_a_shorter_setting() {
    let mut world = World::with(Ring, &["cache-0", "cache-1"]);
    world.delete("cache-1");
    let deadline = world.plan().next_deadline;
    world.restart_operator();
    assert_eq!(world.wait(10.0).next_deadline, deadline);

    world.spec.hold_seconds = Some(5);
    assert_eq!(world.plan().next_deadline, Some(world.in_seconds(5.0)));
    world.spec.hold_seconds = Some(0);
    assert_eq!(world.members(), "cache-0");
}

#[test]
fn a_stateful_pod_keeps_its_keys_at_a_new_address() {
    let mut world = World::with(Ring, &["cache-0", "cache-1"]);
    world.observed.stateful_sets.insert("cache".into(), 0..2);
    let (owners, address) = (world.owners(), world.member("cache-1").address.clone());
    world.terminate("cache-1");
    assert_eq!(world.members(), "cache-0 (cache-1)");
    world.delete("cache-1");
    assert_eq!(world.members(), "cache-0 (cache-1)");
    world.start("cache-1");
    assert_eq!(world.members(), "cache-0 cache-1");
    assert_ne!(world.member("cache-1").address, address);
    assert_eq!(world.owners(), owners);
}

#[test]
fn a_pod_whose_name_cannot_come_back_leaves_at_once() {
    let mut world = World::with(Ring, &["a", "b", "c"]);
    world.terminate("a");
    assert_eq!(world.members(), "b c");
    world.delete("b");
    world.restart_operator();
    assert_eq!(world.members(), "c");
}

#[test]
fn a_pod_that_is_only_missing_from_the_slices_is_held() {
    let mut world = World::with(Ring, &["a", "b"]);
    world.observed.endpoints.pop();
    world.observed.incomplete = true;
    assert_eq!(world.members(), "a b");
    assert_eq!(world.ring().generation, 1);
    world.observed.incomplete = false;
    assert_eq!(world.members(), "a (b)");
}

#[test]
fn a_pod_that_was_scaled_away_leaves_as_soon_as_it_stops() {
    let mut world = World::with(Ring, &["cache-0", "cache-1", "cache-2", "cache-3"]);
    world.observed.stateful_sets.insert("cache".into(), 0..4);
    world.delete("cache-3");
    assert_eq!(world.members(), "cache-0 cache-1 cache-2 (cache-3)");

    world.observed.stateful_sets.insert("cache".into(), 1..2);
    assert_eq!(world.members(), "cache-0 cache-1 cache-2");
    world.terminate("cache-0");
    world.terminate("cache-1");
    world.terminate("cache-2");
    assert_eq!(world.members(), "(cache-1)");
}

#[test]
fn a_new_pod_settles_before_it_joins() {
    let mut world = World::with(Slots, &["a"]);
    world.start("b");
    let plan = world.plan();
    assert_eq!((plan.waiting, plan.next_deadline), (1, Some(world.in_seconds(2.0))));
    world.wait(1.9);
    assert_eq!(world.members(), "a");
    world.wait(0.1);
    assert_eq!(world.members(), "a b");
}

#[test]
fn a_pod_that_stops_serving_settles_again() {
    let mut world = World::with(Slots, &["a"]);
    world.start("b");
    world.plan();
    world.endpoint("b").serving = false;
    world.wait(1.5);
    world.endpoint("b").serving = true;
    assert_eq!(world.plan().next_deadline, Some(world.in_seconds(2.0)));
}

#[test]
fn the_pod_that_has_waited_longest_takes_a_leavers_keys_in_one_change() {
    let mut world = World::with(Slots, &["a", "b", "c"]);
    let replaced: Vec<_> = world.owners().iter().map(|owner| owner.replace('b', "z")).collect();
    world.start("z");
    world.plan();
    world.start("y");
    world.wait(0.5);
    world.terminate("b");
    assert_eq!(world.members(), "a c z");
    assert_eq!(world.ring().generation, 2);
    assert_eq!(world.owners(), replaced);
}

#[test]
fn a_pod_that_is_told_to_stop_hands_over_before_its_slice_says_so() {
    let mut world = World::with(Slots, &["a", "b", "c"]);
    let replaced: Vec<_> = world.owners().iter().map(|owner| owner.replace('b', "z")).collect();
    world.start("z");
    world.plan();
    world.pod("b").terminating = true;
    assert_eq!(world.members(), "a c z");
    assert_eq!(world.owners(), replaced);

    world.restart_operator();
    assert_eq!(world.plan().waiting, 0);
    world.observed.pods.remove("b");
    assert_eq!(world.wait(60.0).waiting, 0, "the stale slice must not bring it back");
    world.delete("b");
    assert_eq!(world.plan().document.generation, 2);
}

#[test]
fn ahead_of_the_slices_only_as_many_leave_as_can_be_replaced() {
    let mut world = World::with(Slots, &["a", "b", "c"]);
    world.pod("a").terminating = true;
    world.pod("b").terminating = true;
    world.start("idle");
    world.pod("idle").weight = Some("0".into());
    assert_eq!(world.members(), "a b c");

    world.terminate("c");
    world.start("x");
    assert_eq!(world.members(), "a b x");
    world.start("y");
    assert_eq!(world.members(), "b x y");
}

#[test]
fn only_its_slice_stops_a_pod_whose_name_can_come_back() {
    let mut world = World::with(Slots, &["cache-0"]);
    world.start("cache-1");
    world.pod("cache-0").terminating = true;
    assert_eq!(world.members(), "cache-0");
}

#[test]
fn nobody_waits_while_no_member_is_ready() {
    let mut world = World::with(Slots, &["a"]);
    world.start("b");
    world.start("c");
    assert_eq!(world.members(), "a");
    world.endpoint("a").serving = false;
    assert_eq!(world.members(), "(a) b c");
}

#[test]
fn weight_comes_from_the_override_then_from_the_annotation() {
    let mut world = World::with(Ring, &["a", "b", "c"]);
    world.pod("a").weight = Some("3".into());
    world.pod("b").weight = Some("3".into());
    world.spec.overrides.entry("b".into()).or_default().weight = Some(0);
    world.spec.overrides.entry("c".into()).or_default().tokens = vec![30, 64];
    let members = world.plan().document.members;
    assert_eq!(members.iter().map(|member| member.weight).collect::<Vec<_>>(), [3, 0, 1]);
    assert_eq!(members[2].tokens, [30, 64]);

    world.spec.overrides.clear();
    world.pod("a").weight = None;
    let members = world.plan().document.members;
    assert_eq!(members.iter().map(|member| member.weight).collect::<Vec<_>>(), [1, 3, 1]);
    assert!(members[2].tokens.is_empty());
}

#[test]
fn a_wrong_weight_annotation_moves_no_key_and_is_reported() {
    let mut world = World::with(Ring, &["a"]);
    world.pod("a").weight = Some("4".into());
    world.plan();
    for wrong in ["heavy", "101", "-1", "1.5", ""] {
        world.pod("a").weight = Some(wrong.into());
        let plan = world.plan();
        assert_eq!(plan.document.members[0].weight, 4);
        assert!(plan.warnings[0].starts_with("pod a: set the annotation ringward.dev/weight"), "{wrong}");
    }
}

#[test]
fn a_held_member_keeps_the_weight_and_zone_of_its_deleted_pod() {
    let mut world = World::with(Ring, &["cache-0"]);
    world.pod("cache-0").weight = Some("5".into());
    world.endpoint("cache-0").zone = Some("a".into());
    world.plan();
    world.delete("cache-0");
    assert_eq!(world.members(), "(cache-0)");
    assert_eq!((world.member("cache-0").weight, world.member("cache-0").zone.as_deref()), (5, Some("a")));
}

#[test]
fn a_pod_in_two_slices_is_one_member_at_its_live_address() {
    let mut world = World::with(Ring, &["cache-0"]);
    world.endpoint("cache-0").terminating = true;
    world.observed.endpoints.push(Endpoint::new("cache-0", "10.0.0.0:8080"));
    assert_eq!(world.members(), "cache-0");
    assert_eq!(world.member("cache-0").address, "10.0.0.0:8080");
}

/// `cache-0` has died, a stale slice shows it as serving, and the younger `cache-1` has its address.
fn with_a_reused_address(identity: Identity) -> World {
    let mut world = World::new(Ring);
    world.spec.settings.identity = Some(identity);
    world.start("cache-0");
    world.wait(1.0);
    world.start("cache-1");
    world.endpoint("cache-1").address = world.member("cache-0").address.clone();
    world
}

#[test]
fn of_two_pods_on_one_address_only_the_live_one_is_dialled() {
    assert_eq!(with_a_reused_address(Identity::Name).members(), "(cache-0) cache-1");
}

#[test]
fn two_members_never_have_one_identity() {
    assert_eq!(with_a_reused_address(Identity::Address).members(), "cache-1");
}

#[test]
fn a_ring_past_a_limit_is_refused() {
    let mut world = World::new(Ring);
    (0..5_001).for_each(|number| world.start(&format!("pod-{number}")));
    let error = world.planner.plan(&world.spec, &world.observed, None, world.now).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
}

#[test]
fn a_trial_past_a_limit_is_left_out_unless_it_routes_keys() {
    let mut world = World::with(Ring, &["a"]);
    let trial = Trial { virtual_nodes: Some(3_000_000), ..Trial::default() };
    world.spec.settings.trial = Some(trial.clone());
    world.start("b");
    let plan = world.plan();
    assert_eq!((plan.document.members.len(), &plan.document.settings.trial), (2, &None));
    assert!(plan.warnings[0].starts_with("spec.trial is left out: "), "{:?}", plan.warnings);
    assert_eq!(world.plan().document, plan.document);

    world.spec.settings.trial = Some(Trial { percent: 1, ..trial });
    let error = world.planner.plan(&world.spec, &world.observed, None, world.now).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);

    world.spec.settings.trial = Some(Trial { virtual_nodes: Some(10), ..Trial::default() });
    let plan = world.plan();
    assert!(plan.document.settings.trial.is_some() && plan.warnings.is_empty());
}

#[test]
fn a_pod_of_weight_0_neither_opens_nor_fills_a_vacancy() {
    let mut world = World::with(Slots, &["a", "b", "idle"]);
    world.pod("idle").weight = Some("0".into());
    world.start("spare");
    world.pod("spare").weight = Some("0".into());
    world.plan();
    let replaced: Vec<_> = world.owners().iter().map(|owner| owner.replace('b', "z")).collect();
    world.start("z");
    world.wait(0.5);
    world.terminate("idle");
    assert_eq!(world.members(), "a b");
    world.terminate("b");
    assert_eq!(world.members(), "a z");
    assert_eq!(world.owners(), replaced);
}

#[test]
fn a_stateful_pod_that_outstays_its_hold_gets_its_slots_back() {
    let mut world = World::with(Slots, &["cache-0", "cache-1", "cache-2", "cache-3"]);
    let owners = world.owners();
    world.delete("cache-1");
    world.plan();
    world.wait(30.0);
    assert_eq!(world.members(), "cache-0 cache-2 cache-3");
    world.restart_operator();
    world.start("cache-1");
    world.wait(3_600.0);
    world.wait(2.0);
    assert_eq!(world.owners(), owners);
}
