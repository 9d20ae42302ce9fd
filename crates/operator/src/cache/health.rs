//! Which of a scope's watches work.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::problem::Problem;
use crate::reconcile::Watches;

#[derive(Default)]
pub(crate) struct Health {
    /// By the plural name of the kind.
    kinds: BTreeMap<String, Kind>,
    /// Since when a failing watch has been worth telling the rings of, and why it fails.
    reported: Option<(Instant, Problem)>,
}

#[derive(Default)]
struct Kind {
    listed: bool,
    failure: Option<Failure>,
    withheld: bool,
}

pub(super) struct Failure {
    pub problem: Problem,
    /// The API server refused, rather than being away.
    pub answered: bool,
}

/// The methods that change it return whether the rings need to know.
impl Health {
    pub fn is_listed(&self) -> bool {
        !self.kinds.is_empty() && self.kinds.values().all(|kind| kind.listed)
    }

    pub fn is_failing(&self) -> bool {
        self.kinds.values().any(|kind| kind.failure.is_some())
    }

    pub fn is_readable(&self) -> bool {
        self.is_listed() && !self.is_failing()
    }

    pub fn watches(&self) -> Watches {
        let leases_withheld = self.kinds.values().any(|kind| kind.withheld);
        Watches { listed: self.is_listed(), failing: self.reported.clone(), leases_withheld }
    }

    pub(super) fn expect(&mut self, plural: &str) -> bool {
        self.kind(plural);
        false
    }

    pub(super) fn listed(&mut self, plural: &str) -> bool {
        self.settle(plural, false)
    }

    /// An optional kind may not be read. That holds up no ring, and is no failure.
    pub(super) fn withheld(&mut self, plural: &str, now: Instant) -> bool {
        self.settle(plural, true) | self.set_failure(plural, None, now)
    }

    fn settle(&mut self, plural: &str, withheld: bool) -> bool {
        let kind = self.kind(plural);
        let changed = !kind.listed || kind.withheld != withheld;
        (kind.listed, kind.withheld) = (true, withheld);
        changed && self.is_listed()
    }

    /// `None` if the watch works.
    pub(super) fn set_failure(&mut self, plural: &str, failure: Option<Failure>, now: Instant) -> bool {
        self.kind(plural).failure = failure;
        // While the API server is away no status can be written, and on its return the rings come first.
        let is_there = self.kinds.values().any(|kind| kind.failure.as_ref().is_none_or(|it| it.answered));
        let first = self.kinds.values().find_map(|kind| kind.failure.as_ref()).filter(|_| is_there);
        // The first cause stays: one that differs in its details would rewrite every status at every try.
        let changed = self.reported.is_some() != first.is_some();
        if changed {
            self.reported = first.map(|failure| (now, failure.problem.clone()));
        }
        changed
    }

    fn kind(&mut self, plural: &str) -> &mut Kind {
        self.kinds.entry(plural.to_owned()).or_default()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_failing_watch_is_reported_only_for_the_time_that_the_api_server_is_there() {
        let (mut health, start) = (Health::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut set = |plural: &str, answered: Option<bool>, seconds| {
            let problem = Problem::WatchFailed { plural: plural.into(), why: String::new(), fix: "" };
            health.set_failure(plural, answered.map(|answered| Failure { problem, answered }), at(seconds));
            health.watches().failing.map(|(since, _)| since)
        };
        assert_eq!(set("pods", None, 0), None);
        assert_eq!(set("services", Some(false), 1), Some(at(1)));
        assert_eq!(set("services", Some(false), 2), Some(at(1)));
        assert_eq!(set("pods", Some(false), 3), None, "an outage");
        assert_eq!(set("pods", Some(true), 60), Some(at(60)));
        assert_eq!(set("pods", None, 61), Some(at(60)));
        assert_eq!(set("services", None, 62), None);
    }
}
