//! From the spec, the cluster and the last ring to the next ring.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use ringward_ring::FullDocument;
use ringward_ring::balance::Balancer;

use super::handover::{Handing, Unfinished};
use super::input::{Cluster, Input, Now, Observation, SliceLag, TOLERATED_LAG};
use super::last_ring::{LastRing, Published, salvage};
use super::members::{Roster, is_behind};
use super::output::Output;
use crate::hashring::TWO_KEY_SETTINGS;
use crate::objects::{Ring, RingConfigMap};
use crate::planner::{Observed, Planner};
use crate::problem::Problem;

/// What a plan found, apart from the ring itself.
#[derive(Default)]
pub(super) struct Findings {
    /// The `metadata.generation` of the HashRing that it was made from.
    pub spec_generation: Option<i64>,
    pub problem: Option<Problem>,
    pub waiting: usize,
    pub warnings: Vec<String>,
    /// When a hold or a wait runs out.
    next_deadline: Option<Timestamp>,
    /// When slices that lag are no longer waited for.
    lag_deadline: Option<Instant>,
}

impl Findings {
    /// Whether time alone calls for a new plan. If not, there will be a step when it does.
    pub fn have_expired(&self, now: Now, out: &mut Output) -> bool {
        let wait = self.next_deadline.map(|at| now.wall.duration_until(at).try_into().unwrap_or_default());
        let deadline = wait.map(|wait: Duration| now.steady + wait);
        deadline.into_iter().chain(self.lag_deadline).any(|at| out.is_due(at, now))
    }
}

/// The next ring cannot be worked out without a fresh list of the Leases.
pub(super) struct NeedsAllLeases;

/// What a plan builds on.
#[derive(Clone, Copy)]
pub(super) struct Basis<'a> {
    pub known: &'a LastRing,
    /// What the next ring is written over.
    pub found: Option<&'a RingConfigMap>,
    pub roster: &'a Roster,
    pub balancer: &'a Balancer,
    /// The roster's Leases were listed after `found` was read.
    pub has_all_leases: bool,
    /// Every member has a Lease, and the right to write it.
    pub leases_are_ready: bool,
}

pub(super) struct Planning {
    planner: Planner,
    /// Until when the slices that lag now are waited for.
    lag_deadline: Option<Instant>,
}

impl Planning {
    pub fn new(ring: &Ring) -> Self {
        Self { planner: Planner::new(&ring.name), lag_deadline: None }
    }

    /// Returns a ring only if it is a new one.
    pub fn plan(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        basis: Basis<'_>,
    ) -> Result<(Findings, Option<Published>), NeedsAllLeases> {
        let (ring, now) = (&input.stored.ring, input.now.wall);
        let mut findings = Findings { spec_generation: ring.generation, ..Findings::default() };
        let planned = self.next_ring(input, cluster, basis, &mut findings).unwrap_or_else(|problem| {
            findings.problem = Some(problem);
            None
        });
        let handing = Handing {
            ring,
            last: basis.known,
            is_trusted: basis.known.stored_in(basis.found, ring).is_some(),
            pods: &basis.roster.pods,
            has_all_leases: basis.has_all_leases,
            now,
        };
        // Releases must go on while no new ring can be made.
        let may_change =
            |last: &&FullDocument| last.exclusive.is_some() || is_behind(last, &basis.roster.pods);
        let unchanged = || basis.known.full().filter(may_change).cloned();
        for planned in planned.into_iter().chain(std::iter::once_with(unchanged).flatten()) {
            match handing.finish(planned) {
                Ok(next) => {
                    if next.is_provisional {
                        findings.next_deadline = Some(now);
                    }
                    return Ok((findings, next.ring));
                }
                Err(Unfinished::NeedsAllLeases) => return Err(NeedsAllLeases),
                Err(Unfinished::TooLarge(error)) => findings.problem = Some(error.into()),
            }
        }
        Ok((findings, None))
    }

    /// Returns a ring only if it is a new one. It has no holders and no marks.
    fn next_ring(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        basis: Basis<'_>,
        findings: &mut Findings,
    ) -> Result<Option<FullDocument>, Problem> {
        let (ring, now, Basis { known, found, .. }) = (&input.stored.ring, input.now.wall, basis);
        let mut spec = ring.spec.clone().map_err(Problem::InvalidSpec)?;
        if spec.has_two_key_settings() {
            return Err(Problem::InvalidSpec(TWO_KEY_SETTINGS.into()));
        }
        if let Some(exclusive) = &spec.exclusive {
            exclusive.validate(&spec.settings, &spec.routing)?;
            if must_postpone_exclusive(input, basis) {
                Arc::make_mut(&mut spec).exclusive = None;
            }
        }
        let missing = known.missing_generation(ring);
        let published = known.full();
        let salvaged = found.filter(|_| published.is_none()).and_then(|found| salvage(found, ring, now));
        let last = published.or(salvaged.as_ref());

        let observation =
            cluster.observe(&spec.service, last.map_or(&[], |last| &last.document.members), now);
        let mut observed = match self.wait_for_slices(observation, input, findings) {
            Ok(observed) => observed,
            // A ring's very first version may be empty, so that its routers, and their pods, can start.
            Err(problem) if last.is_none() && missing.is_none() => {
                findings.problem = Some(problem);
                Observed::default()
            }
            Err(problem) => return Err(problem),
        };

        if spec.exclusive.is_some() {
            observed.revoked = basis.roster.revoked(&ring.name);
        }

        let (mut plan, too_large) =
            self.planner.plan_what_fits(&spec, &observed, last, basis.balancer, now)?;
        findings.problem = findings.problem.take().or(too_large.map(Problem::from));
        findings.waiting = plan.waiting;
        findings.warnings.append(&mut plan.warnings);
        findings.next_deadline = findings.next_deadline.into_iter().chain(plan.next_deadline).min();

        let mut next = plan.into_full_document();
        if missing.is_some() || salvaged.is_some() {
            next.document.generation = missing.unwrap_or(0).saturating_add(1);
        } else if last.is_some_and(|last| last.document.generation == next.document.generation) {
            return Ok(None);
        }
        Ok(Some(next))
    }

    /// Slices that lack the Service's port get a few seconds to catch up, and are then taken as they are.
    fn wait_for_slices(
        &mut self,
        observation: Result<Observation, Problem>,
        input: &Input,
        findings: &mut Findings,
    ) -> Result<Observed, Problem> {
        let (deadline, now) = (self.lag_deadline.take(), input.now.steady);
        let Observation { mut observed, filled_at, lag, warnings, .. } = observation?;
        findings.next_deadline = filled_at;
        if let Some(lag) = lag {
            // If the status names the fault already, an earlier leader has done the waiting.
            let stated = input.stored.ring.status.ready().map(|ready| &ready.message);
            let is_known = matches!(&lag, SliceLag::Total(problem) if stated == Some(&problem.to_string()));
            let deadline = deadline.unwrap_or(if is_known { now } else { now + TOLERATED_LAG });
            self.lag_deadline = Some(deadline);
            if now < deadline {
                observed.incomplete = true;
                findings.lag_deadline = Some(deadline);
                return Ok(observed);
            }
            if let SliceLag::Total(problem) = lag {
                return Err(problem);
            }
        }
        findings.warnings = warnings;
        Ok(observed)
    }
}

/// A sidecar serves no key of an exclusive ring until it has written its Lease. So a ring that is serving turns
/// exclusive only when they all can.
fn must_postpone_exclusive(input: &Input, Basis { known, found, leases_are_ready, .. }: Basis<'_>) -> bool {
    let is_exclusive = known.full().is_some_and(|last| last.exclusive.is_some());
    let is_serving = known.stored_in(found, &input.stored.ring).is_some();
    !is_exclusive && (input.watches.leases_withheld || (is_serving && !leases_are_ready))
}
