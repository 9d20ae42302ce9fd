//! A HashRing's status, and the Events that mark a change of it.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use serde_json::Value;

use super::Worker;
use crate::api::ApiError;
use crate::cache::Ring;
use crate::hashring::{HashRingStatus, READY};
use crate::planner::unplaced_pins;
use crate::problem::Problem;

/// Keeps the status small when thousands of pods have the same fault.
const WARNINGS_SHOWN: usize = 10;

impl Worker {
    /// `problem` is what stopped a write, if anything did.
    pub(super) async fn write_status(&self, problem: Option<&Problem>) -> Result<(), ApiError> {
        let Ring { namespace, name, version, status: old, .. } = &self.ring;
        let mut status = self.figures();
        let problem = problem.or(self.findings.as_ref().and_then(|findings| findings.problem.as_ref()));
        let problem = problem.cloned().or_else(|| self.nobody_serves());
        status.conditions = vec![self.ready_condition(&status, problem.as_ref())];
        self.tools.metrics.show_ring(namespace, name, &status);
        if status == *old {
            return Ok(());
        }
        let version = self.tools.requests.save_status(namespace, name, version, as_patch(&status)).await?;
        let saved = Ring { version: version.clone(), status: status.clone(), ..self.ring.clone() };
        self.cache.with(namespace, |cache| cache.wrote(name, &version, saved));
        self.announce_status(old, &status, problem.as_ref());
        Ok(())
    }

    fn figures(&self) -> HashRingStatus {
        let count = |count: usize| count.try_into().unwrap_or(u32::MAX);
        let mut status = self.ring.status.clone();
        status.observed_generation = self.ring.generation;
        if let Some(findings) = &self.findings {
            status.waiting_pods = count(findings.waiting);
            status.warnings = findings.warnings.iter().take(WARNINGS_SHOWN).cloned().collect();
        }
        if let Some(published) = self.published.as_ref().filter(|_| self.missing_generation().is_none()) {
            let members = &published.document.members;
            status.members = count(members.len());
            status.ready_members = count(members.iter().filter(|member| member.is_ready()).count());
            status.generation = Some(published.sealed.generation);
            status.digest = Some(published.digest.clone());
            status.unplaced_pins = unplaced_pins(&published.document);
        }
        status
    }

    fn nobody_serves(&self) -> Option<Problem> {
        let members = &self.published.as_ref()?.document.members;
        let service = &self.ring.spec.as_ref().ok()?.service.name;
        let serves = members.iter().any(|member| member.is_ready() && member.weight > 0);
        (!serves).then(|| Problem::NoReadyMembers(service.clone()))
    }

    fn ready_condition(&self, figures: &HashRingStatus, problem: Option<&Problem>) -> Condition {
        let (status, reason, message) = match problem {
            Some(problem) => ("False", problem.reason(), problem.to_string()),
            None => {
                let HashRingStatus { ready_members, members, .. } = figures;
                ("True", "Published", format!("{ready_members} of {members} members are ready"))
            }
        };
        let unchanged = self.ring.status.ready().filter(|old| old.status == status);
        Condition {
            type_: READY.to_owned(),
            status: status.to_owned(),
            reason: reason.to_owned(),
            message,
            observed_generation: self.ring.generation,
            last_transition_time: unchanged
                .map_or_else(|| Time(Timestamp::now()), |old| old.last_transition_time.clone()),
        }
    }

    fn announce_status(&self, old: &HashRingStatus, new: &HashRingStatus, problem: Option<&Problem>) {
        let (events, ring) = (&self.tools.events, self.ring.reference());
        let is_new = |ready: &&Condition| old.ready().is_none_or(|old| old.reason != ready.reason);
        if let Some(Condition { reason, message, .. }) = new.ready().filter(is_new) {
            match problem {
                // Every ring starts without pods.
                Some(Problem::EndpointsPending(_) | Problem::NoReadyMembers(_)) if !old.is_ready() => {
                    events.normal(&ring, reason, message.clone());
                }
                Some(_) => events.warning(&ring, reason, message.clone()),
                None => events.normal(&ring, reason, message.clone()),
            }
        }
        for warning in new.warnings.iter().filter(|warning| !old.warnings.contains(warning)) {
            events.warning(&ring, "InputIgnored", warning.clone());
        }
        // The keys themselves stay out of Events and logs.
        if new.unplaced_pins.len() > old.unplaced_pins.len() && new.members > 0 {
            let message = format!(
                "pins whose member is not in the ring: {}; see status.unplacedPins",
                new.unplaced_pins.len()
            );
            events.warning(&ring, "PinUnplaced", message);
        }
    }
}

/// A merge patch removes the fields that are null, which keeps empty lists out of sight.
fn as_patch(status: &HashRingStatus) -> Value {
    let mut patch = serde_json::json!(status);
    for field in patch.as_object_mut().into_iter().flat_map(|fields| fields.values_mut()) {
        if field.as_array().is_some_and(Vec::is_empty) {
            *field = Value::Null;
        }
    }
    patch
}
