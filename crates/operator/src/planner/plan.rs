//! The planner: membership, then the document that fits.

use std::borrow::Cow;

use jiff::Timestamp;
use ringward_ring::balance::Balancer;
use ringward_ring::{Document, Error, Exclusive, FullDocument, Handover, Member, Rebalance, Routing};

use super::fit::{Fallbacks, Fitter, is_too_large, with_sections_of};
use super::membership::{Membership, Memory, Rules};
use super::observed::Observed;
use crate::hashring::HashRingSpec;

/// Plans one ring.
///
/// All that must survive a restart is in the ring document. A planner itself remembers only which pods
/// are stopping and since when each new pod has been settling; a new one starts those waits again. The
/// same goes for the holds of a ring that is too large to carry their deadlines.
#[derive(Clone, Debug)]
pub struct Planner {
    ring: String,
    memory: Memory,
}

/// What should be published now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The ring; equal to the last one, generation and all, if nothing has changed.
    pub document: Document,
    /// The ring's `routing` section.
    pub routing: Routing,
    /// The ring's `exclusive` section. The operator adds which pods hold and release slots, which is no part of a plan.
    pub exclusive: Option<Exclusive>,
    /// The ring's `rebalance` section.
    pub rebalance: Option<Rebalance>,
    /// The one that was removed, while the table returns to even counts.
    pub evening_out: Option<Rebalance>,
    /// When a hold or a wait runs out, and the ring should be planned again.
    pub next_deadline: Option<Timestamp>,
    /// How many pods serve but have yet to settle.
    pub waiting: usize,
    /// Input that was ignored, each with how to fix it.
    pub warnings: Vec<String>,
}

impl Plan {
    /// The ring with its sections, as it is published.
    pub fn into_full_document(self) -> FullDocument {
        let mut ring = FullDocument::from(self.document).with_routing(self.routing);
        (ring.exclusive, ring.rebalance, ring.evening_out) =
            (self.exclusive, self.rebalance, self.evening_out);
        ring
    }
}

impl Planner {
    /// A planner for the ring of this name.
    pub fn new(ring: impl Into<String>) -> Self {
        Self { ring: ring.into(), memory: Memory::default() }
    }

    /// The ring that follows `last`. Fails if the settings are wrong or the ring would pass a limit.
    ///
    /// It takes `last` to have the spec's sections. To see a change of those, use [`plan_full`](Self::plan_full).
    pub fn plan(
        &mut self,
        spec: &HashRingSpec,
        observed: &Observed,
        last: Option<&Document>,
        now: Timestamp,
    ) -> Result<Plan, Error> {
        let last = last.map(|last| with_sections(last.clone(), spec));
        self.plan_full(spec, observed, last.as_ref(), now)
    }

    /// Like [`plan`](Self::plan), from the last ring with its sections.
    pub fn plan_full(
        &mut self,
        spec: &HashRingSpec,
        observed: &Observed,
        last: Option<&FullDocument>,
        now: Timestamp,
    ) -> Result<Plan, Error> {
        self.plan_balanced(spec, observed, last, &Balancer::default(), now)
    }

    /// Like [`plan_full`](Self::plan_full), with the moves of the balancer's last round and what it knows of the load.
    pub fn plan_balanced(
        &mut self,
        spec: &HashRingSpec,
        observed: &Observed,
        last: Option<&FullDocument>,
        balancer: &Balancer,
        now: Timestamp,
    ) -> Result<Plan, Error> {
        match self.plan_what_fits(spec, observed, last, balancer, now)? {
            (plan, None) => Ok(plan),
            (_, Some(too_large)) => Err(too_large),
        }
    }

    /// Like [`plan_balanced`](Self::plan_balanced), but a ring that was published goes on following its pods even if what is
    /// wanted would pass a limit. That error then comes beside the plan.
    pub(crate) fn plan_what_fits(
        &mut self,
        spec: &HashRingSpec,
        observed: &Observed,
        last: Option<&FullDocument>,
        balancer: &Balancer,
        now: Timestamp,
    ) -> Result<(Plan, Option<Error>), Error> {
        spec.settings.validate()?;
        spec.routing.validate(&spec.settings)?;
        let last = last.map(without_handover);
        let last = last.as_deref();
        let last_members = last.map_or(&[][..], |last| &last.document.members);
        let Membership { members, waiting, next_deadline, mut warnings } =
            Rules { spec, observed, now }.apply(last_members, &mut self.memory);
        let may_return = |member: &Member| observed.may_return(member);
        let fitter = Fitter { last, balancer, now, may_return: &may_return };

        let wanted = Document::new(&self.ring, spec.settings.clone(), members.clone());
        let outcome = fitter.fit(with_sections(wanted, spec), &mut warnings);
        let (FullDocument { document, routing, exclusive, rebalance, evening_out, .. }, too_large) =
            match last.filter(|_| is_too_large(&outcome)) {
                Some(last) => match self.fall_back(&fitter, members, last) {
                    Some(ring) => (ring, outcome.err()),
                    None => (outcome?, None),
                },
                None => (outcome?, None),
            };
        Ok((
            Plan { document, routing, exclusive, rebalance, evening_out, next_deadline, waiting, warnings },
            too_large,
        ))
    }

    /// Keeps the last settings and the last sections, which are known to fit and to agree with each other.
    fn fall_back(
        &self,
        fitter: &Fitter<'_>,
        wanted: Vec<Member>,
        last: &FullDocument,
    ) -> Option<FullDocument> {
        // Moves by load take room too.
        let fitter = Fitter { balancer: &Balancer::default(), ..*fitter };
        let ring_of = |members| {
            let document = Document::new(&self.ring, last.document.settings.clone(), members);
            with_sections_of(document, last)
        };
        let fallbacks = Fallbacks::new(wanted, &last.document.members);
        let mut with_room = fallbacks.with_fewer_joining();
        with_room
            .find_map(|members| fitter.fit(ring_of(members), &mut Vec::new()).ok())
            .or_else(|| fitter.squeeze(ring_of(fallbacks.with_the_same_placement())).ok())
            .or_else(|| fitter.squeeze(ring_of(fallbacks.without_held())).ok())
    }
}

fn with_sections(document: Document, spec: &HashRingSpec) -> FullDocument {
    FullDocument::from(document)
        .with_routing(spec.routing.clone())
        .with_exclusive(spec.exclusive.clone())
        .with_rebalance(spec.rebalance.clone())
}

fn without_handover(ring: &FullDocument) -> Cow<'_, FullDocument> {
    let mut ring = Cow::Borrowed(ring);
    if !ring.handover.is_empty() {
        ring.to_mut().handover = Handover::default();
    }
    ring
}
