//! What a member says about its load.

use std::cmp::Reverse;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_LOAD_REPORT_BYTES, MAX_REQUEST_COST};
use crate::{FullDocument, LoadMeasure, Rebalance};

/// Time and cost are counted in millionths.
const MILLION: f64 = 1e6;
/// Loads are rounded so that the heaviest slot's is at most this, which keeps a report short.
const MAX_LISTED_LOAD: u64 = 999_999;
/// More requests in a second, or open at once, than any one pod can take.
const ABSURD_RATE: f64 = 1e7;
/// A report covers from a quarter of a round to four rounds.
const MAX_STRETCH: u64 = 4;

/// What a member has counted since its last report. A request's load depends on `rebalance.by`:
///
/// - `requests`: 1.
/// - `time`: the microseconds that it was open. One that stays open adds its part to each report.
/// - `cost`: what [`parse_cost`] gives, or 0.
#[derive(Clone, Copy, Debug)]
pub struct Counts<'a> {
    /// The load of each slot of the table, by its number.
    pub slots: &'a [u64],
    /// The load of pinned keys, which is in no slot.
    pub pinned: u64,
    /// How many requests added to these loads, including streams that began earlier.
    pub requests: u64,
    /// For how long they were counted, by a steady clock.
    pub elapsed: Duration,
}

/// The load that the value of `X-Ring-Cost` stands for. `None` unless it is a number from 0 to
/// [`MAX_REQUEST_COST`]. Costs are kept to a millionth.
pub fn parse_cost(value: &[u8]) -> Option<u64> {
    let cost: f64 = str::from_utf8(value.trim_ascii()).ok()?.parse().ok()?;
    (0.0..=MAX_REQUEST_COST as f64).contains(&cost).then(|| (cost * MILLION).round() as u64)
}

/// Why a report was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Ignored {
    /// It cannot be read.
    #[error("the load report is too long or cannot be read")]
    Malformed,
    /// It is out of date.
    #[error("the load report is older than the last one, or was made for other settings")]
    Stale,
    /// It cannot be true.
    #[error("the load report has figures that cannot be true")]
    Absurd,
    /// It is about what is not the member's.
    #[error("the load report is about another member's slots")]
    Foreign,
}

impl Ignored {
    /// Every reason, so that each counter can start at 0.
    pub const ALL: &[Self] = &[Self::Malformed, Self::Stale, Self::Absurd, Self::Foreign];

    /// One word, for the label of a metric.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Stale => "stale",
            Self::Absurd => "absurd",
            Self::Foreign => "foreign",
        }
    }
}

/// One member's load in about one round, for the slots that it owned all that time.
///
/// Releases of Ringward read each other's reports, so a field is never renamed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LoadReport {
    pub(super) ring: String,
    pub(super) member: String,
    /// The ring's generation when counting began.
    pub(super) generation: u64,
    /// When counting ended. Clocks are not in step, so it is compared only with the same member's last report.
    pub(super) at: Timestamp,
    millis: u64,
    by: LoadMeasure,
    pub(super) requests: u64,
    /// What each of the loads below is multiplied by.
    unit: u64,
    pinned: u64,
    /// The load of the slots that are not listed, and their number.
    rest: u64,
    pub(super) rest_slots: u32,
    /// The heaviest slots, ascending, as two numbers each: its distance from the one before, and its load.
    slots: Vec<u64>,
}

impl LoadReport {
    /// The report of `member`, which had the ring `began` when it began to count and has `ended` now.
    ///
    /// `None` if there is nothing to report: the member is new, the ring has no `rebalance`, or the counts mean
    /// something else by now.
    pub fn new(
        member: &str,
        counts: &Counts<'_>,
        began: &FullDocument,
        ended: &FullDocument,
        now: Timestamp,
    ) -> Option<Self> {
        let by = ended.rebalance.as_ref()?.by();
        if began.rebalance.as_ref()?.by() != by || !began.document.has_same_slots(&ended.document) {
            return None;
        }
        let (first, last) = (&began.document.member(member)?.slots, &ended.document.member(member)?.slots);
        let kept = last.without(&last.without(first));
        if kept.is_empty() && !last.is_empty() {
            return None;
        }
        let load_of = |slot: u32| counts.slots.get(slot as usize).copied().unwrap_or(0);
        let unit = kept.iter().map(load_of).max().unwrap_or(0).div_ceil(MAX_LISTED_LOAD).max(1);
        let mut report = Self {
            ring: ended.document.name.clone(),
            member: member.to_owned(),
            generation: began.document.generation,
            at: now,
            millis: counts.elapsed.as_millis().try_into().unwrap_or(u64::MAX),
            by,
            requests: counts.requests,
            unit,
            pinned: counts.pinned / unit,
            // Until the slots are listed, these stand for the longest that they can be.
            rest: u64::MAX,
            rest_slots: u32::MAX,
            slots: Vec::new(),
        };
        let room = MAX_LOAD_REPORT_BYTES.checked_sub(report.encode().len())?;
        let loads = Vec::from_iter(kept.iter().map(|slot| (slot, load_of(slot) / unit)));
        let least = least_listed(&loads, room);
        report.slots = listed(&loads, least).collect();
        let rest = Vec::from_iter(loads.iter().filter(|(_, load)| *load < least).map(|(slot, _)| *slot));
        report.rest =
            (rest.iter().map(|slot| u128::from(load_of(*slot))).sum::<u128>() / u128::from(unit)) as u64;
        report.rest_slots = rest.len() as u32;
        Some(report)
    }

    /// As JSON, in at most [`MAX_LOAD_REPORT_BYTES`].
    pub fn encode(&self) -> String {
        serde_json::to_string(self).expect("a report holds nothing that JSON cannot")
    }

    /// Reads a report, and checks all that can be checked without its ring.
    pub fn decode(text: &str) -> Result<Self, Ignored> {
        if text.len() > MAX_LOAD_REPORT_BYTES {
            return Err(Ignored::Malformed);
        }
        let report: Self = serde_json::from_str(text).map_err(|_| Ignored::Malformed)?;
        let repeats_a_slot = report.slots.iter().step_by(2).skip(1).any(|distance| *distance == 0);
        if !report.slots.len().is_multiple_of(2) || repeats_a_slot || report.unit == 0 {
            return Err(Ignored::Malformed);
        }
        if report.millis == 0 || (report.rest > 0 && report.rest_slots == 0) {
            return Err(Ignored::Absurd);
        }
        let request_rate = report.requests as f64 / report.seconds();
        let most = match report.by {
            LoadMeasure::Requests => ABSURD_RATE,
            LoadMeasure::Time => ABSURD_RATE * MILLION,
            LoadMeasure::Cost => (request_rate + 1.0) * MAX_REQUEST_COST as f64 * MILLION,
        };
        if request_rate > ABSURD_RATE || report.total_rate() > most {
            return Err(Ignored::Absurd);
        }
        Ok(report)
    }

    /// Whether it measures what these settings ask for, over about one round.
    pub(super) fn suits(&self, settings: &Rebalance) -> bool {
        let round = u64::from(settings.every_seconds()) * 1000;
        self.by == settings.by() && (round / MAX_STRETCH..=round * MAX_STRETCH).contains(&self.millis)
    }

    /// The listed slots, ascending, each with its load in a second.
    pub(super) fn slot_rates(&self) -> impl Iterator<Item = (u64, f64)> {
        self.slots.chunks_exact(2).scan(0u64, |slot, pair| {
            *slot = slot.saturating_add(pair[0]);
            Some((*slot, self.rate(pair[1])))
        })
    }

    pub(super) fn pinned_rate(&self) -> f64 {
        self.rate(self.pinned)
    }

    pub(super) fn rest_rate(&self) -> f64 {
        self.rate(self.rest)
    }

    pub(super) fn total_rate(&self) -> f64 {
        self.slot_rates().map(|(_, rate)| rate).sum::<f64>() + self.pinned_rate() + self.rest_rate()
    }

    /// How many requests were open at once, on average; 0 if it does not measure time.
    pub(super) fn open_requests(&self) -> f64 {
        if self.by == LoadMeasure::Time { self.total_rate() / MILLION } else { 0.0 }
    }

    fn rate(&self, load: u64) -> f64 {
        load as f64 * self.unit as f64 / self.seconds()
    }

    fn seconds(&self) -> f64 {
        self.millis as f64 / 1000.0
    }
}

/// The numbers that list the slots whose load is at least `least`.
fn listed(loads: &[(u32, u64)], least: u64) -> impl Iterator<Item = u64> {
    let mut previous = 0;
    let heavy = loads.iter().filter(move |(_, load)| *load >= least);
    heavy.flat_map(move |&(slot, load)| [u64::from(slot - std::mem::replace(&mut previous, slot)), load])
}

/// The lowest load from which all slots can be listed in `room` bytes. Slots of equal load are listed all or not at
/// all, since the others would seem lighter than they are.
fn least_listed(loads: &[(u32, u64)], room: usize) -> u64 {
    let bytes = |number: u64| number.max(1).ilog10() as usize + "0,".len();
    let fits = |least: &u64| listed(loads, *least).map(bytes).sum::<usize>() <= room;
    let mut levels = Vec::from_iter(loads.iter().map(|(_, load)| *load).filter(|load| *load > 0));
    levels.sort_unstable_by_key(|load| Reverse(*load));
    levels.dedup();
    levels[..levels.partition_point(fits)].last().copied().unwrap_or(u64::MAX)
}
