//! What the reports have shown so far: a smoothed load for each slot, which follows it from owner to owner.

use std::collections::HashMap;

use jiff::Timestamp;
use xxhash_rust::xxh3::xxh3_64;

use super::report::{Ignored, LoadReport};
use super::round::Reason;
use crate::{Document, HashFunction, LoadMeasure, Rebalance};

/// The weight of a new measurement. The first few are averaged.
const SMOOTHING: f64 = 0.3;
/// The load has changed for good if the last round predicts this one so many times better than the smoothed loads
/// do. Under a steady load it predicts worse, since it has more noise.
const CHANGE_PROOF: f64 = 2.0;
/// A report counts for this many rounds, since members report by their own clocks and may skip one.
const FRESH_ROUNDS: u32 = 3;
/// One ready member in this many may be silent, so that a single pod cannot stop a large ring's rounds.
const MEMBERS_PER_SILENT: usize = 10;
/// Requests in a round for each member, on average, below which nothing is learned. With `by: time`, one that is
/// open all the time is enough.
const MIN_REQUESTS: f64 = 5.0;

/// A smoothed load, as a share of the ring's. Shares do not change when all traffic rises or falls, and they bound
/// what a false report can do.
#[derive(Clone, Debug, Default)]
pub(super) struct Estimate {
    pub mean: f64,
    /// Of `mean`, judged by how much the measurements jump.
    pub variance: f64,
    pub latest: f64,
    pub samples: u32,
    /// The latest measurement as it was reported, in a second.
    rate: f64,
}

impl Estimate {
    /// `least_noise` is the variance that the measurement has by chance alone.
    fn add(&mut self, share: f64, least_noise: f64) {
        self.samples = self.samples.saturating_add(1);
        let gain = SMOOTHING.max(1.0 / f64::from(self.samples));
        let jump = if self.samples > 1 { (share - self.latest).powi(2) / 2.0 } else { 0.0 };
        let noise = jump.max(least_noise);
        if self.samples == 2 {
            self.variance = noise;
        }
        self.variance = (1.0 - gain).powi(2) * self.variance + gain.powi(2) * noise;
        self.mean += gain * (share - self.mean);
        self.latest = share;
    }

    /// Forgets all but the latest measurement.
    fn restart(&mut self) {
        (self.mean, self.samples) = (self.latest, self.samples.min(1));
    }
}

#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub load: Estimate,
    /// Its present owner has reported it. Until then, its load is another member's word.
    pub is_confirmed: bool,
    owner: Option<usize>,
    /// The generation since which it is known to have that owner.
    since: u64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Reporter {
    pub name: String,
    /// Has one sample for each report that was learned from.
    pub pinned: Estimate,
    /// This round has learned from a report of its own.
    pub is_new: bool,
    /// Grows while its reports are above the tolerance, and falls while they are not.
    pub evidence: f64,
    /// For how many more rounds its last report counts.
    fresh_rounds: u32,
    /// 1 or more if its last report has enough requests to learn from.
    traffic: f64,
    unread: Option<LoadReport>,
    last_text: Option<u64>,
    last_at: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub(super) struct Loads {
    pub slots: Vec<Slot>,
    /// In the order of the ring's members.
    pub members: Vec<Reporter>,
    /// How many rounds have learned something.
    pub rounds: u32,
    by: LoadMeasure,
    hash: HashFunction,
    first_generation: u64,
    generation: u64,
}

impl Loads {
    pub fn new(ring: &Document, settings: &Rebalance) -> Self {
        let (scheme, generation) = (ring.settings.scheme(), ring.generation);
        let load = Estimate { mean: 1.0 / f64::from(scheme.table_size), ..Estimate::default() };
        let slot = Slot { load, is_confirmed: false, owner: None, since: generation };
        let mut loads = Self {
            slots: vec![slot; scheme.table_size as usize],
            members: Vec::new(),
            rounds: 0,
            by: settings.by(),
            hash: scheme.hash,
            first_generation: generation,
            generation,
        };
        loads.read_owners(ring);
        loads
    }

    /// Whether what is known still means something for this ring.
    pub fn applies_to(&self, ring: &Document, settings: &Rebalance) -> bool {
        let scheme = ring.settings.scheme();
        (self.by, self.hash, self.slots.len()) == (settings.by(), scheme.hash, scheme.table_size as usize)
            && self.generation <= ring.generation
    }

    pub fn follow(&mut self, ring: &Document) {
        if (self.generation, self.members.len()) != (ring.generation, ring.members.len()) {
            self.read_owners(ring);
        }
    }

    fn read_owners(&mut self, ring: &Document) {
        self.generation = ring.generation;
        let old = std::mem::take(&mut self.members).into_iter().enumerate();
        let mut old: HashMap<_, _> = old.map(|(index, it)| (it.name.clone(), (Some(index), it))).collect();
        for (index, member) in ring.members.iter().enumerate() {
            let new = || (None, Reporter { name: member.name.clone(), ..Reporter::default() });
            let (old_index, reporter) = old.remove(&member.name).unwrap_or_else(new);
            self.members.push(reporter);
            for slot in member.slots.iter() {
                let Some(slot) = self.slots.get_mut(slot as usize) else { break };
                if old_index.is_none() || slot.owner != old_index {
                    (slot.since, slot.is_confirmed) = (ring.generation, false);
                }
                slot.owner = Some(index);
            }
        }
    }

    /// Keeps the report of the member at this index for the next round.
    pub fn receive(
        &mut self,
        ring: &str,
        settings: &Rebalance,
        member: usize,
        text: &str,
    ) -> Result<(), Ignored> {
        let (reporter, hash) = (&mut self.members[member], xxh3_64(text.as_bytes()));
        if reporter.last_text.replace(hash) == Some(hash) {
            return Ok(());
        }
        let report = LoadReport::decode(text)?;
        if report.ring != ring || report.member != reporter.name {
            return Err(Ignored::Foreign);
        }
        // The time is kept either way, so that a clock that was set back costs only one report.
        let is_older = reporter.last_at.replace(report.at).is_some_and(|last| report.at <= last);
        if is_older || report.generation < self.first_generation || !report.suits(settings) {
            return Err(Ignored::Stale);
        }
        if report.generation > self.generation || report.rest_slots as usize > self.slots.len() {
            return Err(Ignored::Absurd);
        }
        for (slot, _) in report.slot_rates() {
            let slot =
                usize::try_from(slot).ok().and_then(|slot| self.slots.get(slot)).ok_or(Ignored::Absurd)?;
            if slot.owner != Some(member) && slot.since <= report.generation {
                return Err(Ignored::Foreign);
            }
        }
        reporter.fresh_rounds = FRESH_ROUNDS;
        reporter.traffic = report.open_requests().max(report.requests as f64 / MIN_REQUESTS);
        reporter.unread = Some(report);
        Ok(())
    }

    /// Ends a round, and learns from its reports. Returns the members that can be judged.
    pub fn learn(&mut self, ring: &Document) -> Result<Vec<usize>, Reason> {
        let reporting = self.reporting(ring);
        let learned = reporting.and_then(|members| self.read_reports(ring, &members).map(|()| members));
        for reporter in &mut self.members {
            reporter.fresh_rounds = reporter.fresh_rounds.saturating_sub(1);
        }
        learned
    }

    fn reporting(&self, ring: &Document) -> Result<Vec<usize>, Reason> {
        let serving = (0..).zip(&ring.members).filter(|(_, member)| member.is_ready() && member.weight > 0);
        let (reporting, silent): (Vec<usize>, Vec<usize>) =
            serving.map(|(index, _)| index).partition(|index| self.members[*index].fresh_rounds > 0);
        if silent.len() > (reporting.len() + silent.len()) / MEMBERS_PER_SILENT {
            let member = self.members[silent[0]].name.clone();
            return Err(Reason::MissingReports { count: silent.len(), member });
        }
        if reporting.is_empty() {
            return Err(Reason::NoMembers);
        }
        let traffic: f64 = reporting.iter().map(|index| self.members[*index].traffic).sum();
        if traffic < reporting.len() as f64 {
            return Err(Reason::TooLittleLoad);
        }
        Ok(reporting)
    }

    fn read_reports(&mut self, ring: &Document, reporting: &[usize]) -> Result<(), Reason> {
        self.members.iter_mut().for_each(|reporter| reporter.is_new = false);
        let (mut measured, mut total_rate, mut weight) = (Vec::new(), 0.0, 0);
        for &index in reporting {
            let member = &ring.members[index];
            if let Some(report) = self.members[index].unread.take() {
                let slots = self.set_rates(member.slots.iter(), &report);
                self.members[index].pinned.rate = report.pinned_rate();
                measured.push((index, report.total_rate() / report.requests.max(1) as f64, slots));
            }
            let slots = member.slots.iter().filter_map(|slot| self.slots.get(slot as usize));
            total_rate += slots.map(|slot| slot.load.rate).sum::<f64>() + self.members[index].pinned.rate;
            weight += member.weight;
        }
        if total_rate <= 0.0 {
            return Err(Reason::TooLittleLoad);
        }
        // Members that do not report are taken to have their share.
        let all_weight: u32 = ring.members.iter().map(|member| member.weight).sum();
        let scale = f64::from(weight) / f64::from(all_weight) / total_rate;

        self.rounds = self.rounds.saturating_add((!measured.is_empty()).into());
        let slots = || measured.iter().flat_map(|(.., slots)| slots).map(|(slot, _)| *slot);
        if self.has_changed(slots(), scale) {
            slots().for_each(|slot| self.slots[slot].load.restart());
        }
        for (index, rate_per_request, slots) in measured {
            let add = |load: &mut Estimate, is_listed: bool| {
                let share = load.rate * scale;
                // Requests arrive by chance, but a stream that stays open gives the same time in every round.
                let is_by_chance = self.by != LoadMeasure::Time || !is_listed;
                load.add(share, if is_by_chance { share * rate_per_request * scale } else { 0.0 });
            };
            for (slot, is_listed) in slots {
                add(&mut self.slots[slot].load, is_listed);
                self.slots[slot].is_confirmed = true;
            }
            add(&mut self.members[index].pinned, true);
            self.members[index].is_new = true;
        }
        Ok(())
    }

    /// Smoothing alone would take many rounds to forget keys that are no longer hot.
    fn has_changed(&self, slots: impl Iterator<Item = usize>, scale: f64) -> bool {
        let (mut by_latest, mut by_mean) = (0.0, 0.0);
        for load in slots.map(|slot| &self.slots[slot].load).filter(|load| load.samples > 0) {
            by_latest += (load.rate * scale - load.latest).powi(2);
            by_mean += (load.rate * scale - load.mean).powi(2);
        }
        by_mean > CHANGE_PROOF * by_latest
    }

    /// Notes the rates of those of a member's slots that it had all the time that it counted. Returns them, each
    /// with whether the report lists it.
    fn set_rates(&mut self, owned: impl Iterator<Item = u32>, report: &LoadReport) -> Vec<(usize, bool)> {
        let listed = Vec::from_iter(report.slot_rates());
        let rate_of =
            |slot: usize| listed.binary_search_by_key(&(slot as u64), |it| it.0).ok().map(|at| listed[at].1);
        let is_covered =
            |slot: &usize| self.slots.get(*slot).is_some_and(|slot| slot.since <= report.generation);
        let rates =
            Vec::from_iter(owned.map(|slot| slot as usize).filter(is_covered).map(|it| (it, rate_of(it))));
        let unlisted = rates.iter().filter(|(_, rate)| rate.is_none()).count();
        let rest = report.rest_rate() / unlisted.max(report.rest_slots as usize).max(1) as f64;
        rates.iter().for_each(|(slot, rate)| self.slots[*slot].load.rate = rate.unwrap_or(rest));
        rates.into_iter().map(|(slot, rate)| (slot, rate.is_some())).collect()
    }
}
