//! A balanced table through changes of members, of the operator and of the settings.

use ringward_ring::balance::Reason;
use ringward_ring::{FullDocument, evolve_full};

use super::world::{BUDGET, SLOTS, World, hot_start};
use crate::support::{member, members, second, weighted};

/// The first member has a third of the slots that each of the others has.
fn balanced() -> (World, Vec<u64>) {
    let loads = Vec::from_iter((0..SLOTS).map(|slot| if slot < SLOTS / 4 { 400 } else { 100 }));
    let mut world = World::new(members(4));
    world.run(20, &loads);
    assert!(world.peak(&loads) <= 1.05 && world.counts()[0] < 250, "{:?}", world.counts());
    (world, loads)
}

/// Has measured the loads, and has moved nothing.
fn unbalanced(loads: &[u64]) -> World {
    let mut world = World::with(SLOTS, "tolerancePercent: 100", members(4));
    assert_eq!(world.run(3, loads), 0);
    world
}

#[test]
fn a_join_takes_its_share_from_the_busiest() {
    let loads = hot_start(60);
    let mut world = unbalanced(&loads);
    let moves = world.set_members(members(5));
    assert_eq!(moves.len(), 410);
    assert!(moves.iter().all(|(.., to)| to == "cache-4"));
    assert!(moves.iter().filter(|(_, from, _)| from == "cache-0").count() > 380);
    assert!(world.peak(&loads) <= 1.05, "{:?}", world.ratios(&loads));
}

#[test]
fn a_leavers_slots_go_to_the_idlest() {
    let loads = hot_start(60);
    let mut world = unbalanced(&loads);
    let moves = world.set_members(members(3));
    assert_eq!(moves.len(), SLOTS / 4);
    assert!(moves.iter().all(|(_, from, to)| from == "cache-3" && to != "cache-0"));
}

#[test]
fn a_replacement_takes_exactly_its_predecessors_slots() {
    for restarts in [false, true] {
        let (mut world, _) = balanced();
        if restarts {
            world.restart_operator();
        }
        let slots = world.ring.document.members[0].slots.clone();
        assert_eq!(world.set_members((1..5).map(member).collect()).len(), slots.len());
        assert_eq!(world.ring.document.member("cache-4").unwrap().slots, slots);
    }
}

#[test]
fn changes_of_members_keep_the_balance() {
    let surge = vec![members(5), (1..5).map(member).collect()];
    let weights = [[1, 3, 1, 1], [2, 1, 2, 2], [2, 2, 2, 2], [1, 0, 1, 1]].map(|it| vec![weighted(&it)]);
    for steps in [vec![members(5)], vec![members(9)], vec![members(3)], surge].into_iter().chain(weights) {
        // With no history, a member that grows gets slots by count, and they may be lighter than the mean.
        for (restarts, most) in [(false, 1.06), (true, 1.15)] {
            let (mut world, loads) = balanced();
            if restarts {
                world.restart_operator();
            }
            for members in steps.clone() {
                world.set_members(members);
                assert!(world.peak(&loads) <= most, "{restarts}: {:?}", world.ratios(&loads));
            }
        }
    }
}

#[test]
fn a_member_that_returns_gets_its_own_slots_back() {
    let (mut world, _) = balanced();
    let before = world.ring.document.digest();
    world.may_return = true;
    for count in [3, 2, 1, 0, 1, 2, 3, 4] {
        world.set_members(members(count));
        world.restart_operator();
    }
    assert_eq!(world.ring.document.digest(), before);
}

#[test]
fn a_restarted_operator_leaves_the_table_alone() {
    let (mut world, loads) = balanced();
    let before = world.ring.clone();
    world.restart_operator();
    assert_eq!(world.round_with(|_, _| None).reason.as_str(), "MissingReports");
    world.run(10, &loads);
    assert_eq!(world.ring, before);
}

#[test]
fn a_change_of_members_comes_before_a_rounds_moves() {
    let (mut world, loads) = (World::new(members(4)), hot_start(60));
    world.round(&loads);
    world.second += 30;
    for member in members(4) {
        let text = world.report(&member.name, &loads);
        world.balancer.receive(&world.ring, &member.name, &text).unwrap();
    }
    assert_eq!(world.balancer.round(&world.ring).moved, BUDGET);
    assert!(world.set_members(members(3)).iter().all(|(_, from, _)| from == "cache-3"));
}

#[test]
fn without_the_section_the_table_returns_to_even_counts_at_the_same_pace() {
    let (mut world, _) = balanced();
    let surplus: usize = world.counts().iter().map(|count| count.saturating_sub(SLOTS / 4)).sum();
    world.wanted.rebalance = None;
    assert_eq!((world.publish().len(), world.ring.round_seconds()), (0, Some(30)));

    let mut moved = Vec::new();
    while world.ring.round_seconds().is_some() && moved.len() < 100 {
        world.restart_operator();
        let round = world.round_with(|_, _| None);
        assert!(round.moved <= BUDGET && round.reason == Reason::EveningOut);
        moved.push(round.moved);
    }
    assert_eq!((moved.len(), moved.iter().sum()), (surplus.div_ceil(BUDGET), surplus));
    assert_eq!(world.counts(), [SLOTS / 4; 4]);
    assert_eq!(world.ring, FullDocument::from(world.ring.document.clone()));
    assert_eq!(world.round_with(|_, _| None).reason, Reason::Off);
}

#[test]
fn another_table_starts_even() {
    let (mut world, _) = balanced();
    world.wanted.document.settings.table_size = Some(400);
    world.publish();
    assert_eq!(world.counts(), [100; 4]);
    assert_eq!(world.run(3, &[100; 400]), 0);
}

#[test]
fn until_load_is_measured_the_table_is_that_of_any_ring() {
    let mut world = World::new(Vec::new());
    let mut plain = world.ring.clone().with_rebalance(None);
    for count in [3, 7, 2] {
        world.set_members(members(count));
        let wanted = world.wanted.clone().with_rebalance(None);
        plain = evolve_full(wanted, Some(&plain), second(0), &|_| false).unwrap();
        assert_eq!(world.ring.document, plain.document);
    }
}
