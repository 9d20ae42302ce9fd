//! The rounds of a ring with `rebalance`: the reports in its members' Leases go to the balancer, which picks the slots
//! that the next plan moves.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use ringward_kube::member_lease;
use ringward_ring::balance::{Balancer, Round};
use ringward_ring::{Document, FullDocument, Member};

use super::input::Now;
use super::members::{Roster, Urgency};
use super::output::{Event, Loads, MemberShares, Output, Severity};
use crate::hashring::RebalanceStatus;

/// A new leader starts with a new one. The balance that was reached is in the ring's table.
#[derive(Default)]
pub(super) struct Rounds {
    pub balancer: Balancer,
    /// When the present round began.
    began: Option<Instant>,
    last_round: Option<Round>,
    /// When slots last moved, and how many.
    last_move: Option<(Timestamp, u32)>,
}

impl Rounds {
    pub fn step(
        &mut self,
        published: Option<&FullDocument>,
        roster: &Roster,
        now: Now,
        out: &mut Output,
    ) -> Urgency {
        let Some((ring, seconds)) = published.and_then(|ring| Some((ring, ring.round_seconds()?))) else {
            *self = Self::default();
            return Urgency::Never;
        };
        let began = *self.began.get_or_insert_with(|| {
            if ring.rebalance.is_some() {
                // It takes only reports that began with a ring which it has seen.
                self.balancer.round(ring);
            }
            now.steady
        });
        let period = Duration::from_secs(seconds.into());
        if !out.is_due(began + period, now) {
            return Urgency::Never;
        }
        // A round that is late does not delay the next, so that each has one report of each member.
        let began = if now.steady < began + period * 2 { began + period } else { now.steady };
        self.began = Some(began);
        out.is_due(began + period, now);

        self.read_reports(ring, roster, out);
        let round = self.balancer.round(ring);
        out.loads = Some(loads(&round, &ring.document));
        // Its moves hold only for this generation of the ring.
        let urgency = if round.moved > 0 { Urgency::Now } else { Urgency::Never };
        self.last_round = Some(round);
        urgency
    }

    fn read_reports(&mut self, ring: &FullDocument, roster: &Roster, out: &mut Output) {
        let mut first_ignored = None;
        for (pod, standing) in roster.present() {
            let Some(text) = standing.lease.as_ref().and_then(|it| member_lease::read_load(&it.object))
            else {
                continue;
            };
            if let Err(why) = self.balancer.receive(ring, &pod.name, text) {
                out.counts.ignored_reports.push(why);
                first_ignored.get_or_insert((&pod.name, why));
            }
        }
        if let Some((pod, why)) = first_ignored {
            let message =
                format!("pod {pod}: {why}; ignored in this round: {}", out.counts.ignored_reports.len());
            out.events.push(Event::new(Severity::LogOnly, "LoadReportIgnored", message));
        }
    }

    /// A write that moved this many slots has succeeded.
    pub fn moved(&mut self, slots: u64, now: Now) {
        if slots > 0 {
            // The status holds whole seconds.
            let at = Timestamp::from_second(now.wall.as_second()).unwrap_or(now.wall);
            self.last_move = Some((at, slots.try_into().unwrap_or(u32::MAX)));
        }
    }

    /// What is known put right. Until a new leader's first round, what the last one stored stands.
    pub fn status(
        &self,
        published: &FullDocument,
        stored: Option<&RebalanceStatus>,
    ) -> Option<RebalanceStatus> {
        published.round_seconds()?;
        let mut status = stored.cloned().unwrap_or_else(|| RebalanceStatus {
            reason: "Starting".into(),
            message: "the first round has not ended yet".into(),
            ..RebalanceStatus::default()
        });
        if let Some(Round { imbalance, reason, .. }) = &self.last_round {
            // More digits would be noise, and each change is a write.
            status.imbalance = imbalance.map(|it| (it * 100.0).round() / 100.0).filter(|it| it.is_finite());
            (status.reason, status.message) = (reason.as_str().into(), reason.to_string());
        }
        if let Some((at, slots)) = self.last_move {
            (status.last_move_time, status.last_move_slots) = (Some(Time(at)), Some(slots));
        }
        Some(status)
    }
}

fn loads(round: &Round, ring: &Document) -> Loads {
    let table_size = f64::from(ring.settings.scheme().table_size);
    let slots: HashMap<&str, usize> = ring.members.iter().map(|it| (&*it.name, it.slots.len())).collect();
    let members = round.members.iter().map(|member| MemberShares {
        name: member.name.clone(),
        load: member.share,
        slots: slots.get(&*member.name).map_or(0.0, |count| *count as f64 / table_size),
    });
    Loads { imbalance: round.imbalance, members: members.collect() }
}

/// How many slots a round moves from `last` to `next`. If anything else moves slots, the round's moves are dropped.
pub(super) fn rebalanced_slots(last: &FullDocument, next: &FullDocument) -> u64 {
    let (before, after) = (&last.document, &next.document);
    let pairs = || before.members.iter().zip(&after.members);
    let is_alike = |(old, new): (&Member, &Member)| old.name == new.name && old.weight == new.weight;
    let is_a_round = last.round_seconds().is_some()
        && before.settings.scheme() == after.settings.scheme()
        && before.members.len() == after.members.len()
        && pairs().all(is_alike);
    if is_a_round { pairs().map(|(old, new)| new.slots.without(&old.slots).len() as u64).sum() } else { 0 }
}
