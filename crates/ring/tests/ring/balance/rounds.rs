//! What a round moves, and why it moves nothing.

use ringward_ring::balance::{Counts, LoadReport, Reason};
use ringward_ring::{Mark, Ring, State};

use super::world::{BUDGET, ROUND, SLOTS, World, drawn, hot_start, zipf};
use crate::support::{assert_near, keys, members, second, weighted};

#[test]
fn a_hot_member_cools_down_and_then_nothing_moves() {
    let (mut world, loads) = (World::new(members(4)), hot_start(60));
    let first = world.round(&loads);
    assert_eq!((first.moved, first.reason), (0, Reason::Unconfirmed));
    assert_near(first.imbalance.unwrap(), world.peak(&loads), 1e-9);
    assert!(world.peak(&loads) > 1.6);
    let next = world.round(&loads);
    assert_eq!((next.moved, next.reason), (BUDGET, Reason::Moving));

    world.run(3, &loads);
    assert!(world.peak(&loads) <= 1.05, "{:?}", world.ratios(&loads));
    assert_eq!((world.run(20, &loads), world.round(&loads).reason), (0, Reason::Balanced));
}

#[test]
fn it_follows_when_the_hot_keys_change() {
    let (mut world, mut loads) = (World::new(members(4)), hot_start(60));
    world.run(10, &loads);
    loads.reverse();
    assert!(world.peak(&loads) > 1.5);
    world.run(5, &loads);
    assert!(world.peak(&loads) <= 1.05, "{:?}", world.ratios(&loads));
}

/// As on a busy cluster: the change falls inside a round, each member reports by its own clock, and requests are late.
#[test]
fn it_follows_new_hot_keys_soon_although_reports_are_noisy_and_out_of_step() {
    let rounds_to_follow = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let keys = Vec::from_iter((0..240).map(|_| random.usize(..SLOTS)));
        let heat = |world: &World, member: &str| {
            let (owners, mut loads) = (world.owners(), vec![0; SLOTS]);
            keys.iter().for_each(|slot| loads[*slot] += if owners[*slot] == member { 6 } else { 2 });
            loads
        };
        let mut world = World::with(SLOTS, "maxMovePercent: 8", members(3));
        let old = heat(&world, "cache-0");
        world.run(12, &old);
        world.restart_operator();
        world.run(6, &old);

        let (new, change) = (heat(&world, "cache-1"), random.f64());
        let learns_at = [(); 3].map(|()| change + random.f64());
        let mut last = world.ring.clone();
        (1..=10).find(|round| {
            let began = std::mem::replace(&mut last, world.ring.clone());
            world.round_with(|world, name| {
                let member = world.ring.document.members.iter().position(|it| it.name == name)?;
                let part_new = f64::from(*round) - learns_at[member];
                let mut half_a_round = |slot: usize| {
                    let load = if random.f64() < part_new { new[slot] } else { old[slot] };
                    if random.f64() < 0.1 { 0 } else { load / 2 }
                };
                let loads = Vec::from_iter((0..SLOTS).map(|slot| half_a_round(slot) + half_a_round(slot)));
                world.report_since(&began, name, &loads, 0)
            });
            world.peak(&new) <= 1.1
        })
    };
    let rounds = (0..40).map(|seed| rounds_to_follow(seed).unwrap_or_else(|| panic!("seed {seed}")));
    let rounds = Vec::from_iter(rounds);
    assert!(rounds.iter().sum::<u32>() <= 5 * 40, "{rounds:?}");
}

#[test]
fn load_follows_weight() {
    let (mut world, loads) = (World::new(weighted(&[1, 4, 0, 2])), hot_start(60));
    world.run(10, &loads);
    assert!(world.peak(&loads) <= 1.05, "{:?}", world.ratios(&loads));
    assert_eq!(world.counts()[2], 0);
}

#[test]
fn an_even_load_moves_nothing_however_noisy() {
    let mut random = fastrand::Rng::with_seed(1);
    for (count, requests, burst) in [(2, 40, 1), (3, 300, 1), (5, 5_000, 1), (50, 5_000, 1), (10, 500, 40)] {
        let mut world = World::new(members(count));
        for _ in 0..60 {
            let loads = Vec::from_iter(drawn(&[1; SLOTS], requests, &mut random).iter().map(|it| it * burst));
            assert_eq!(world.round(&loads).moved, 0, "{count} members, {requests} requests");
        }
    }
}

#[test]
fn traffic_that_starts_between_two_members_reports_moves_nothing() {
    let mut world = World::new(members(3));
    world.round_with(|world, name| {
        Some(world.report(name, &[if name == "cache-0" { 90 } else { 10 }; SLOTS]))
    });
    assert_eq!(world.run(10, &[100; SLOTS]), 0);
}

#[test]
fn members_that_report_out_of_step_are_balanced() {
    let (mut world, loads) = (World::new(members(4)), hot_start(60));
    let mut random = fastrand::Rng::with_seed(1);
    let mut rings = vec![world.ring.clone(); 3];
    let mut moved = Vec::new();
    for _ in 0..30 {
        rings.push(world.ring.clone());
        let round = world.round_with(|world, name| {
            // The report arrives after the next move, and its counting began before the last.
            let [began, ended] = [3, 2].map(|back| rings[rings.len() - back].clone());
            let late = World { ring: ended, ..world.clone() };
            late.report_since(&began, name, &drawn(&loads, 20_000, &mut random), 0)
                .filter(|_| random.u8(..10) > 0)
        });
        moved.push(round.moved);
    }
    assert!(world.peak(&loads) <= 1.06, "{:?}", world.ratios(&loads));
    assert!(moved[15..].iter().all(|moved| *moved == 0), "{moved:?}");
}

#[test]
fn too_little_load_moves_nothing() {
    let (mut world, mut loads) = (World::new(members(4)), vec![0; SLOTS]);
    for requests in [0, 3] {
        loads[..4].fill(requests);
        assert_eq!((world.run(5, &loads), world.round(&loads).reason), (0, Reason::TooLittleLoad));
    }
}

#[test]
fn a_few_long_streams_are_balanced_by_time() {
    let mut world = World::with(SLOTS, "by: time", members(3));
    let mut loads = vec![0; SLOTS];
    for slot in (0..7).chain([800, 1_500]) {
        loads[slot] = ROUND.as_micros() as u64;
    }
    for _ in 0..3 {
        world.round_with(|world, name| {
            let streams = world.ring.document.member(name)?.slots.iter().filter(|it| loads[*it as usize] > 0);
            let counts =
                Counts { slots: &loads, pinned: 0, requests: streams.count() as u64, elapsed: ROUND };
            Some(LoadReport::new(name, &counts, &world.ring, &world.ring, second(world.second))?.encode())
        });
    }
    assert_eq!(world.ratios(&loads), [1.0; 3]);
}

#[test]
fn a_slot_heavier_than_a_share_stays_and_its_member_sheds_the_rest() {
    let (mut world, mut loads) = (World::with(SLOTS, "maxMovePercent: 5", members(8)), hot_start(0));
    loads[7] = 60_000;
    world.run(6, &loads);
    assert_eq!(world.owners()[7], "cache-0");
    assert!(world.counts()[0] <= 10, "{:?}", world.counts());
    let round = world.round(&loads);
    assert_eq!((round.moved, &round.reason), (0, &Reason::SingleSlot { member: "cache-0".into(), slot: 7 }));
    assert!(round.reason.to_string().starts_with("a single slot is the limit"));
}

#[test]
fn two_heavy_slots_on_one_member_are_parted() {
    let (mut world, mut loads) = (World::with(256, "maxMovePercent: 20", members(8)), vec![1_000; 256]);
    loads[..2].fill(30_000);
    world.run(8, &loads);
    assert!(world.peak(&loads) <= 1.06, "{:?}", world.ratios(&loads));
    assert_eq!(world.run(10, &loads), 0);
}

#[test]
fn slots_that_no_move_would_help_stay() {
    let (mut world, mut loads) = (World::new(members(2)), vec![0; SLOTS]);
    (loads[0], loads[1], loads[SLOTS - 1]) = (1_000, 1_000, 1_000);
    assert_eq!(world.run(10, &loads), 0);
    assert_eq!(world.round(&loads).reason, Reason::NothingFits { member: "cache-0".into() });
}

#[test]
fn pinned_keys_count_for_their_member() {
    let loads = hot_start(0);
    for (pinned, reason) in [(20_000, "Balanced"), (200_000, "PinnedKeys")] {
        let mut world = World::with(SLOTS, "maxMovePercent: 10", members(4));
        let report = |world: &World, name: &str| {
            world.report_since(&world.ring, name, &loads, if name == "cache-1" { pinned } else { 0 })
        };
        let last = (0..6).map(|_| world.round_with(report)).last().unwrap();
        assert_eq!((last.moved, last.reason.as_str()), (0, reason));
        assert!(world.counts()[1] < 400, "{:?}", world.counts());
    }
}

#[test]
fn a_silent_member_stops_a_small_ring_and_is_left_out_of_a_large_one() {
    let loads = zipf(SLOTS, 0.6, 1e6, 1);
    for (count, moves) in [(9, false), (20, true)] {
        let mut world = World::new(members(count));
        let silent = world.ring.document.member("cache-3").cloned();
        let report = |world: &World, name: &str| (name != "cache-3").then(|| world.report(name, &loads));
        assert_eq!((0..5).map(|_| world.round_with(report).moved).sum::<usize>() > 0, moves);
        assert_eq!(world.ring.document.member("cache-3"), silent.as_ref());
    }
}

#[test]
fn a_held_member_neither_gives_nor_takes() {
    let (mut world, loads) = (World::new(members(4)), hot_start(60));
    world.wanted.document.members[3].state = State::Unavailable;
    world.publish();
    assert!(world.run(5, &loads) > 0);
    assert_eq!((world.counts()[3], world.round(&loads).reason), (SLOTS / 4, Reason::Balanced));
}

#[test]
fn slots_that_are_being_handed_over_stay() {
    let loads = hot_start(60);
    for (marked, reason) in [(Some("0-39"), Reason::Moving), (None, Reason::Handover)] {
        let mut world = World::new(members(4));
        let slots = marked.map(|slots| slots.parse().unwrap());
        world.wanted.handover.marks.push(Mark::new("old", "uid", 1, second(0), slots));
        world.publish();
        world.round(&loads);
        assert_eq!(world.round(&loads).reason, reason);
        assert!(world.owners()[..40].iter().all(|owner| owner == "cache-0"));
    }
}

#[test]
fn a_moved_key_knows_its_previous_owner() {
    let (mut world, loads) = (World::new(members(4)), hot_start(60));
    world.run(3, &loads);
    let (ring, before) = (Ring::new(world.ring.document).unwrap(), World::new(members(4)).owners());
    let mut moved = 0;
    for key in keys(2_000) {
        let key = key.as_bytes();
        let was = &*before[ring.layout().slot_of(key).unwrap() as usize];
        let previous =
            Vec::from_iter(ring.previous_owners(key, second(world.second)).map(|owner| owner.name));
        let has_moved = ring.members()[ring.owner(key).unwrap()].name != was;
        assert_eq!(previous, Vec::from_iter(has_moved.then_some(was)));
        moved += usize::from(has_moved);
    }
    assert!(moved > 0);
}

#[test]
fn a_small_imbalance_that_lasts_is_mended_in_the_end() {
    let mut random = fastrand::Rng::with_seed(1);
    let loads = Vec::from_iter((0..SLOTS).map(|slot| if slot < SLOTS / 4 { 124 } else { 100 }));
    let mut world = World::new(members(4));
    assert!(world.peak(&loads) > 1.16);
    for _ in 0..60 {
        world.round(&drawn(&loads, 400, &mut random));
    }
    assert!(world.peak(&loads) < 1.13, "{:?}", world.ratios(&loads));
}

#[test]
fn with_light_and_noisy_traffic_ten_rounds_are_enough() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut loads = vec![0; SLOTS];
        (0..200).for_each(|_| loads[random.usize(..SLOTS)] += 10);
        (0..40).for_each(|_| loads[random.usize(..SLOTS / 4)] += 20);
        let mut world = World::new(members(4));
        assert!(world.peak(&loads) > 1.5, "seed {seed}");
        let moved = Vec::from_iter((0..20).map(|_| world.round(&drawn(&loads, 2_000, &mut random)).moved));
        assert!(world.peak(&loads) <= 1.1, "seed {seed}: {:?}", world.ratios(&loads));
        assert_eq!(moved[10..], [0; 10], "seed {seed}");
    }
}
