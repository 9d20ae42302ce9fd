//! Keeps a ring's ConfigMap true to its plan.

use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use ringward_kube::seal::{NAMESPACE_ANNOTATION, SEAL_ANNOTATION, Sealed};
use ringward_ring::{CONFIG_MAP_KEY, config_map_name};

use super::events::after_write;
use super::input::{Cluster, Input, Now};
use super::last_ring::{LastRing, Published, Resumed};
use super::output::{Call, Event, Output, Progress, Request};
use super::pace::Pacer;
use super::plan::{Findings, Planning};
use super::remote::Remote;
use crate::api_error::ApiError;
use crate::objects::{Ring, RingConfigMap};

/// Renewals of the Lease wake nobody, so one that is needed is looked for this often.
const RENEWAL_POLL: Duration = Duration::from_millis(100);

pub(super) struct Publisher {
    pub config_map: Remote<ConfigMap, RingConfigMap>,
    pub last: LastRing,
    /// What the plan behind the published ring found; `None` if a new plan is needed in any case.
    pub findings: Option<Findings>,
    planning: Planning,
    pacer: Pacer,
    /// Changes since the last plan.
    changes: usize,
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
            planning: Planning::new(ring),
            pacer: Pacer::default(),
            changes: 0,
            write: None,
        }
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
        self.last.published = write.next.or(self.last.published.take());
        self.last.adopting = false;
        self.findings = Some(write.findings);
        self.pacer.wrote(write.changes, now.steady);
        out.events.append(&mut write.events);
    }

    pub fn step(&mut self, input: &Input, cluster: &dyn Cluster, out: &mut Output) -> Progress {
        let (ring, now) = (&input.stored.ring, input.now);
        let Some(found) = self.config_map.read(&config_map_name(&ring.name), now, out) else {
            return Progress::Busy;
        };
        let found = found.as_ref();
        match self.last.resume(input, cluster, found) {
            Ok(Resumed::Unchanged) => {}
            Ok(Resumed::Changed) => self.findings = None,
            Ok(Resumed::Unconfirmed) => {
                out.wake_after(RENEWAL_POLL);
                return Progress::Busy;
            }
            Err(conflict) => {
                self.findings = None;
                self.config_map.up_to_date();
                return Progress::Blocked(conflict);
            }
        }

        if let Some(findings) = &self.findings {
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
        self.plan_and_write(input, cluster, found, out)
    }

    fn plan_and_write(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        found: Option<&RingConfigMap>,
        out: &mut Output,
    ) -> Progress {
        let (ring, now) = (&input.stored.ring, input.now);
        let changes = std::mem::take(&mut self.changes);
        let (findings, next) = self.planning.plan(input, cluster, &self.last, found);
        out.planned = true;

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
