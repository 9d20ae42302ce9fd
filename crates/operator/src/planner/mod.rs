//! Observed pods, the last ring and the time in; the next ring out. No I/O and no clock.

mod membership;
mod observed;

use jiff::Timestamp;
use ringward_ring::{Document, Error, ErrorKind, evolve};

use self::membership::{Memory, Rules};
pub use self::observed::{Endpoint, Observed, Pod, Workload};
use crate::hashring::HashRingSpec;

pub(crate) const WEIGHT_ANNOTATION: &str = "ringward.dev/weight";

/// Plans one ring.
///
/// All that must survive a restart is in the ring document. A planner itself remembers only which pods
/// are stopping and since when each new pod has been settling; a new one starts those waits again.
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
    /// When a hold or a wait runs out, and the ring should be planned again.
    pub next_deadline: Option<Timestamp>,
    /// How many pods serve but have yet to settle.
    pub waiting: usize,
    /// Input that was ignored, each with its cure.
    pub warnings: Vec<String>,
}

impl Planner {
    /// A planner for the ring of this name.
    pub fn new(ring: impl Into<String>) -> Self {
        Self { ring: ring.into(), memory: Memory::default() }
    }

    /// The ring that follows `last`. Fails if the settings are wrong or the ring would pass a limit.
    pub fn plan(
        &mut self,
        spec: &HashRingSpec,
        observed: &Observed,
        last: Option<&Document>,
        now: Timestamp,
    ) -> Result<Plan, Error> {
        spec.settings.validate()?;
        let members = last.map_or(&[][..], |last| &last.members);
        let mut next = Rules { spec, observed, now }.apply(members, &mut self.memory);
        let wanted = Document::new(&self.ring, spec.settings.clone(), next.members);
        let document = evolve_or_drop_trial(wanted, last, now, &mut next.warnings)?;
        Ok(Plan {
            document,
            next_deadline: next.next_deadline,
            waiting: next.waiting,
            warnings: next.warnings,
        })
    }
}

/// A trial at percent 0 routes nothing, so it gives way rather than stop the ring from following its pods.
fn evolve_or_drop_trial(
    mut wanted: Document,
    last: Option<&Document>,
    now: Timestamp,
    warnings: &mut Vec<String>,
) -> Result<Document, Error> {
    if wanted.settings.trial.as_ref().is_none_or(|trial| trial.percent > 0) {
        return evolve(wanted, last, now);
    }
    let with_trial = evolve(wanted.clone(), last, now);
    match with_trial.and_then(|document| document.to_config_map_json().map(|_| document)) {
        Err(error) if error.kind() == ErrorKind::TooLarge => {
            warnings.insert(0, format!("spec.trial is left out: {error}"));
            wanted.settings.trial = None;
            evolve(wanted, last, now)
        }
        outcome => outcome,
    }
}

/// The pinned keys that are placed as usual, for want of their member.
pub(crate) fn unplaced_pins(document: &Document) -> Vec<String> {
    if document.settings.pins.is_empty() {
        return Vec::new();
    }
    let names: std::collections::HashSet<_> = document.members.iter().map(|member| &member.name).collect();
    let unplaced = document.settings.pins.iter().filter(|(_, member)| !names.contains(member));
    unplaced.map(|(key, _)| key.clone()).collect()
}
