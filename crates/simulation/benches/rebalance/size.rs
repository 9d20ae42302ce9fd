//! The size of the ring under a load that never lets the table settle.

use std::time::Duration;

use anyhow::Context;
use jiff::Timestamp;
use ringward_ring::balance::{Balancer, Counts, LoadReport};
use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use ringward_ring::{Algorithm, Document, FullDocument, Member, Rebalance, Settings, evolve_full};

const ROUND: Duration = Duration::from_secs(30);
const ROUNDS_PER_SHIFT: usize = 10;

/// A ring with the default table, handoff and `rebalance`.
struct World {
    wanted: FullDocument,
    ring: FullDocument,
    balancer: Balancer,
    now: Timestamp,
    loads: Vec<u64>,
    random: fastrand::Rng,
    rounds: usize,
}

fn member(number: usize) -> Member {
    Member::new(
        format!("cache-5d9c7b6f48-{number:05}"),
        format!("10.244.{}.{}:7400", number / 250, number % 250 + 1),
    )
}

impl World {
    fn new(members: usize) -> anyhow::Result<Self> {
        let settings = Settings { algorithm: Some(Algorithm::Slots), ..Settings::default() };
        let ranks = 1..=settings.scheme().table_size;
        let document = Document::new("cache", settings, (0..members).map(member).collect());
        let wanted = FullDocument::from(document).with_rebalance(Some(Rebalance::default()));
        Ok(Self {
            ring: evolve_full(wanted.clone(), None, Timestamp::UNIX_EPOCH, &|_| false)?,
            wanted,
            balancer: Balancer::default(),
            now: Timestamp::UNIX_EPOCH,
            loads: ranks.map(|rank| (1e5 * f64::from(rank).powf(-0.7)) as u64).collect(),
            random: fastrand::Rng::with_seed(1),
            rounds: 0,
        })
    }

    /// Returns how many slots moved.
    fn round(&mut self) -> anyhow::Result<usize> {
        if self.rounds.is_multiple_of(ROUNDS_PER_SHIFT) {
            self.random.shuffle(&mut self.loads);
        }
        (self.rounds, self.now) = (self.rounds + 1, self.now + ROUND);
        for member in &self.ring.document.members {
            let requests = member.slots.iter().map(|slot| self.loads[slot as usize]).sum();
            let counts = Counts { slots: &self.loads, pinned: 0, requests, elapsed: ROUND };
            let report = LoadReport::new(&member.name, &counts, &self.ring, &self.ring, self.now);
            self.balancer.receive(&self.ring, &member.name, &report.context("no report")?.encode())?;
        }
        let moved = self.balancer.round(&self.ring).moved;
        self.ring = self.balancer.evolve(self.wanted.clone(), Some(&self.ring), self.now, &|_| false)?;
        Ok(moved)
    }
}

pub fn ring_size() -> anyhow::Result<()> {
    println!("| Members | Slots moved in all | At first | After 10,000 rounds | Largest | Of a ConfigMap |");
    println!("|--:|--:|--:|--:|--:|--:|");
    for members in [100, 1_000] {
        let mut world = World::new(members)?;
        let first = world.ring.to_json().len();
        let (mut moved, mut last, mut largest) = (0, 0, 0);
        for _ in 0..10_000 {
            moved += world.round()?;
            last = world.ring.to_config_map_json()?.len();
            largest = largest.max(last);
        }
        let percent = (largest * 100).div_ceil(MAX_CONFIG_MAP_BYTES);
        let [first, last, largest] = [first, last, largest].map(|bytes| bytes / 1000);
        println!("| {members} | {moved} | {first} kB | {last} kB | {largest} kB | {percent}% |");
    }
    Ok(())
}
