//! Who is too busy, and whether that is more than chance.

use super::loads::Loads;
use crate::{Document, SlotSet};

/// Standard deviations by which one member must be above its share to show that the ring is uneven. An even load
/// does that about once in a million tries.
const ONE_MEMBER_PROOF: f64 = 4.75;
/// The same for all members together, which is tried only once in a round.
const WHOLE_RING_PROOF: f64 = 4.5;
/// The same for the sum over many rounds, in standard deviations of one round, less half of one for each (CUSUM).
const LASTING_PROOF: f64 = 14.0;
/// One round's noise over that of a smoothed load.
const ROUND_NOISE: f64 = 2.4;
/// A member's first report may cover a start of traffic that the others' do not, and shows nothing of its noise.
const MIN_REPORTS: u32 = 2;

/// One member in a round. Loads are shares of the ring's.
pub(super) struct Standing {
    /// Its index in the ring.
    pub member: usize,
    pub load: f64,
    pub fair: f64,
    /// The standard deviation of `load`.
    pub noise: f64,
    pub pinned: f64,
    /// Its heaviest slot, with its load.
    pub heaviest: Option<(f64, u32)>,
    /// The slots that it may give, lightest first.
    pub movable: Vec<(f64, u32)>,
    /// It has reported in this round and before, so it may give and take. Thus one report acts only once.
    pub takes_part: bool,
    /// Its load over its share, by this round's reports alone.
    latest_ratio: f64,
}

impl Standing {
    /// The least that the member can be brought down to.
    pub fn floor(&self) -> f64 {
        self.fair.max(self.pinned).max(self.heaviest.map_or(0.0, |(load, _)| load))
    }

    /// How far it is above that, as a part of its share.
    pub fn excess(&self) -> f64 {
        (self.load - self.floor()) / self.fair
    }

    /// Whether it is above the tolerance by more than its noise, and its latest report bears out half of that.
    pub fn should_shed(&self, tolerance: f64) -> bool {
        let is_sure = self.load - self.fair > self.noise;
        let lasts = self.latest_ratio - 1.0 >= (self.load / self.fair - 1.0) / 2.0;
        self.takes_part && self.excess() > tolerance && is_sure && lasts
    }
}

/// Slots that are `marked` are being handed over, and stay where they are.
pub(super) fn standings(
    ring: &Document,
    loads: &Loads,
    members: &[usize],
    marked: &SlotSet,
) -> Vec<Standing> {
    let (mut total, mut weight, mut new_total, mut new_weight) = (0.0, 0.0, 0.0, 0.0);
    let mut standings = Vec::new();
    for &index in members {
        let (member, reporter) = (&ring.members[index], &loads.members[index]);
        let pinned = &reporter.pinned;
        let (mut load, mut variance) = (pinned.mean, pinned.variance);
        let (mut latest, mut own_latest) = (pinned.latest, pinned.latest);
        let (mut heaviest, mut movable) = (None, Vec::new());
        for number in member.slots.iter() {
            let Some(slot) = loads.slots.get(number as usize) else { break };
            let mean = slot.load.mean;
            (load, variance, latest) =
                (load + mean, variance + slot.load.variance, latest + slot.load.latest);
            if heaviest.is_none_or(|(most, _)| mean > most) {
                heaviest = Some((mean, number));
            }
            if slot.is_confirmed {
                own_latest += slot.load.latest;
                movable.extend((mean > 0.0 && !marked.contains(number)).then_some((mean, number)));
            }
        }
        movable.sort_by(|a, b| a.0.total_cmp(&b.0));
        let own_weight = f64::from(member.weight);
        (total, weight) = (total + load, weight + own_weight);
        if reporter.is_new {
            (new_total, new_weight) = (new_total + latest, new_weight + own_weight);
        }
        standings.push(Standing {
            member: index,
            load,
            fair: own_weight,
            noise: variance.sqrt(),
            pinned: pinned.mean,
            heaviest,
            movable,
            takes_part: reporter.is_new && pinned.samples >= MIN_REPORTS,
            latest_ratio: own_latest / own_weight,
        });
    }
    for standing in &mut standings {
        standing.fair *= (total / weight).max(f64::MIN_POSITIVE);
        standing.latest_ratio *= if new_total > 0.0 { new_weight / new_total } else { 0.0 };
    }
    standings
}

/// Whether chance cannot explain the loads: by one member alone, or by a chi-squared test of them all.
pub(super) fn is_surely_uneven(standings: &[Standing], tolerance: f64) -> bool {
    // Half the tolerance is left there on purpose, so it is no evidence.
    let deviations = |it: &Standing| {
        ((it.load - it.fair).abs() - it.fair * tolerance / 2.0).max(0.0) / it.noise.max(f64::MIN_POSITIVE)
    };
    let judged = Vec::from_iter(standings.iter().filter(|it| it.takes_part));
    if judged.iter().any(|it| it.excess() > tolerance && deviations(it) > ONE_MEMBER_PROOF) {
        return true;
    }
    let chi_squared: f64 = judged.iter().map(|it| deviations(it).powi(2)).sum();
    // The quantile of that distribution, as Wilson and Hilferty approximate it.
    let freedom = judged.len().saturating_sub(1).max(1) as f64;
    let spread = 2.0 / (9.0 * freedom);
    chi_squared > freedom * (1.0 - spread + WHOLE_RING_PROOF * spread.sqrt()).powi(3)
}

/// Adds this round to the evidence against each member. Returns whether any has now been above the tolerance for too
/// long to be chance, which shows an imbalance that is too small for [`is_surely_uneven`].
pub(super) fn has_lasted(standings: &[Standing], loads: &mut Loads, tolerance: f64) -> bool {
    let mut has_lasted = false;
    for it in standings.iter().filter(|it| it.takes_part) {
        let above = it.fair * (it.latest_ratio - tolerance) - it.floor();
        let evidence = &mut loads.members[it.member].evidence;
        *evidence = (*evidence + above / (ROUND_NOISE * it.noise).max(f64::MIN_POSITIVE) - 0.5).max(0.0);
        if *evidence > LASTING_PROOF {
            (*evidence, has_lasted) = (0.0, true);
        }
    }
    has_lasted
}
