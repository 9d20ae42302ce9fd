//! The holders, marks and status of an exclusive ring.

use std::time::Duration;

use ringward_handover::Claim;
use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use ringward_ring::{CONFIG_MAP_KEY, HashFunction};

use super::sidecars::{PODS, make_exclusive};
use super::world::World;
use crate::planner::Endpoint;

const EVERYTHING: [&str; 3] = ["cache-0*", "cache-1*", "cache-2*"];

fn with_a_fourth_pod() -> World {
    let mut world = World::exclusive(&PODS);
    world.start("cache-3");
    world.run(1);
    world.answer("cache-3");
    world.run(2);
    world
}

fn assert_generations_rise(world: &World) {
    let generations: Vec<_> = world.published.iter().map(|(_, ring)| ring.generation).collect();
    assert!(generations.is_sorted_by(|a, b| a < b), "{generations:?}");
}

#[test]
fn turning_it_on_keeps_the_table_and_names_each_pod_once_it_has_claimed_its_lease() {
    let mut world = World::settled(&PODS);
    let before = world.ring();
    world.change_spec(make_exclusive);
    world.run(1);
    assert_eq!(world.ring().members, before.members);
    assert!(world.ring().generation >= world.now.wall.as_millisecond().unsigned_abs() - 1000);
    assert_eq!((world.holders().len(), world.promise().0), (0, "SidecarPending"));

    world.answer_all(&PODS[..2]);
    assert_eq!(world.holders(), PODS[..2]);
    assert!(world.promise().1.contains("pod cache-2"));
    world.answer_all(&PODS[2..]);
    assert_eq!((world.promise().0, world.ready().0), ("Enforced", "Published"));
    assert_eq!(world.api.ring.status.moving_slots, Some(0));
}

#[test]
fn a_new_ring_is_exclusive_from_its_first_version() {
    let mut world = World::new(&PODS);
    world.change_spec(make_exclusive);
    world.run(1);
    assert_eq!((world.published.len(), world.full().exclusive.is_some()), (1, true));
}

#[test]
fn nothing_is_written_while_nothing_changes_even_by_a_new_leader() {
    let mut world = World::exclusive(&PODS);
    world.requests.clear();
    world.run(3600);
    assert_eq!(world.requests.len(), 0);

    let changes: [fn(&mut World); 2] = [World::change_leader, World::restart_all];
    for change in changes {
        world.requests.clear();
        change(&mut world);
        world.run(3600);
        assert_eq!(world.requests.len(), PODS.len(), "it reads each pod once");
        assert_eq!(world.events, []);
    }
}

#[test]
fn a_move_waits_for_each_releaser_and_each_answer_is_published_at_once() {
    let mut world = with_a_fourth_pod();
    assert_eq!(world.marks(), PODS);
    let moving = world.ring().members[3].slots.len() as u32;
    let status = &world.api.ring.status;
    assert_eq!((status.moving_slots, status.waiting_for.as_deref()), (Some(moving), Some("cache-0")));

    for (index, pod) in PODS.iter().enumerate() {
        world.answer(pod);
        // One request's time, and less than the shortest pause between writes.
        world.run_for(Duration::from_millis(6));
        assert_eq!(world.marks(), PODS[index + 1..]);
    }
    world.run(1);
    let status = &world.api.ring.status;
    assert_eq!((status.moving_slots, &status.waiting_for), (Some(0), &None));
    assert_generations_rise(&world);
}

#[test]
fn a_new_leader_goes_on_with_a_move() {
    let mut world = with_a_fourth_pod();
    world.answer("cache-1");
    world.restart_all();
    world.run(1);
    assert_eq!(world.marks(), ["cache-0", "cache-2"]);
}

#[test]
fn a_move_goes_on_while_the_spec_is_wrong() {
    let mut world = with_a_fourth_pod();
    world.change_spec(|spec| spec.settings.replicas = Some(2));
    world.answer_all(&PODS);
    assert!(matches!(world.ready(), ("InvalidSpec", message) if message.contains("remove replicas")));
    assert_eq!((world.marks().len(), world.promise().0), (0, "Enforced"));
}

#[test]
fn a_stuck_move_says_once_what_to_do_and_what_that_risks() {
    let mut world = with_a_fourth_pod();
    world.answer_all(&PODS[1..]);
    world.run(15);
    assert_eq!(world.api.ring.status.stuck_move, None);
    world.run(600);
    let advice = world.api.ring.status.stuck_move.clone().unwrap();
    assert!(advice.contains("kubectl -n shop delete pod cache-0 --force") && advice.contains("two members"));
    assert_eq!((world.event_count("MoveStuck"), world.marks().len()), (1, 1));

    world.delete("cache-0");
    world.run(1);
    assert_eq!((world.marks().len(), &world.api.ring.status.stuck_move), (0, &None));
}

#[test]
fn a_terminating_pod_releases_all_its_slots_and_its_namesake_waits_for_that() {
    let mut world = World::exclusive(&PODS);
    world.observe().observed.pods.get_mut("cache-1").unwrap().terminating = true;
    world.run(1);
    let mark = world.full().handover.marks.remove(0);
    assert_eq!((mark.terminating, mark.slots.as_ref()), (true, Some(&world.ring().members[1].slots)));
    assert_eq!(world.holders(), ["cache-0", "cache-2"]);

    // The cache shows the next pod, but only a live read may say that the last one is gone.
    let old = world.api.pods[&mark.uid].clone();
    world.delete("cache-1");
    world.api.pods.insert(mark.uid.clone(), old);
    world.start("cache-1");
    world.run(1);
    world.answer_all(&["cache-1"]);
    assert_eq!(world.full().handover.marks, std::slice::from_ref(&mark));
    assert_eq!(world.api.leases.len(), 4, "a Lease lasts while a mark names it");

    world.api.pods.remove(&mark.uid);
    world.run(2);
    assert_eq!((world.marks().len(), world.api.leases.len()), (0, 3));
    assert_eq!(world.full().handover.holders["cache-1"], world.inputs.uids["cache-1"]);
}

#[test]
fn after_damage_to_the_config_map_everything_is_released_and_the_generation_is_higher() {
    let delete: fn(&mut World) = |world| world.api.config_map = None;
    let edit: fn(&mut World) = |world| {
        let mut map = world.api.config_map.clone().unwrap();
        map.data.as_mut().unwrap().get_mut(CONFIG_MAP_KEY).unwrap().push(' ');
        world.api.put(map);
    };
    let recreate: fn(&mut World) = |world| world.recreate_hash_ring("second");
    for (damage, is_seen) in [(delete, true), (delete, false), (edit, true), (edit, false), (recreate, true)]
    {
        let mut world = World::exclusive(&PODS);
        damage(&mut world);
        if !is_seen {
            world.restart_all();
        }
        world.run(1);
        assert_eq!(world.marks(), EVERYTHING);
        assert_eq!(world.api.ring.status.moving_slots, Some(251));
        world.answer_all(&PODS);
        assert_eq!((world.holders().len(), world.marks().len()), (3, 0));
        assert_generations_rise(&world);
    }
}

#[test]
fn with_the_ring_lost_a_claim_that_the_cache_lacks_is_waited_for_too() {
    let mut world = World::exclusive(&PODS);
    world.start("cache-3");
    world.run(1);
    world.lease_watch_hangs = true;
    world.answer("cache-3");
    world.api.config_map = None;
    world.restart_all();
    world.run(1);
    assert!(world.marks().contains(&"cache-3*".to_owned()), "{:?}", world.marks());
}

#[test]
fn a_rollback_that_only_a_sidecar_knows_of_is_found_in_its_lease() {
    let mut world = World::exclusive(&PODS);
    let ahead = world.now.wall.as_millisecond().unsigned_abs() + 3_600_000;
    world.write_report("cache-1", |report| report.generation = ahead);
    world.run(1);
    assert_eq!(world.marks(), EVERYTHING);
    assert!(world.ring().generation > ahead);
}

#[test]
fn a_plain_ring_that_replaces_an_exclusive_one_is_newer_than_any_that_a_sidecar_has_seen() {
    let mut world = World::exclusive(&PODS);
    let seen = world.ring().generation;
    world.api.config_map = None;
    world.change_spec(|spec| spec.exclusive = None);
    world.recreate_hash_ring("second");
    world.run(1);
    world.write_report("cache-1", |report| report.generation = seen);
    world.run(1);
    assert!(world.full().exclusive.is_none() && world.ring().generation >= seen);
}

#[test]
fn an_absurd_generation_in_a_lease_is_ignored() {
    let mut world = World::exclusive(&PODS);
    let before = world.full();
    world.write_report("cache-1", |report| report.released = u64::MAX);
    world.run(1);
    assert_eq!((world.full(), world.promise().0), (before, "SidecarPending"));
}

#[test]
fn another_hash_releases_everything() {
    let mut world = World::exclusive(&PODS);
    world.change_spec(|spec| spec.settings.hash = Some(HashFunction::Md5));
    world.run(1);
    assert_eq!(world.marks(), EVERYTHING);
}

#[test]
fn turning_it_off_drops_the_marks_and_on_again_waits_for_every_pod_that_may_still_serve() {
    let mut world = with_a_fourth_pod();
    world.change_spec(|spec| spec.exclusive = None);
    world.run(1);
    assert!(world.full().exclusive.is_none() && world.full().handover.is_empty());
    assert!(world.api.member_role.is_none() && world.api.member_binding.is_none());
    assert_eq!((world.api.ring.status.conditions.len(), world.api.ring.status.moving_slots), (1, None));

    world.delete("cache-3");
    world.run(1);
    assert_eq!(world.api.leases.len(), 3);
    world.change_spec(make_exclusive);
    world.run(1);
    assert_eq!(world.marks(), EVERYTHING);
    assert_generations_rise(&world);
    assert_eq!(world.promise().0, "SidecarPending");
    world.answer_all(&PODS);
    assert_eq!(world.promise().0, "Enforced");
}

#[test]
fn a_sidecar_that_stops_with_its_app_breaks_the_promise() {
    let mut world = World::exclusive(&PODS);
    world.start("plain");
    world.api.pods.get_mut(&world.inputs.uids["plain"]).unwrap().stops_with_app = true;
    world.run(3);
    assert!(matches!(world.promise(), ("SidecarMissing", message) if message.contains("initContainers")));
}

#[test]
fn a_pod_with_no_sidecar_is_named_and_blocks_no_move() {
    let mut world = World::exclusive(&PODS);
    world.start("plain");
    world.api.pods.get_mut(&world.inputs.uids["plain"]).unwrap().app_port = None;
    world.run(3);
    world.answer_all(&PODS);
    assert!(matches!(world.promise(), ("SidecarMissing", message) if message.contains("pod plain")));

    world.observe().observed.pods.get_mut("plain").unwrap().terminating = true;
    world.observe().observed.endpoints.pop();
    world.run(1);
    assert_eq!((world.ring().members.len(), world.marks().len(), world.promise().0), (3, 0, "Enforced"));
    assert_eq!(world.report("plain").claim, Claim::New);
}

#[test]
fn a_service_that_leads_past_the_sidecars_breaks_the_promise() {
    let mut world = World::exclusive(&PODS);
    world.observe().target_ports = [80, 9090].into();
    world.run(1);
    assert_eq!(world.promise().0, "Enforced");
    world.observe().target_ports = [80, 8080].into();
    world.run(1);
    assert!(matches!(world.promise(), ("SidecarBypassed", message) if message.contains("port 8080")));

    world.observe().target_ports.clear();
    world.observe().observed.endpoints[0].address = "cache-2.test:81".into();
    world.run(1);
    assert!(matches!(world.promise(), ("SidecarBypassed", message) if message.contains("81 of pod cache-2")));
    assert_eq!(world.event_count("SidecarBypassed"), 1);
}

#[test]
fn marks_that_do_not_fit_give_way_to_one_short_mark_for_each_pod() {
    let mut world = World::exclusive(&PODS);
    // A table of many short runs, which is what makes marks long.
    let mut full = world.full();
    let size = 1 << 17;
    full.document.settings.table_size = Some(size);
    for (index, member) in full.document.members.iter_mut().enumerate() {
        let slots: Vec<_> = (index as u32..size).step_by(PODS.len()).map(|slot| slot.to_string()).collect();
        member.slots = slots.join(",").parse().unwrap();
    }
    full.document.history.clear();
    full.document.generation += 1;
    assert!(full.to_json().len() > MAX_CONFIG_MAP_BYTES * 3 / 4);
    world.put_sealed(&full);
    world.change_spec(|spec| spec.settings.table_size = Some(size));
    world.run(1);
    assert_eq!(world.marks().len(), 0);

    for pod in &PODS[..2] {
        world.observe().observed.pods.get_mut(*pod).unwrap().terminating = true;
    }
    world.run(1);
    assert_eq!((world.marks(), world.ready().0), (EVERYTHING.map(String::from).into(), "Published"));
    world.answer_all(&PODS);
    assert_eq!((world.marks().len(), world.holders()), (0, vec!["cache-2".to_owned()]));
}

#[test]
fn a_ring_admits_no_more_members_than_it_has_room_to_mark() {
    for (mut world, reason, members) in
        [(World::settled(&PODS), "Published", 1503), (World::exclusive(&PODS), "RingTooLarge", 3)]
    {
        let endpoints =
            (0..1500).map(|index| Endpoint::new(format!("{index:p>240}"), format!("h{index}.test:80")));
        world.observe().observed.endpoints.extend(endpoints);
        world.run(3);
        assert_eq!((world.ready().0, world.ring().members.len()), (reason, members));
    }
}
