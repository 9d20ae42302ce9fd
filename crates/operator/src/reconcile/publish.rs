//! Keeps a ring's ConfigMap true to its plan.

use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use ringward_kube::seal::{NAMESPACE_ANNOTATION, SEAL_ANNOTATION, Sealed};
use ringward_ring::{CONFIG_MAP_KEY, config_map_name};

use super::events::after_write;
use super::handover::newly_marked;
use super::input::{Cluster, Input, Now};
use super::last_ring::{LastRing, Published, Resumed};
use super::members::{Members, Urgency};
use super::output::{Call, Event, Output, Progress, Request};
use super::pace::Pacer;
use super::plan::{Basis, Findings, NeedsAllLeases, Planning};
use super::remote::Remote;
use super::rounds::{Rounds, rebalanced_slots};
use crate::api_error::ApiError;
use crate::objects::{Ring, RingConfigMap};

/// Renewals of the Lease wake nobody, so one that is needed is looked for this often.
const RENEWAL_POLL: Duration = Duration::from_millis(100);

pub(super) struct Publisher {
    pub config_map: Remote<ConfigMap, RingConfigMap>,
    pub last: LastRing,
    /// What the plan behind the published ring found; `None` if a new plan is needed in any case.
    pub findings: Option<Findings>,
    pub rounds: Rounds,
    planning: Planning,
    pacer: Pacer,
    /// Changes since the last plan.
    changes: usize,
    /// One of them has requests waiting for it.
    is_urgent: bool,
    write: Option<Write>,
}

/// What holds once the write that is under way has succeeded.
struct Write {
    /// `None` if the last ring is written again.
    next: Option<Published>,
    findings: Findings,
    events: Vec<Event>,
    changes: usize,
}

impl Publisher {
    pub fn new(ring: &Ring, seed: u64) -> Self {
        Self {
            config_map: Remote::new(Request::ConfigMap, seed),
            last: LastRing::default(),
            findings: None,
            rounds: Rounds::default(),
            planning: Planning::new(ring),
            pacer: Pacer::default(),
            changes: 0,
            is_urgent: false,
            write: None,
        }
    }

    /// For a replica that stops leading.
    pub fn pause(&mut self) {
        (self.findings, self.rounds) = (None, Rounds::default());
        self.config_map.pause();
    }

    pub fn note_changes(&mut self, changes: usize, now: Now) {
        if changes > 0 {
            self.changes += changes;
            self.pacer.changed(now.steady);
        }
    }

    pub fn answered(&mut self, answer: &Result<Option<RingConfigMap>, ApiError>, now: Now, out: &mut Output) {
        let succeeded = self.config_map.answered(answer, now);
        let Some(mut write) = self.write.take().filter(|_| succeeded) else { return };
        self.last.config_map_uid = answer.iter().flatten().find_map(|map| map.meta.uid.clone());
        if let Some(Published { full: next, .. }) = &write.next {
            out.counts.marked_slots = newly_marked(next);
            out.counts.rebalanced_slots = self.last.full().map_or(0, |last| rebalanced_slots(last, next));
            self.rounds.moved(out.counts.rebalanced_slots, now);
        }
        self.last.published = write.next.or(self.last.published.take());
        self.last.adopting = false;
        self.findings = Some(write.findings);
        self.pacer.wrote(write.changes, now.steady);
        out.events.append(&mut write.events);
    }

    /// The ConfigMap, once it may be written and the last ring has been found.
    pub fn resume(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        out: &mut Output,
    ) -> Result<Option<RingConfigMap>, Progress> {
        let name = config_map_name(&input.stored.ring.name);
        let found = self.config_map.read(&name, input.now, out).ok_or(Progress::Busy)?;
        match self.last.resume(input, cluster, found.as_ref()) {
            Ok(Resumed::Unchanged) => {}
            Ok(Resumed::Changed) => self.findings = None,
            Ok(Resumed::Unconfirmed) => {
                out.wake_after(RENEWAL_POLL);
                return Err(Progress::Busy);
            }
            Err(conflict) => {
                self.findings = None;
                self.config_map.up_to_date();
                return Err(Progress::Blocked(conflict));
            }
        }
        Ok(found)
    }

    pub fn note_urgency(&mut self, urgency: Urgency, now: Now) {
        self.note_changes(usize::from(urgency == Urgency::Soon), now);
        self.is_urgent |= urgency == Urgency::Now;
    }

    /// `found` comes from [`resume`](Self::resume).
    pub fn step(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        found: Option<&RingConfigMap>,
        members: &mut Members,
        out: &mut Output,
    ) -> Progress {
        let (ring, now) = (&input.stored.ring, input.now);
        if let Some(findings) = self.findings.as_ref().filter(|_| !self.is_urgent) {
            let is_current = self.changes == 0
                && findings.spec_generation == ring.generation
                && !findings.have_expired(now, out);
            if is_current && self.last.published.as_ref().is_none_or(|it| is_intact(found, ring, &it.sealed))
            {
                self.config_map.up_to_date();
                return Progress::Done;
            }
            // Done as far as the last plan goes, so that the status keeps up during a burst.
            if self.pacer.delay(now.steady).is_some_and(|until| !out.is_due(until, now)) {
                return Progress::Done;
            }
        }
        self.plan_and_write(input, cluster, found, members, out)
    }

    fn plan_and_write(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        found: Option<&RingConfigMap>,
        members: &mut Members,
        out: &mut Output,
    ) -> Progress {
        let (ring, now) = (&input.stored.ring, input.now);
        let changes = std::mem::take(&mut self.changes);
        let basis = Basis {
            known: &self.last,
            found,
            roster: &members.roster,
            balancer: &self.rounds.balancer,
            has_all_leases: members.census.is_fresh_for(found),
            leases_are_ready: members.are_ready,
        };
        (self.is_urgent, out.planned) = (false, true);
        let (findings, next) = match self.planning.plan(input, cluster, basis) {
            Ok(plan) => plan,
            Err(NeedsAllLeases) => {
                self.findings = None;
                members.census.ask(found, now, out);
                return Progress::Busy;
            }
        };
        members.census.is_not_needed();

        let wanted = next.as_ref().or(self.last.published.as_ref()).map(|wanted| &wanted.sealed);
        let Some(wanted) = wanted.filter(|wanted| !is_intact(found, ring, wanted)) else {
            if findings.have_expired(now, out) {
                out.wake_after(Duration::ZERO);
            }
            self.findings = Some(findings);
            self.config_map.up_to_date();
            return Progress::Done;
        };
        let config_map = config_map(found, ring, wanted);
        // Immutability cannot be taken back.
        let call = if found.is_some_and(|found| found.immutable) { Call::Recreate } else { Call::Save };
        self.config_map.send(call(config_map), now, out);
        let events = after_write(ring, &self.last, found, next.as_ref());
        // If the write fails, the next try is planned anew.
        (self.findings, self.write) = (None, Some(Write { next, findings, events, changes }));
        Progress::Busy
    }
}

fn is_intact(found: Option<&RingConfigMap>, ring: &Ring, sealed: &Sealed) -> bool {
    found.is_some_and(|map| {
        map.sealed.as_ref() == Some(sealed)
            && map.meta == ring.claim(&config_map_name(&ring.name), Some(&map.meta))
            && !map.has_other_keys
            && !map.immutable
    })
}

fn config_map(found: Option<&RingConfigMap>, ring: &Ring, sealed: &Sealed) -> ConfigMap {
    let mut metadata = ring.claim(&config_map_name(&ring.name), found.map(|map| &map.meta));
    metadata.annotations.get_or_insert_default().extend([
        (SEAL_ANNOTATION.to_owned(), sealed.annotation()),
        (NAMESPACE_ANNOTATION.to_owned(), ring.namespace.clone()),
    ]);
    let data = [(CONFIG_MAP_KEY.to_owned(), sealed.text.to_string())].into();
    ConfigMap { metadata, data: Some(data), ..ConfigMap::default() }
}
