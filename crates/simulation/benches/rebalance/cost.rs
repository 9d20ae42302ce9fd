//! The operator's time for a round, and the size of the ring, under a load that never lets the table settle.

use std::hint::black_box;
use std::time::{Duration, Instant};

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

struct Cost {
    time: Duration,
    moved: usize,
    ring_bytes: usize,
    report_bytes: usize,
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

    /// The time is the operator's: it reads every report, picks the moves, and makes the next ring and its text.
    fn round(&mut self) -> anyhow::Result<Cost> {
        if self.rounds.is_multiple_of(ROUNDS_PER_SHIFT) {
            self.random.shuffle(&mut self.loads);
        }
        (self.rounds, self.now) = (self.rounds + 1, self.now + ROUND);
        let mut reports = Vec::new();
        for member in &self.ring.document.members {
            let requests = member.slots.iter().map(|slot| self.loads[slot as usize]).sum();
            let counts = Counts { slots: &self.loads, pinned: 0, requests, elapsed: ROUND };
            let report = LoadReport::new(&member.name, &counts, &self.ring, &self.ring, self.now);
            reports.push(report.context("no report")?.encode());
        }

        let start = Instant::now();
        for (member, report) in self.ring.document.members.iter().zip(&reports) {
            self.balancer.receive(&self.ring, &member.name, report)?;
        }
        let moved = self.balancer.round(&self.ring).moved;
        self.ring = self.balancer.evolve(self.wanted.clone(), Some(&self.ring), self.now, &|_| false)?;
        let ring_bytes = self.ring.to_config_map_json()?.len();
        let report_bytes = reports.iter().map(String::len).sum::<usize>() / reports.len();
        Ok(Cost { time: start.elapsed(), moved, ring_bytes, report_bytes })
    }
}

/// The time that a ring with no `rebalance` takes to plan its first join.
fn plain_join(members: usize) -> anyhow::Result<Duration> {
    let World { wanted, ring, now, .. } = World::new(members)?;
    let (mut wanted, ring) = (wanted.with_rebalance(None), ring.with_rebalance(None));
    wanted.document.members.push(member(members));
    let start = Instant::now();
    black_box(evolve_full(wanted, Some(&ring), now, &|_| false)?.to_json());
    Ok(start.elapsed())
}

pub fn one_round() -> anyhow::Result<()> {
    const MEMBERS: [usize; 3] = [10, 100, 1_000];
    let mut worlds = MEMBERS.into_iter().map(World::new).collect::<Result<Vec<_>, _>>()?;
    let mut costs = MEMBERS.map(|_| (Vec::new(), Vec::new()));
    // The rings take turns, so that a drift in the machine's speed hits all alike.
    for round in 0..400 {
        for ((world, members), (rounds, joins)) in worlds.iter_mut().zip(MEMBERS).zip(&mut costs) {
            let cost = world.round()?;
            if round >= 200 && cost.moved > 0 {
                rounds.push(cost);
                joins.push(plain_join(members)?);
            }
        }
    }
    println!(
        "| Members | A round: median | slowest | A join without `rebalance` | Round to join | A report |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    for (members, (mut rounds, mut joins)) in MEMBERS.into_iter().zip(costs) {
        rounds.sort_by_key(|cost| cost.time);
        joins.sort();
        let slowest = rounds.last().context("no round moved a slot")?.time;
        let (median, join) = (&rounds[rounds.len() / 2], joins[joins.len() / 2]);
        let (time, bytes) = (median.time, median.report_bytes);
        let ratio = time.div_duration_f64(join);
        println!("| {members} | {time:.1?} | {slowest:.1?} | {join:.1?} | {ratio:.1} | {bytes} bytes |");
    }
    Ok(())
}

pub fn ring_size() -> anyhow::Result<()> {
    println!("| Members | Slots moved in all | At first | After 10,000 rounds | Largest | Of a ConfigMap |");
    println!("|--:|--:|--:|--:|--:|--:|");
    for members in [100, 1_000] {
        let mut world = World::new(members)?;
        let first = world.ring.to_json().len();
        let (mut moved, mut last, mut largest) = (0, 0, 0);
        for _ in 0..10_000 {
            let cost = world.round()?;
            (moved, last, largest) = (moved + cost.moved, cost.ring_bytes, largest.max(cost.ring_bytes));
        }
        let percent = largest * 100 / MAX_CONFIG_MAP_BYTES;
        let [first, last, largest] = [first, last, largest].map(|bytes| bytes / 1000);
        println!("| {members} | {moved} | {first} kB | {last} kB | {largest} kB | {percent}% |");
    }
    Ok(())
}
