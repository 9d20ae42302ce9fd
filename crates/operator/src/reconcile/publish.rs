//! Plans the next ring and writes it to the ConfigMap, if that differs.

use std::time::Instant;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ConfigMap;
use ringward_ring::{CONFIG_MAP_KEY, config_map_name};

use super::resume::Published;
use super::{Setback, Worker};
use crate::cache::{Namespace, RingMap};
use crate::planner::Observed;
use crate::problem::Problem;
use crate::seal::{SEAL_ANNOTATION, Sealed};

/// What a plan found, apart from the ring itself.
#[derive(Default)]
pub(super) struct Findings {
    pub problem: Option<Problem>,
    pub waiting: usize,
    pub warnings: Vec<String>,
    pub next_deadline: Option<Timestamp>,
}

impl Worker {
    pub(super) async fn publish(&mut self, found: Option<RingMap>) -> Result<(), Setback> {
        let name = config_map_name(&self.ring.name);
        if let Some(foreign) = found.as_ref().filter(|map| !self.owns(map)) {
            self.findings = None;
            return Err(Setback::Problem(match foreign.sealed {
                Some(_) => Problem::foreign_ring(&self.ring.namespace, &self.ring.name, &self.ring.uid),
                None => Problem::NameConflict { kind: "ConfigMap", name },
            }));
        }
        self.config_map_uid = found.as_ref().and_then(|map| map.meta.uid.clone());
        self.catch_up(found.as_ref())?;

        let now = Timestamp::now();
        let (namespace, ring) = (&self.ring.namespace, &self.ring.name);
        let changes = self.cache.with(namespace, |cache| std::mem::take(&mut cache.inbox(ring).changes));
        // Taken, so that a failed write leads to a new plan.
        let (findings, next) = match self.findings.take() {
            Some(last) if changes == 0 && last.next_deadline.is_none_or(|at| at > now) => (last, None),
            _ => self.plan(found.as_ref(), now),
        };

        if let Some(wanted) = next.as_ref().or(self.published.as_ref()) {
            let config_map = self.config_map(&name, found.as_ref(), &wanted.sealed);
            if let Some(config_map) = config_map {
                self.config_map_uid = self.write(config_map, found.as_ref()).await?;
                self.pacer.wrote(changes);
                self.announce(found.as_ref(), next.as_ref());
            }
        }
        if next.is_some() {
            self.published = next;
        }
        self.findings = Some(findings);
        Ok(())
    }

    /// Returns a ring only if it is a new one.
    fn plan(&mut self, found: Option<&RingMap>, now: Timestamp) -> (Findings, Option<Published>) {
        let began = Instant::now();
        let mut findings = Findings::default();
        let next = self.next_ring(found, now, &mut findings).unwrap_or_else(|problem| {
            findings.problem = Some(problem);
            None
        });
        self.tools.metrics.time_plan(began.elapsed());
        (findings, next)
    }

    fn next_ring(
        &mut self,
        found: Option<&RingMap>,
        now: Timestamp,
        findings: &mut Findings,
    ) -> Result<Option<Published>, Problem> {
        let spec = self.ring.spec.clone().map_err(Problem::InvalidSpec)?;
        let missing = self.missing_generation();
        let salvaged = if self.published.is_none() { self.salvage(found, now) } else { None };
        let last = self.published.as_ref().map(|published| &published.document).or(salvaged.as_ref());
        let members = last.map_or(&[][..], |last| &last.members);

        let observe = |cache: &mut Namespace| cache.observe(&self.ring.name, &spec.service, members, now);
        let observed = match self.cache.with(&self.ring.namespace, observe) {
            Ok(observation) => {
                findings.warnings = observation.warnings;
                findings.next_deadline = observation.complete_at;
                observation.observed
            }
            // A ring's very first version may be empty, so that its routers, and their pods, can start.
            Err(problem) if last.is_none() && missing.is_none() => {
                findings.problem = Some(problem);
                Observed::default()
            }
            Err(problem) => return Err(problem),
        };

        let mut plan = self.planner.plan(&spec, &observed, last, now)?;
        findings.waiting = plan.waiting;
        findings.warnings.append(&mut plan.warnings);
        findings.next_deadline = findings.next_deadline.into_iter().chain(plan.next_deadline).min();

        let mut document = plan.document;
        if missing.is_some() || salvaged.is_some() {
            document.generation = missing.unwrap_or(0).saturating_add(1);
        } else if last.is_some_and(|last| last.generation == document.generation) {
            return Ok(None);
        }
        let text = document.to_config_map_json()?.into();
        let sealed = Sealed { ring_uid: self.ring.uid.clone(), generation: document.generation, text };
        Ok(Some(Published::new(document, sealed)))
    }

    /// The ConfigMap to write; `None` if `found` is already that.
    fn config_map(&self, name: &str, found: Option<&RingMap>, sealed: &Sealed) -> Option<ConfigMap> {
        let mut metadata = self.ring.claim(name, found.map(|map| &map.meta));
        let is_intact = |map: &RingMap| {
            map.sealed.as_ref() == Some(sealed)
                && map.meta == metadata
                && !map.has_other_keys
                && !map.immutable
        };
        if found.is_some_and(is_intact) {
            return None;
        }
        metadata.annotations.get_or_insert_default().insert(SEAL_ANNOTATION.to_owned(), sealed.annotation());
        let data = [(CONFIG_MAP_KEY.to_owned(), sealed.text.to_string())].into();
        Some(ConfigMap { metadata, data: Some(data), ..ConfigMap::default() })
    }

    async fn write(&self, mut map: ConfigMap, found: Option<&RingMap>) -> Result<Option<String>, Setback> {
        // Immutability cannot be taken back.
        if found.is_some_and(|found| found.immutable) {
            self.delete(&map).await?;
            (map.metadata.uid, map.metadata.resource_version) = (None, None);
        }
        self.save::<RingMap>(&map).await
    }
}
