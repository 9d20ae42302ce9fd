//! `spec.routing` reaches the ring, and stays there.

use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use ringward_ring::{CONFIG_MAP_KEY, FullDocument, Routing, yaml};

use super::world::World;

const PODS: [&str; 3] = ["cache-0", "cache-1", "cache-2"];

fn routing() -> Routing {
    yaml::from_str("{keys: [{json: /user}, {header: X-User}], sessions: {cookie: ringward}}").unwrap()
}

fn with_routing() -> World {
    let mut world = World::settled(&PODS);
    world.change_spec(|spec| spec.routing = routing());
    world.run(3);
    assert_eq!(published(&world).routing, routing());
    world
}

fn published(world: &World) -> FullDocument {
    world.api.full_document().unwrap()
}

#[test]
fn each_change_of_routing_makes_one_generation_and_leaves_the_table() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    let mut open = routing();
    open.allow_member_header = true;
    for (routing, changes) in [routing(), open, Routing::default()].into_iter().zip(1..) {
        world.change_spec(|spec| spec.routing = routing.clone());
        world.run(3);
        let FullDocument { document, routing: found, .. } = published(&world);
        assert_eq!((document.generation, document.digest()), (before.generation + changes, before.digest()));
        assert_eq!(world.api.ring.status.generation, Some(document.generation));
        let key_for_older_routers = if routing.keys.is_empty() { "X-Ring-Key" } else { "X-User" };
        assert_eq!(document.settings.key_sources().header.unwrap(), key_for_older_routers);
        assert_eq!(found, routing);
    }
}

#[test]
fn a_restart_writes_nothing_and_a_change_made_meanwhile_is_published() {
    let mut world = with_routing();
    world.requests.clear();
    world.restart_all();
    world.run(60);
    assert_eq!(world.requests.len(), 0);

    world.restart_all();
    world.change_spec(|spec| spec.routing.sessions = None);
    world.run(3);
    assert_eq!(published(&world).routing.sessions, None);
}

#[test]
fn an_adopted_ring_keeps_its_routing_even_while_the_spec_is_wrong() {
    for is_wrong in [false, true] {
        let mut world = with_routing();
        let before = published(&world);
        world.change_spec(|spec| spec.settings.replicas = is_wrong.then_some(0));
        world.recreate_hash_ring("second");
        world.run(3);
        assert_eq!((published(&world), world.event_count("RingAdopted")), (before, 1));
    }
}

#[test]
fn an_edit_of_routing_is_undone_with_the_table_kept_even_if_no_operator_saw_it() {
    for edit in ["/other", "not a pointer"] {
        let mut world = with_routing();
        let (before, mut map) = (world.ring(), world.api.config_map.clone().unwrap());
        let text = map.data.as_mut().unwrap().get_mut(CONFIG_MAP_KEY).unwrap();
        *text = text.replace("/user", edit);
        world.api.put(map);
        world.restart_all();
        world.run(3);
        assert_eq!((published(&world).routing, world.ring().members), (routing(), before.members));
        assert_eq!((world.event_count("ConfigMapRestored"), world.event_count("SlotTableLost")), (1, 0));
    }
}

#[test]
fn a_ring_that_is_too_large_keeps_its_last_routing_and_follows_its_pods() {
    let mut world = with_routing();
    world.change_spec(|spec| {
        spec.routing = Routing::default();
        spec.settings.pins = [("k".repeat(MAX_CONFIG_MAP_BYTES), "x".into())].into();
    });
    world.restart_all();
    world.delete("cache-0");
    world.run(3);
    assert_eq!((world.ready().0, published(&world).routing), ("RingTooLarge", routing()));
    assert_eq!(world.members(), "(cache-0) cache-1 cache-2");
}

#[test]
fn a_wrong_routing_is_named_and_the_last_ring_stays() {
    let mut world = with_routing();
    let before = published(&world);
    world.change_spec(|spec| spec.routing.keys[0].pattern = Some("(".into()));
    world.run(3);
    assert!(matches!(world.ready(), ("InvalidSpec", message) if message.contains("routing.keys[0].pattern")));

    world.change_spec(|spec| (spec.routing, spec.settings.key) = (routing(), Some(Default::default())));
    world.run(3);
    assert!(matches!(world.ready(), ("InvalidSpec", message) if message.contains("key and routing.keys")));
    assert_eq!(published(&world), before);
}
