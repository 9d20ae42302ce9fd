//! One round of rebalancing as the operator works it out: it reads every member's report, picks the moves, plans the
//! ring and writes its JSON. Beside it, as the peer, is the plan for one pod that joins the same ring with no `rebalance`.
//!
//! `cargo bench -p ringward-operator --bench round`

use std::hint::black_box;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use ringward_operator::{Endpoint, HashRingSpec, Observed, Planner};
use ringward_ring::balance::{Balancer, Counts, LoadReport};
use ringward_ring::{Algorithm, FullDocument, Rebalance};

const SLOTS: usize = 16_384;
const ROUNDS: usize = 200;
/// The hot slots change this often, so that rounds keep moving slots and the table becomes scattered.
const SHIFT_EVERY: usize = 10;
const ROUND: Duration = Duration::from_secs(30);
const REQUESTS_PER_MEMBER: f64 = 30_000.0;

fn main() {
    println!(
        "| Members | Rounds that moved slots | Median | Slowest | A join with no `rebalance` | Median to that |"
    );
    println!("|---|---|---|---|---|---|");
    for members in [10, 100, 1_000] {
        let (rounds, join) = (rounds(members), join(members));
        let (median, slowest) = (rounds[rounds.len() / 2], rounds[rounds.len() - 1]);
        let ratio = median.div_duration_f64(join);
        println!("| {members} | {} | {median:.1?} | {slowest:.1?} | {join:.1?} | {ratio:.1} |", rounds.len());
    }
}

fn spec() -> HashRingSpec {
    let mut spec = HashRingSpec::new("cache");
    (spec.settings.algorithm, spec.settle_seconds) = (Some(Algorithm::Slots), Some(0));
    spec
}

fn pods(count: usize) -> Observed {
    let pod = |it| {
        Endpoint::new(format!("cache-7d9f8c6b5-{it:05}"), format!("10.0.{}.{}:7400", it / 250, it % 250))
    };
    Observed::new((0..count).map(pod).collect())
}

/// The times of the rounds that moved slots, ascending.
fn rounds(members: usize) -> Vec<Duration> {
    let (mut spec, observed, mut now) = (spec(), pods(members), Timestamp::UNIX_EPOCH);
    spec.rebalance = Some(Rebalance::default());
    let (mut planner, mut balancer) = (Planner::new("cache"), Balancer::default());
    let mut ring = planner.plan_full(&spec, &observed, None, now).unwrap().into_full_document();
    let (mut loads, mut random, mut times) = (zipf(members), fastrand::Rng::with_seed(1), Vec::new());
    for index in 0..ROUNDS {
        if index % SHIFT_EVERY == 0 {
            random.shuffle(&mut loads);
        }
        now += ROUND;
        let reports = reports(&ring, &loads, now);

        let began = Instant::now();
        for (member, text) in ring.document.members.iter().zip(&reports) {
            balancer.receive(&ring, &member.name, text).unwrap();
        }
        let moved = balancer.round(&ring).moved;
        ring = planner
            .plan_balanced(&spec, &observed, Some(&ring), &balancer, now)
            .unwrap()
            .into_full_document();
        black_box(ring.to_config_map_json().unwrap());
        times.extend((moved > 0).then(|| began.elapsed()));
    }
    times.sort_unstable();
    times
}

/// The median time.
fn join(members: usize) -> Duration {
    let (spec, joined, now) = (spec(), pods(members + 1), Timestamp::UNIX_EPOCH);
    let ring =
        Planner::new("cache").plan_full(&spec, &pods(members), None, now).unwrap().into_full_document();
    let mut times = [(); ROUNDS].map(|()| {
        let began = Instant::now();
        let next = Planner::new("cache").plan_full(&spec, &joined, Some(&ring), now).unwrap();
        black_box(next.into_full_document().to_config_map_json().unwrap());
        began.elapsed()
    });
    times.sort_unstable();
    times[ROUNDS / 2]
}

/// The load of each slot, by Zipf's law with the exponent 0.8.
fn zipf(members: usize) -> Vec<u64> {
    let parts = Vec::from_iter((1..=SLOTS).map(|rank| (rank as f64).powf(-0.8)));
    let scale = REQUESTS_PER_MEMBER * members as f64 / parts.iter().sum::<f64>();
    parts.iter().map(|part| (part * scale).round() as u64).collect()
}

fn reports(ring: &FullDocument, loads: &[u64], now: Timestamp) -> Vec<String> {
    let reports = ring.document.members.iter().map(|member| {
        let requests = member.slots.iter().map(|slot| loads[slot as usize]).sum();
        let counts = Counts { slots: loads, pinned: 0, requests, elapsed: ROUND };
        LoadReport::new(&member.name, &counts, ring, ring, now).unwrap().encode()
    });
    reports.collect()
}
