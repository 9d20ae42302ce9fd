//! What holds for any members and any load. [`World::publish`] checks that every slot has exactly one owner.

use ringward_ring::{Member, State};

use super::world::{World, drawn, rebalance, zipf};
use crate::support::{member, members, weighted};

/// Rounds of shifting load, among changes of every kind. Returns each ring that was published.
fn random_life(seed: u64) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let slots = [1, 5, 64, 360, 1_000][random.usize(..5)];
    let section = format!("maxMovePercent: {}, tolerancePercent: {}", random.u32(1..20), random.u32(1..20));
    let mut world = World::with(slots, &section, members(random.usize(..8)));
    let budget = rebalance(&section).unwrap().budget(slots as u32);
    world.may_return = random.bool();
    let mut loads = vec![0; slots];
    let mut rings = Vec::new();
    for _ in 0..60 {
        let mut members = world.wanted.document.members.clone();
        let chosen = member(random.usize(..12));
        match random.u8(..20) {
            0..3 => loads = zipf(slots, random.f64() * 2.0, 1e5, random.u64(..)),
            3 => members.retain(|_| random.u8(..3) > 0),
            4..8 => {
                let state = if random.u8(..5) == 0 { State::Unavailable } else { State::Ready };
                members.retain(|member| member.name != chosen.name && random.u8(..12) > 0);
                members.push(Member { weight: [0, 1, 1, 1, 3, 100][random.usize(..6)], state, ..chosen });
            }
            8 => world.restart_operator(),
            9 => world.wanted.rebalance = rebalance(&section).filter(|_| random.bool()),
            _ => {}
        }
        world.set_members(members);
        let round = world.round_with(|world, name| world.report_since(&world.ring, name, &loads, 0));
        assert!(round.moved <= budget, "seed {seed}: {} moves", round.moved);
        assert!(
            round.imbalance.is_none_or(|ratio| ratio.is_finite() && ratio > 0.999),
            "seed {seed}: {round:?}"
        );
        rings.push(world.ring.to_json());
    }
    rings
}

#[test]
fn every_slot_keeps_one_owner_and_a_round_stays_within_its_budget() {
    for seed in 0..100 {
        random_life(seed);
    }
}

#[test]
fn the_same_input_gives_the_same_tables() {
    for seed in 100..120 {
        assert_eq!(random_life(seed), random_life(seed), "seed {seed}");
    }
}

#[test]
fn a_steady_load_settles_and_stays_settled() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let weights = Vec::from_iter((0..random.usize(2..20)).map(|_| random.u32(1..4)));
        let mut world = World::with(1_000, "maxMovePercent: 5", weighted(&weights));
        let loads = zipf(1_000, random.f64() * 1.5, 1e6, seed);
        let mut peak = world.peak(&loads);
        for _ in 0..25 {
            world.round(&loads);
            assert!(world.peak(&loads) <= peak.max(1.026), "seed {seed}: a round made it worse");
            peak = world.peak(&loads);
        }
        assert_eq!(world.run(15, &loads), 0, "seed {seed}");
        let reason = world.round(&loads).reason;
        assert!(
            peak <= 1.051 || ["SingleSlot", "NothingFits"].contains(&reason.as_str()),
            "seed {seed}: {reason}"
        );
    }
}

#[test]
fn a_steady_load_with_noise_settles_too() {
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let count = random.usize(3..10);
        let mut world = World::with(1_000, "maxMovePercent: 3", members(count));
        let loads = zipf(1_000, 0.7, 1e6, seed);
        let moved =
            Vec::from_iter((0..50).map(|_| world.round(&drawn(&loads, 1_000 * count, &mut random)).moved));
        assert!(world.peak(&loads) <= 1.07, "seed {seed}: {:?}", world.ratios(&loads));
        assert!(moved[20..].iter().all(|moved| *moved == 0), "seed {seed}: {moved:?}");
    }
}
