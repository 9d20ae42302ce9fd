//! Decides when a change of status gets its Events.
//!
//! A HashRing and its Service are applied, changed and deleted one after the other, in any order, and each reaches
//! the operator by its own watch. So they often disagree for a moment. The status says so at once, but an Event
//! stays on view for an hour, so it is made only if the disagreement lasts.

use std::time::{Duration, Instant};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;

use super::events::after_status;
use super::input::Now;
use super::output::Output;
use crate::hashring::{HashRingStatus, READY};
use crate::problem::Problem;

/// Long enough for one `kubectl apply` of many objects, and short enough to show a typo while its author watches.
const SERVICE_GRACE: Duration = Duration::from_secs(10);

/// The reasons of `Ready` that a change to the Service or its EndpointSlices would end.
const SERVICE_REASONS: [&str; 5] =
    ["ServiceNotFound", "ServiceHasNoEndpoints", "PortNotFound", "PortAmbiguous", "EndpointsPending"];

#[derive(Default)]
pub(super) struct Announcer {
    /// The last status that Events were made for. They do not wait for the write, which may be failing.
    announced: Option<HashRingStatus>,
    /// The current reason, if it is one of [`SERVICE_REASONS`], and when its grace ends.
    grace: Option<(String, Instant)>,
}

impl Announcer {
    /// `problem` is the cause of the `Ready` condition of `status`.
    pub fn step(
        &mut self,
        stored: &HashRingStatus,
        status: &HashRingStatus,
        problem: Option<&Problem>,
        now: Now,
        out: &mut Output,
    ) {
        // The last leader may have stopped during the grace. A second warning is better than none.
        let old = self
            .announced
            .take()
            .unwrap_or_else(|| with_ready(stored, stored.ready().filter(|ready| !is_about_service(ready))));
        let is_early = self.is_within_grace(status.ready(), now, out);
        let new = with_ready(status, if is_early { old.ready() } else { status.ready() });
        out.events.extend(after_status(&old, &new, problem));
        self.announced = Some(new);
    }

    fn is_within_grace(&mut self, ready: Option<&Condition>, now: Now, out: &mut Output) -> bool {
        let last = self.grace.take();
        self.grace = ready.filter(|ready| is_about_service(ready)).map(|ready| {
            let ongoing = last.filter(|(reason, _)| *reason == ready.reason);
            ongoing.unwrap_or_else(|| (ready.reason.clone(), now.steady + SERVICE_GRACE))
        });
        self.grace.as_ref().is_some_and(|(_, end)| !out.is_due(*end, now))
    }
}

fn is_about_service(ready: &Condition) -> bool {
    SERVICE_REASONS.contains(&ready.reason.as_str())
}

fn with_ready(status: &HashRingStatus, ready: Option<&Condition>) -> HashRingStatus {
    let mut status = status.clone();
    status.conditions.retain(|condition| condition.type_ != READY);
    status.conditions.extend(ready.cloned());
    status
}
