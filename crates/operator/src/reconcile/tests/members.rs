//! Keys stay where their data is.

use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;

use super::world::{HOLD_SECONDS, World};
use crate::problem::Problem;
use crate::reconcile::SliceLag;

const PODS: [&str; 4] = ["cache-0", "cache-1", "cache-2", "cache-3"];

#[test]
fn a_ring_at_rest_costs_no_request_even_after_a_restart() {
    let mut world = World::settled(&PODS);
    assert_eq!(world.ready(), ("Published", "4 of 4 members are ready"));
    world.requests.clear();
    world.run(3600);
    world.restart_all();
    world.run(3600);
    assert_eq!((world.requests.len(), world.events.len()), (0, 0));
}

#[test]
fn pods_that_return_in_another_order_end_with_the_same_table() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    for pod in PODS {
        world.delete(pod);
        world.run(HOLD_SECONDS + 1);
    }
    assert_eq!(world.members(), "");
    world.run(23 * 3600);
    for pod in ["cache-2", "cache-0", "cache-3", "cache-1"] {
        world.restart_all();
        world.start(pod);
        world.run(600);
    }
    assert_eq!(world.ring().members, before.members);
}

#[test]
fn a_generated_pod_that_the_service_drops_leaves_at_once_and_a_named_one_is_held() {
    let mut world = World::settled(&["blue-a", "blue-b", "cache-0"]);
    let observed = &mut world.observe().observed;
    observed.excluded.extend(observed.endpoints.drain(..).map(|endpoint| endpoint.name));
    world.start("green-a");
    world.start("green-b");
    world.run(1);
    assert_eq!(world.members(), "(cache-0) green-a green-b");
}

#[test]
fn a_deleted_generated_pod_reserves_no_slots() {
    let mut world = World::settled(&["web-a", "web-b", "web-c"]);
    world.delete("web-a");
    world.observe().observed.endpoints.iter_mut().find(|it| it.name == "web-b").unwrap().terminating = true;
    world.run(1);
    assert_eq!(world.members(), "web-c");
    assert!(!world.ring().to_json().contains("reserved"));
}

#[test]
fn slices_without_the_port_are_waited_for_briefly_and_then_the_port_is_named() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    let problem = Problem::TargetPortNotFound { service: "cache".into(), target: "htpp".into() };
    let endpoints = std::mem::take(&mut world.observe().observed.endpoints);
    world.observe().lag = Some(SliceLag::Total(problem));
    world.run(4);
    assert_eq!(world.ready().0, "Published");
    world.run(2);
    assert!(matches!(world.ready(), ("PortNotFound", message) if message.contains("htpp")));

    world.restart_all();
    world.run(3600);
    assert_eq!((world.event_count("PortNotFound"), world.event_count("Published")), (1, 0));
    assert!(world.lagging);

    world.observe().lag = None;
    world.observe().observed.endpoints = endpoints;
    world.run(1);
    assert_eq!((world.ready().0, world.ring()), ("Published", before));
}

#[test]
fn a_slice_that_is_never_rewritten_keeps_its_pods_ready_only_briefly() {
    let mut world = World::settled(&PODS[..2]);
    world.observe().observed.endpoints.retain(|endpoint| endpoint.name == "cache-0");
    world.observe().lag = Some(SliceLag::Partial);
    world.run(4);
    assert_eq!(world.members(), "cache-0 cache-1");
    world.run(2);
    assert_eq!(world.members(), "cache-0 (cache-1)");
}

/// Forty members, a long `routing`, and a pin that brings the ring as near to the limit as the operator allows.
fn full_ring() -> (World, Vec<String>) {
    let pods: Vec<_> = (10..50).map(|number| format!("cache-{number}")).collect();
    let mut world = World::new(&Vec::from_iter(pods.iter().map(String::as_str)));
    world.change_spec(|spec| spec.routing.trusted_proxies = vec!["10.100.100.0/24".into(); 250]);
    world.run(1);
    let mut length = MAX_CONFIG_MAP_BYTES - world.api.full_document().unwrap().to_json().len() + 2000;
    while world.ring().settings.pins.is_empty() {
        length -= 100;
        world.change_spec(|spec| spec.settings.pins = [("k".repeat(length), pods[0].clone())].into());
        world.run(1);
    }
    assert_eq!((world.ready().0, world.event_count("RingTooLarge")), ("Published", 1));
    (world, pods)
}

#[test]
fn a_full_ring_holds_its_failed_members_and_lets_them_go_on_time() {
    let (mut world, pods) = full_ring();
    let digest = world.ring().digest();
    pods[1..].iter().for_each(|pod| world.delete(pod));
    world.run(HOLD_SECONDS - 1);
    assert_eq!((world.ready(), world.ring().digest()), (("Published", "1 of 40 members are ready"), digest));
    world.run(2);
    assert_eq!(world.members(), pods[0]);
}

#[test]
fn a_ring_that_cannot_grow_still_follows_its_members() {
    let (mut world, pods) = full_ring();
    (50..60).for_each(|number| world.start(&format!("cache-{number}")));
    world.run(3);
    assert_eq!((world.ready().0, world.ring().members.len(), world.lagging), ("RingTooLarge", 40, true));

    world.delete(&pods[1]);
    world.run(1);
    assert!(!world.ring().members[1].is_ready());
    world.run(HOLD_SECONDS);
    assert!(world.ring().member(&pods[1]).is_none() && world.ring().member("cache-50").is_some());
    assert_eq!(world.api.full_document().unwrap().routing.trusted_proxies.len(), 250);
}

#[test]
fn settings_that_pass_a_limit_do_not_stop_the_ring() {
    let mut world = World::settled(&PODS[..2]);
    let settings = world.ring().settings;
    world.change_spec(|spec| spec.settings.pins = [("k".repeat(MAX_CONFIG_MAP_BYTES), "x".into())].into());
    world.delete("cache-0");
    world.start("cache-2");
    world.run(3);
    assert_eq!((world.ready().0, world.ring().settings), ("RingTooLarge", settings));
    assert_eq!(world.members(), "(cache-0) cache-1 cache-2");
}
