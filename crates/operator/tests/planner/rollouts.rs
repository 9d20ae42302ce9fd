//! Rollouts as Kubernetes' controllers play them, and how often each key moves.

use ringward_ring::Algorithm;

use crate::world::{KEYS, World};

const REPLICAS: usize = 10;
/// The default, 25% of ten rounded up.
const MAX_SURGE: usize = 3;
const TICK_SECONDS: f64 = 0.1;
const SEEDS: u64 = 5;

#[derive(Clone, Copy)]
struct Rollout {
    algorithm: Algorithm,
    max_unavailable: usize,
    min_ready_seconds: f64,
    settle_seconds: Option<u32>,
}

const RECOMMENDED: Rollout =
    Rollout { algorithm: Algorithm::Slots, max_unavailable: 0, min_ready_seconds: 0.0, settle_seconds: None };

impl Rollout {
    fn mean_moves_per_key(self, title: &str) -> f64 {
        let mean = (0..SEEDS).map(|seed| self.moves_per_key(seed)).sum::<f64>() / SEEDS as f64;
        println!("{title}: {mean:.2} moves per key");
        mean
    }

    /// A Deployment's rolling update. Each new pod takes 1 to 6 s to become ready.
    fn moves_per_key(self, seed: u64) -> f64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut old: Vec<_> = (0..REPLICAS).map(|_| format!("old-{:08x}", random.u32(..))).collect();
        let mut world = World::with(self.algorithm, &old.iter().map(String::as_str).collect::<Vec<_>>());
        world.spec.settle_seconds = self.settle_seconds;
        let (mut owners, mut moves) = (world.owners(), 0);
        let mut new = Vec::new();

        loop {
            while new.len() < REPLICAS && old.len() + new.len() < REPLICAS + MAX_SURGE {
                new.push((format!("new-{:08x}", random.u32(..)), world.in_seconds(1.0 + 5.0 * random.f64())));
            }
            // The controller acts a tick after a pod has become available, as it would on hearing of it.
            let available_since = world.in_seconds(-self.min_ready_seconds - TICK_SECONDS);
            let available = new.iter().filter(|(_, ready_at)| *ready_at <= available_since).count();
            while !old.is_empty() && old.len() + available > REPLICAS - self.max_unavailable {
                world.terminate(&old.pop().unwrap());
            }
            for (name, ready_at) in &new {
                if *ready_at <= world.now && !world.observed.pods.contains_key(name) {
                    world.start(name);
                }
            }

            let before = world.ring().generation;
            let plan = world.wait(TICK_SECONDS);
            if plan.document.generation != before {
                let next = world.owners();
                moves += owners.iter().zip(&next).filter(|(from, to)| from != to).count();
                owners = next;
            }
            if old.is_empty() && available == REPLICAS && plan.waiting == 0 {
                assert!(owners.iter().all(|owner| owner.starts_with("new-")));
                return moves as f64 / KEYS as f64;
            }
        }
    }
}

#[test]
fn with_slots_and_no_pod_unavailable_each_key_moves_exactly_once() {
    assert_eq!(RECOMMENDED.mean_moves_per_key("slots, maxUnavailable 0"), 1.0);
}

#[test]
fn settling_has_to_outlast_min_ready_seconds() {
    let slow = Rollout { min_ready_seconds: 5.0, ..RECOMMENDED };
    assert!(slow.mean_moves_per_key("slots, minReadySeconds 5, settleSeconds 2") > 1.2);
    let patient = Rollout { settle_seconds: Some(7), ..slow };
    assert_eq!(patient.mean_moves_per_key("slots, minReadySeconds 5, settleSeconds 7"), 1.0);
}

#[test]
fn the_default_strategy_and_a_hashed_ring_move_keys_more_often() {
    let default_strategy = Rollout { max_unavailable: 2, ..RECOMMENDED };
    assert!((1.1..1.7).contains(&default_strategy.mean_moves_per_key("slots, default strategy")));
    let ring = Rollout { algorithm: Algorithm::Ring, ..RECOMMENDED };
    assert!((1.4..2.2).contains(&ring.mean_moves_per_key("ring, maxUnavailable 0")));
}

#[test]
fn a_stateful_sets_rolling_update_moves_no_key() {
    let names = ["cache-0", "cache-1", "cache-2"];
    for algorithm in [Algorithm::Ring, Algorithm::Slots, Algorithm::Maglev, Algorithm::Ketama] {
        let mut world = World::with(algorithm, &names);
        world.observed.stateful_sets.insert("cache".into(), 0..3);
        let digest = world.ring().digest();
        for name in names.into_iter().rev() {
            for step in [World::terminate, World::delete, World::start] {
                step(&mut world, name);
                assert_eq!(world.wait(5.0).document.digest(), digest);
            }
        }
        assert_eq!(world.members(), names.join(" "));
    }
}
