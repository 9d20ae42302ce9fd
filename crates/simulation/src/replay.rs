//! Replays requests in rounds through the operator's own balancer, beside a table that stays fixed.

use std::time::Duration;

use anyhow::Context;
use jiff::Timestamp;
use ringward_ring::balance::{Balancer, Counts, LoadReport, Reason};
use ringward_ring::limits::MAX_ROUND_SECONDS;
use ringward_ring::{
    Algorithm, Document, FullDocument, Member, Rebalance, Ring, Settings, State, evolve_full,
};

/// The longest there is, so that no number of keys in a round is an absurd rate.
const ROUND: Duration = Duration::from_secs(MAX_ROUND_SECONDS as u64);

/// What happened in one round. A peak is the busiest member's load over its weighted share.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReplayedRound {
    /// The peak under the first table.
    pub fixed: f64,
    /// The peak under the table made from earlier rounds alone.
    pub balanced: f64,
    /// The share of slots that moved after the round.
    pub moved: f64,
    /// The share of the round's requests that were for those slots.
    pub moved_load: f64,
    /// Why they moved, or why none did.
    pub reason: Reason,
}

/// The rounds after the first quarter, in which the balancer has had time to act.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ReplaySummary {
    /// The first of those rounds, counted from 1.
    pub from_round: usize,
    /// The mean of [`ReplayedRound::fixed`].
    pub fixed: f64,
    /// The mean of [`ReplayedRound::balanced`].
    pub balanced: f64,
    /// The mean of [`ReplayedRound::moved`].
    pub moved: f64,
    /// The highest [`ReplayedRound::moved`].
    pub most_moved: f64,
    /// The mean of [`ReplayedRound::moved_load`].
    pub moved_load: f64,
}

impl ReplaySummary {
    /// `None` if there are no rounds.
    pub fn of(rounds: &[ReplayedRound]) -> Option<Self> {
        let skipped = rounds.len() / 4;
        let rounds = &rounds[skipped..];
        let mean =
            |value: fn(&ReplayedRound) -> f64| rounds.iter().map(value).sum::<f64>() / rounds.len() as f64;
        Some(Self {
            most_moved: rounds.iter().map(|round| round.moved).reduce(f64::max)?,
            from_round: skipped + 1,
            fixed: mean(|round| round.fixed),
            balanced: mean(|round| round.balanced),
            moved: mean(|round| round.moved),
            moved_load: mean(|round| round.moved_load),
        })
    }
}

/// Members count requests and report them as sidecars do, in the same text.
pub struct Replay {
    first: Ring,
    ring: FullDocument,
    balancer: Balancer,
    now: Timestamp,
    slot_counts: Vec<u64>,
    /// By member.
    pinned_counts: Vec<u64>,
}

impl Replay {
    /// It starts from the ring's own slot table if there is one, and else from an even one. It keeps weights and
    /// pins, and takes every member to be ready. Some member must have weight.
    pub fn new(ring: &Document, mut rebalance: Rebalance) -> anyhow::Result<Self> {
        (rebalance.by, rebalance.every_seconds) = (None, Some(MAX_ROUND_SECONDS));
        let scheme = Some(ring.settings.scheme()).filter(|scheme| scheme.algorithm == Algorithm::Slots);
        let settings = Settings {
            algorithm: Some(Algorithm::Slots),
            hash: scheme.map(|scheme| scheme.hash).or(ring.settings.hash),
            table_size: scheme.map(|scheme| scheme.table_size),
            pins: ring.settings.pins.clone(),
            handoff_seconds: Some(0),
            ..Settings::default()
        };
        let ready = |member: &Member| Member { state: State::Ready, ..member.clone() };
        let document = Document::new("", settings, ring.members.iter().map(ready).collect());
        let wanted = FullDocument::from(document).with_rebalance(Some(rebalance));
        let with_table = Some(&wanted).filter(|wanted| wanted.document.validate().is_ok());
        let mut ring = evolve_full(wanted.clone(), with_table, Timestamp::UNIX_EPOCH, &|_| false)?;
        ring.document.members.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(Self {
            first: Ring::new(ring.document.clone())?,
            balancer: Balancer::default(),
            now: Timestamp::UNIX_EPOCH,
            slot_counts: vec![0; ring.document.settings.scheme().table_size as usize],
            pinned_counts: vec![0; ring.document.members.len()],
            ring,
        })
    }

    /// How many slots the table has.
    pub fn table_size(&self) -> usize {
        self.slot_counts.len()
    }

    /// Counts one request.
    pub fn add(&mut self, key: &[u8]) {
        if self.first.is_pinned(key) {
            self.first.owner(key).into_iter().for_each(|member| self.pinned_counts[member] += 1);
        } else if let Some(slot) = self.first.layout().slot_of(key) {
            self.slot_counts[slot as usize] += 1;
        }
    }

    /// Ends a round that has had some requests, and moves slots for the next.
    pub fn end_round(&mut self) -> anyhow::Result<ReplayedRound> {
        self.now = self.now.checked_add(ROUND)?;
        let (ring, members) = (&self.ring, &self.ring.document.members);
        let loads = self.loads(members);
        for ((member, pinned), requests) in members.iter().zip(&self.pinned_counts).zip(&loads) {
            let counts =
                Counts { slots: &self.slot_counts, pinned: *pinned, requests: *requests, elapsed: ROUND };
            let report =
                LoadReport::new(&member.name, &counts, ring, ring, self.now).context("no load report")?;
            self.balancer.receive(ring, &member.name, &report.encode())?;
        }
        let round = self.balancer.round(ring);
        let next = match round.moved {
            0 => None,
            _ => Some(self.balancer.evolve(ring.clone(), Some(ring), self.now, &|_| false)?),
        };
        let changes = next.iter().flat_map(|next| members.iter().zip(&next.document.members));
        let moved_load: u64 =
            changes.map(|(old, new)| self.load_of(old.slots.without(&new.slots).iter())).sum();
        let replayed = ReplayedRound {
            fixed: peak(members, &self.loads(self.first.members())),
            balanced: peak(members, &loads),
            moved: round.moved as f64 / self.table_size() as f64,
            moved_load: moved_load as f64 / loads.iter().sum::<u64>() as f64,
            reason: round.reason,
        };
        if let Some(next) = next {
            self.ring = next;
        }
        self.slot_counts.fill(0);
        self.pinned_counts.fill(0);
        Ok(replayed)
    }

    fn load_of(&self, slots: impl Iterator<Item = u32>) -> u64 {
        slots.map(|slot| self.slot_counts[slot as usize]).sum()
    }

    fn loads(&self, members: &[Member]) -> Vec<u64> {
        let with_pinned = members.iter().zip(&self.pinned_counts);
        with_pinned.map(|(member, pinned)| self.load_of(member.slots.iter()) + pinned).collect()
    }
}

fn peak(members: &[Member], loads: &[u64]) -> f64 {
    let weight: u32 = members.iter().map(|member| member.weight).sum();
    let per_weight = loads.iter().sum::<u64>() as f64 / f64::from(weight);
    let owning = members.iter().zip(loads).filter(|(member, _)| member.weight > 0);
    owning.map(|(member, load)| *load as f64 / (per_weight * f64::from(member.weight))).fold(0.0, f64::max)
}
