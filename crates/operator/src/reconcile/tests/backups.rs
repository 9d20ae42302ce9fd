//! Restores from a backup: of the objects, with new UIDs, or of etcd.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;
use ringward_kube::seal::NAMESPACE_ANNOTATION;

use super::world::World;

const PODS: [&str; 3] = ["cache-0", "cache-1", "cache-2"];

fn metadata(world: &mut World) -> [&mut ObjectMeta; 3] {
    let api = &mut world.api;
    let (map, role, binding) = (api.config_map.as_mut(), api.role.as_mut(), api.binding.as_mut());
    [&mut map.unwrap().metadata, &mut role.unwrap().metadata, &mut binding.unwrap().metadata]
}

fn assert_adopted(world: &mut World) {
    assert_eq!((world.ready().0, world.event_count("RingAdopted")), ("Published", 1));
    assert_eq!(world.api.ring.status.generation, Some(world.ring().generation));
    for meta in metadata(world) {
        assert_eq!(Vec::from_iter(meta.owner_references.iter().flatten().map(|it| &it.uid)), ["second"]);
    }
}

#[test]
fn objects_that_are_restored_before_their_hash_ring_are_adopted() {
    for keeps_owner in [true, false] {
        let mut world = World::settled(&PODS);
        let before = world.ring();
        for meta in metadata(&mut world) {
            meta.owner_references.take_if(|_| !keeps_owner);
        }
        world.recreate_hash_ring("second");
        world.run(1);
        assert_adopted(&mut world);
        assert_eq!(world.ring(), before);
    }
}

#[test]
fn a_config_map_that_is_restored_over_the_new_ring_brings_its_table_back() {
    let mut world = World::settled(&PODS);
    let (before, backup) = (world.ring(), world.api.config_map.take().unwrap());
    world.recreate_hash_ring("second");
    world.run(60);
    assert_ne!(world.ring().members, before.members);

    world.api.put(backup.clone());
    world.run(1);
    assert_adopted(&mut world);
    assert_eq!(world.ring().members, before.members);

    // From then on it is an old copy like any other.
    world.start("cache-3");
    world.run(3);
    let grown = world.ring();
    world.api.put(backup);
    world.run(1);
    assert_eq!(world.ring(), grown);
}

#[test]
fn a_restored_config_map_that_the_garbage_collector_took_is_adopted_from_memory() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    world.restored = world.api.config_map.take().map(Into::into);
    world.recreate_hash_ring("second");
    world.run(1);
    assert_adopted(&mut world);
    assert_eq!(world.ring(), before);
}

#[test]
fn pods_that_are_restored_long_after_the_ring_get_their_slots() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    PODS.iter().for_each(|pod| world.delete(pod));
    world.recreate_hash_ring("second");
    for pod in PODS {
        world.run(600);
        world.start(pod);
    }
    world.run(3);
    assert_eq!(world.ring().members, before.members);
}

#[test]
fn nothing_else_is_taken_over() {
    type Change = fn(&mut World, &mut ConfigMap);
    let changes: [(&str, Change); 5] = [
        ("a broken seal", |_, map| map.data.iter_mut().flatten().for_each(|(_, text)| text.push(' '))),
        ("another owner", |_, map| map.metadata.owner_references.as_mut().unwrap()[0].kind = "App".into()),
        ("a live HashRing", |world, _| world.inputs.other_rings.push("first".into())),
        ("another namespace", |_, map| {
            map.metadata.annotations.as_mut().unwrap().insert(NAMESPACE_ANNOTATION.into(), "other".into());
        }),
        ("another name", |world, map| {
            world.api.ring.name = "other".into();
            map.metadata.owner_references = None;
        }),
    ];
    for (what, change) in changes {
        let mut world = World::settled(&PODS);
        let mut map = world.api.config_map.take().unwrap();
        change(&mut world, &mut map);
        world.api.config_map = Some(map.clone());
        world.recreate_hash_ring("second");
        world.run(10);
        assert_eq!((world.ready().0, &world.api.config_map), ("NameConflict", &Some(map)), "{what}");
    }
}

#[test]
fn a_role_that_grants_something_else_is_not_adopted() {
    let mut world = World::settled(&PODS);
    world.api.role.as_mut().unwrap().rules.as_mut().unwrap()[0].verbs.push("update".into());
    let theirs = world.api.role.clone();
    world.recreate_hash_ring("second");
    world.run(10);
    assert_eq!((world.ready().0, &world.api.role), ("NameConflict", &theirs));
}

#[test]
fn after_etcd_is_restored_the_ring_goes_on_from_its_newest_table() {
    let mut world = World::settled(&PODS);
    let backup = world.api.clone();
    world.start("cache-3");
    world.run(3);
    let newest = world.ring();

    world.api = backup;
    world.run(1);
    assert_eq!((world.ring(), world.api.ring.status.generation), (newest.clone(), Some(newest.generation)));
    world.start("cache-4");
    world.run(3);
    assert_eq!((world.ring().generation, world.ring().members.len()), (newest.generation + 1, 5));
}
