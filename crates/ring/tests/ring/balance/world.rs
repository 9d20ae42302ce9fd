//! A ring with its balancer, and members that report a given load.

use std::time::Duration;

use ringward_ring::balance::{Balancer, Counts, LoadReport, Round};
use ringward_ring::{Document, FullDocument, Member, Rebalance, evolve_full, yaml};

use crate::support::{second, settings};

pub const SLOTS: usize = 2_048;
/// 1% of the slots.
pub const BUDGET: usize = 20;
pub const ROUND: Duration = Duration::from_secs(30);

pub fn rebalance(fields: &str) -> Option<Rebalance> {
    Some(yaml::from_str(&format!("{{{fields}}}")).unwrap())
}

#[derive(Clone)]
pub struct World {
    pub wanted: FullDocument,
    pub ring: FullDocument,
    pub balancer: Balancer,
    pub second: i64,
    pub may_return: bool,
}

impl World {
    pub fn new(members: Vec<Member>) -> Self {
        Self::with(SLOTS, "", members)
    }

    pub fn with(slots: usize, section: &str, members: Vec<Member>) -> Self {
        let document =
            Document::new("cache", settings(&format!("algorithm: slots, tableSize: {slots}")), members);
        let wanted = FullDocument::from(document).with_rebalance(rebalance(section));
        let ring = evolve_full(wanted.clone(), None, second(0), &|_| false).unwrap();
        Self { wanted, ring, balancer: Balancer::default(), second: 0, may_return: false }
    }

    /// What the member reports now, having counted these loads since it had the ring `began`.
    pub fn report_since(
        &self,
        began: &FullDocument,
        member: &str,
        loads: &[u64],
        pinned: u64,
    ) -> Option<String> {
        let own = self.ring.document.member(member)?.slots.iter().map(|slot| loads[slot as usize]);
        let counts = Counts { slots: loads, pinned, requests: own.sum::<u64>() + pinned, elapsed: ROUND };
        Some(LoadReport::new(member, &counts, began, &self.ring, second(self.second))?.encode())
    }

    pub fn report(&self, member: &str, loads: &[u64]) -> String {
        self.report_since(&self.ring, member, loads, 0).unwrap()
    }

    /// A round in which every ready member reports these loads.
    pub fn round(&mut self, loads: &[u64]) -> Round {
        self.round_with(|world, member| Some(world.report(member, loads)))
    }

    pub fn round_with(&mut self, mut report: impl FnMut(&Self, &str) -> Option<String>) -> Round {
        self.second += ROUND.as_secs() as i64;
        for member in self.ring.document.members.iter().filter(|member| member.is_ready()) {
            if let Some(text) = report(self, &member.name) {
                self.balancer.receive(&self.ring, &member.name, &text).unwrap();
            }
        }
        let round = self.balancer.round(&self.ring);
        assert_eq!(self.publish().len(), round.moved);
        round
    }

    /// Runs rounds, and returns how many slots moved in all.
    pub fn run(&mut self, rounds: usize, loads: &[u64]) -> usize {
        (0..rounds).map(|_| self.round(loads).moved).sum()
    }

    /// Publishes what is wanted, and returns the slots whose owner changed, each with the old and the new.
    pub fn publish(&mut self) -> Vec<(usize, String, String)> {
        let before = self.owners();
        let evolve = |last| {
            self.balancer
                .evolve(self.wanted.clone(), Some(last), second(self.second), &|_| self.may_return)
                .unwrap()
        };
        let next = evolve(&self.ring);
        next.validate().unwrap();
        assert_eq!(evolve(&next), next, "planning again changes the ring");
        self.ring = next;
        let changes = before.into_iter().zip(self.owners()).enumerate();
        changes.filter(|(_, (old, new))| old != new).map(|(slot, (old, new))| (slot, old, new)).collect()
    }

    pub fn set_members(&mut self, members: Vec<Member>) -> Vec<(usize, String, String)> {
        self.wanted.document.members = members;
        self.publish()
    }

    pub fn restart_operator(&mut self) {
        self.balancer = Balancer::default();
        self.ring = FullDocument::parse(&self.ring.to_json()).unwrap().document;
    }

    pub fn owners(&self) -> Vec<String> {
        let mut owners = vec![String::new(); self.ring.document.settings.scheme().table_size as usize];
        for member in &self.ring.document.members {
            member.slots.iter().for_each(|slot| owners[slot as usize].clone_from(&member.name));
        }
        owners
    }

    pub fn counts(&self) -> Vec<usize> {
        self.ring.document.members.iter().map(|member| member.slots.len()).collect()
    }

    /// Each member's load over its weighted share.
    pub fn ratios(&self, loads: &[u64]) -> Vec<f64> {
        let members = &self.ring.document.members;
        let per_weight =
            loads.iter().sum::<u64>() as f64 / f64::from(members.iter().map(|it| it.weight).sum::<u32>());
        let load = |member: &Member| member.slots.iter().map(|slot| loads[slot as usize]).sum::<u64>() as f64;
        members
            .iter()
            .filter(|it| it.weight > 0)
            .map(|it| load(it) / per_weight / f64::from(it.weight))
            .collect()
    }

    pub fn peak(&self, loads: &[u64]) -> f64 {
        self.ratios(loads).into_iter().fold(0.0, f64::max)
    }
}

/// Every slot has 100, and the first `hot` have 1,000.
pub fn hot_start(hot: usize) -> Vec<u64> {
    (0..SLOTS).map(|slot| if slot < hot { 1_000 } else { 100 }).collect()
}

/// The slot of rank r has 1 / r^exponent of the load of the first, and ranks are shuffled.
pub fn zipf(slots: usize, exponent: f64, total: f64, seed: u64) -> Vec<u64> {
    let parts = Vec::from_iter((1..=slots).map(|rank| (rank as f64).powf(-exponent)));
    let sum: f64 = parts.iter().sum();
    let mut loads = Vec::from_iter(parts.iter().map(|part| (part / sum * total).round() as u64));
    fastrand::Rng::with_seed(seed).shuffle(&mut loads);
    loads
}

/// The counts of as many requests, each drawn at random in proportion to the loads.
pub fn drawn(loads: &[u64], requests: usize, random: &mut fastrand::Rng) -> Vec<u64> {
    let mut total = 0;
    let ends = Vec::from_iter(loads.iter().map(|load| {
        total += load;
        total
    }));
    let mut counts = vec![0; loads.len()];
    for _ in 0..requests {
        let point = random.u64(..total);
        counts[ends.partition_point(|end| *end <= point)] += 1;
    }
    counts
}
