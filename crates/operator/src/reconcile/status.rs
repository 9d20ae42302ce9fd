//! Keeps a HashRing's status true to what is published.

use std::collections::HashSet;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use ringward_ring::Document;

use super::announcer::Announcer;
use super::exclusive_status::{describe_moves, verdict};
use super::input::{Input, Now};
use super::last_ring::LastRing;
use super::members::Members;
use super::output::{Output, Report, Request};
use super::plan::Findings;
use super::publish::Publisher;
use super::remote::Attempts;
use crate::api_error::ApiError;
use crate::hashring::{EXCLUSIVE, HashRingStatus, READY};
use crate::objects::Ring;
use crate::problem::Problem;

/// Keeps the status small when thousands of pods have the same fault.
const WARNINGS_SHOWN: usize = 10;

pub(super) struct StatusWriter {
    attempts: Attempts,
    announcer: Announcer,
}

impl StatusWriter {
    pub fn new(seed: u64) -> Self {
        Self { attempts: Attempts::new(seed), announcer: Announcer::default() }
    }

    pub fn answered(&mut self, answer: &Result<(), ApiError>, now: Now) {
        self.attempts.answered(answer.as_ref().err(), now);
    }

    /// For a replica that stops leading: another may announce what follows.
    pub fn pause(&mut self) {
        self.announcer = Announcer::default();
    }

    /// `problem` is what stops the ring's objects from being written, if anything does.
    pub fn step(
        &mut self,
        input: &Input,
        Publisher { last, findings, rounds, .. }: &Publisher,
        members: &Members,
        problem: Option<Problem>,
        out: &mut Output,
    ) {
        let (ring, now, findings) = (&input.stored.ring, input.now, findings.as_ref());
        let mut status = figures(ring, last, findings);
        let problem = problem.or_else(|| findings?.problem.clone()).or_else(|| members.problem.clone());
        let problem = problem.or_else(|| nobody_serves(ring, last));
        let ready = ready_condition(&status, problem.as_ref(), now.wall);
        let exclusive = verdict(ring, last.full(), members, problem.as_ref())
            .map(|it| condition(&status, EXCLUSIVE, it.holds, &it.reason, it.message, now.wall));
        status.conditions = [ready].into_iter().chain(exclusive).collect();
        if let Some(published) = last.full() {
            describe_moves(&mut status, ring, published, now, out);
            status.rebalance = rounds.status(published, ring.status.rebalance.as_ref());
        }

        self.announcer.step(&ring.status, &status, problem.as_ref(), now, out);
        if status != ring.status && self.attempts.may_send(now, out) {
            self.attempts.sent_write(now);
            out.requests.push(Request::Status(Ring { status: status.clone(), ..ring.clone() }));
        }
        let lagging = problem.is_some_and(|problem| problem.is_lag(status.members > 0));
        out.report = Some(Report { status, lagging });
    }
}

/// The stored status, with all that is known put right but its conditions.
fn figures(ring: &Ring, last: &LastRing, findings: Option<&Findings>) -> HashRingStatus {
    let count = |count: usize| count.try_into().unwrap_or(u32::MAX);
    let mut status = ring.status.clone();
    status.observed_generation = findings.map_or(ring.generation, |findings| findings.spec_generation);
    if let Some(findings) = findings {
        status.waiting_pods = count(findings.waiting);
        status.warnings = findings.warnings.iter().take(WARNINGS_SHOWN).cloned().collect();
    }
    let is_stored = !last.adopting && last.missing_generation(ring).is_none();
    if let Some(published) = last.published.as_ref().filter(|_| is_stored) {
        let members = &published.document().members;
        status.members = count(members.len());
        status.ready_members = count(members.iter().filter(|member| member.is_ready()).count());
        status.generation = Some(published.sealed.generation);
        status.digest = Some(published.digest.clone());
        status.unplaced_pins = unplaced_pins(published.document());
    }
    status
}

/// The pinned keys that are placed as usual, for want of their member.
fn unplaced_pins(document: &Document) -> Vec<String> {
    if document.settings.pins.is_empty() {
        return Vec::new();
    }
    let names: HashSet<_> = document.members.iter().map(|member| &member.name).collect();
    let unplaced = document.settings.pins.iter().filter(|(_, member)| !names.contains(member));
    unplaced.map(|(key, _)| key.clone()).collect()
}

fn nobody_serves(ring: &Ring, last: &LastRing) -> Option<Problem> {
    let members = &last.published.as_ref()?.document().members;
    let service = &ring.spec.as_ref().ok()?.service.name;
    let serves = members.iter().any(|member| member.is_ready() && member.weight > 0);
    (!serves).then(|| Problem::NoReadyMembers(service.clone()))
}

fn ready_condition(figures: &HashRingStatus, problem: Option<&Problem>, now: Timestamp) -> Condition {
    let (reason, message) = match problem {
        Some(problem) => (problem.reason(), problem.to_string()),
        None => {
            let HashRingStatus { ready_members, members, .. } = figures;
            ("Published", format!("{ready_members} of {members} members are ready"))
        }
    };
    condition(figures, READY, problem.is_none(), reason, message, now)
}

/// `figures` still has the stored conditions.
fn condition(
    figures: &HashRingStatus,
    type_: &str,
    holds: bool,
    reason: &str,
    message: String,
    now: Timestamp,
) -> Condition {
    let status = if holds { "True" } else { "False" };
    let unchanged = figures.condition(type_).filter(|old| old.status == status);
    Condition {
        type_: type_.to_owned(),
        status: status.to_owned(),
        reason: reason.to_owned(),
        message,
        observed_generation: figures.observed_generation,
        last_transition_time: unchanged.map_or(Time(now), |old| old.last_transition_time.clone()),
    }
}
