//! Members' Leases, the rights to them, and taking over from a silent member.

use ringward_handover::Claim;

use super::sidecars::{PODS, make_exclusive};
use super::world::World;
use crate::api_error::ApiError;

fn granted_leases(world: &World) -> Vec<String> {
    let rules = world.api.member_role.as_ref().unwrap().rules.iter().flatten();
    let names = rules.map(|rule| rule.resource_names.clone().filter(|names| !names.is_empty()).unwrap());
    names.flatten().collect()
}

fn granted_accounts(world: &World) -> Vec<&str> {
    let subjects = world.api.member_binding.as_ref().unwrap().subjects.iter().flatten();
    subjects.map(|subject| &*subject.name).collect()
}

fn with_takeover() -> World {
    let mut world = World::exclusive(&PODS);
    world.change_spec(|spec| spec.exclusive.as_mut().unwrap().takeover_seconds = Some(30));
    world.run(1);
    world.answer_all(&PODS);
    world
}

fn renew(world: &mut World, pods: &[&str], seconds: u64) {
    for _ in 0..seconds {
        pods.iter().for_each(|pod| world.write_report(pod, |_| {}));
        world.run(1);
    }
}

#[test]
fn a_ring_that_is_not_exclusive_has_no_leases_and_needs_no_right_to_them() {
    let mut world = World::settled(&PODS);
    world.watches.leases_withheld = true;
    world.run(10);
    assert!(world.api.leases.is_empty() && world.api.member_role.is_none());
    assert_eq!((world.ready().0, world.api.ring.status.conditions.len()), ("Published", 1));
}

#[test]
fn rights_follow_the_pods_unready_ones_too_and_never_cover_every_lease() {
    let mut world = World::exclusive(&PODS);
    world.start("unready");
    world.observe().observed.endpoints.last_mut().unwrap().serving = false;
    world.api.pods.get_mut(&world.inputs.uids["unready"]).unwrap().service_account = "next".into();
    world.run(1);
    assert_eq!(granted_leases(&world), Vec::from_iter(world.api.leases.keys().cloned()));
    assert_eq!((world.api.leases.len(), granted_accounts(&world)), (4, vec!["cache", "next"]));
    assert_eq!(world.promise().0, "Enforced");

    PODS.iter().chain(&["unready"]).for_each(|pod| world.delete(pod));
    world.run(2);
    assert_eq!(
        (world.api.leases.len(), granted_leases(&world).len(), granted_accounts(&world).len()),
        (0, 0, 0)
    );
}

#[test]
fn a_deleted_lease_is_replaced_and_one_that_lost_its_label_is_kept() {
    let mut world = World::exclusive(&PODS);
    let (before, ring) = (world.report("cache-1"), world.full());
    world.api.leases.remove(&world.lease_name("cache-0"));
    world.api.leases.get_mut(&world.lease_name("cache-1")).unwrap().metadata.labels = None;
    world.run(1);
    assert_eq!((world.report("cache-0").claim, world.report("cache-1")), (Claim::Replaced, before));
    let next = world.full();
    assert_eq!((world.api.labelled_leases().len(), &next.document.members), (3, &ring.document.members));
    // That leads its sidecar to the new Lease.
    let marks = Vec::from_iter(next.handover.marks.iter().map(|mark| (&*mark.pod, mark.slots.as_ref())));
    assert_eq!(marks, [("cache-0", Some(&ring.document.members[0].slots))]);
}

#[test]
fn a_ring_stays_as_it_is_until_its_members_can_have_leases() {
    let withhold: fn(&mut World, bool) = |world, is_on| world.watches.leases_withheld = is_on;
    let refuse: fn(&mut World, bool) =
        |world, is_on| world.lease_error = is_on.then(|| ApiError::Refused("over quota".into()));
    for (hinder, reason, cause) in
        [(withhold, "LeasesForbidden", "memberLeases"), (refuse, "WriteRefused", "quota")]
    {
        let mut world = World::settled(&PODS);
        hinder(&mut world, true);
        world.change_spec(make_exclusive);
        world.start("cache-3");
        world.run(10);
        assert_eq!((world.full().exclusive, world.ring().members.len(), world.ready().0), (None, 4, reason));
        assert!(matches!(world.promise(), ("NotPublished", message) if message.contains(cause)));

        hinder(&mut world, false);
        world.run(3);
        assert_eq!((world.full().exclusive.is_some(), world.ready().0), (true, "Published"));
    }
}

#[test]
fn a_ring_that_loses_the_right_to_leases_stays_exclusive() {
    let mut world = World::exclusive(&PODS);
    let before = world.full();
    world.watches.leases_withheld = true;
    world.run(10);
    assert_eq!((world.full(), world.ready().0), (before, "LeasesForbidden"));
}

#[test]
fn by_default_a_silent_member_keeps_its_slots() {
    let mut world = World::exclusive(&PODS);
    world.run(86_400);
    assert_eq!(world.holders(), PODS);
}

#[test]
fn a_silent_member_is_taken_over_after_its_stated_time_and_gets_its_slots_back() {
    let mut world = with_takeover();
    let (before, name) = (world.ring(), world.lease_name("cache-2"));
    let lease = world.api.leases.get_mut(&name).unwrap();
    lease.metadata.annotations.as_mut().unwrap().insert("example.com/note".into(), "kept".into());
    world.requests.clear();
    renew(&mut world, &PODS[..2], 28);
    assert_eq!(world.requests.len(), 0, "renewals cost the operator no request");

    renew(&mut world, &PODS[..2], 2);
    assert_eq!((world.report("cache-2").claim, world.members()), (Claim::Revoked, "cache-0 cache-1".into()));
    assert_eq!((world.marks().len(), world.event_count("MemberTakenOver")), (0, 1));
    assert_eq!(world.api.leases[&name].metadata.annotations.as_ref().unwrap()["example.com/note"], "kept");

    world.answer("cache-2");
    world.run(3);
    world.answer_all(&PODS);
    assert_eq!((world.ring().members, world.holders().len(), world.marks().len()), (before.members, 3, 0));
}

#[test]
fn a_new_leader_waits_the_whole_time_again() {
    let mut world = with_takeover();
    renew(&mut world, &PODS[..2], 20);
    world.change_leader();
    renew(&mut world, &PODS[..2], 5);
    world.change_leader();
    renew(&mut world, &PODS[..2], 29);
    assert_eq!(world.holders(), PODS);
    renew(&mut world, &PODS[..2], 2);
    assert_eq!(world.holders(), PODS[..2]);
}

#[test]
fn a_member_that_only_seems_silent_to_a_stale_cache_is_not_taken_over() {
    let mut world = with_takeover();
    world.lease_watch_hangs = true;
    renew(&mut world, &PODS, 120);
    assert_eq!((world.holders().len(), world.event_count("MemberTakenOver")), (3, 0));
}
