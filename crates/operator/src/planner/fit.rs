//! Keeps a ring within its ConfigMap, with room left for whatever its pods do next.

use std::collections::HashMap;

use jiff::Timestamp;
use ringward_ring::balance::Balancer;
use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use ringward_ring::{Document, Error, ErrorKind, FullDocument, Mark, Member, State};

/// More than a member can grow by with no change of placement.
const MOST_GROWTH: usize = 64;
const POD_UID: &str = "00000000-0000-0000-0000-000000000000";
const LONGEST_IPV4: &str = "255.255.255.255:65535";
const LONGEST_IPV6: &str = "[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]:65535";

pub(super) struct Fitter<'a> {
    pub last: Option<&'a FullDocument>,
    pub balancer: &'a Balancer,
    pub now: Timestamp,
    /// Whether a member that leaves should have its slots reserved.
    pub may_return: &'a dyn Fn(&Member) -> bool,
}

impl Fitter<'_> {
    /// The ring that follows the last, less as much of what is optional as it takes. `evolve` gives up the
    /// history first. Then goes a trial that routes nothing, and then what only the operator reads.
    pub fn fit(&self, mut wanted: FullDocument, warnings: &mut Vec<String>) -> Result<FullDocument, Error> {
        if wanted.document.settings.trial.as_ref().is_some_and(|trial| trial.percent == 0) {
            match self.with_room(wanted.clone()) {
                Err(error) if error.kind() == ErrorKind::TooLarge => {
                    warnings.insert(0, format!("spec.trial is left out: {error}"));
                    wanted.document.settings.trial = None;
                }
                outcome => return outcome,
            }
        }
        self.shed_notes(wanted, Self::with_room)
    }

    /// Like [`fit`](Self::fit), and may use up the room that was left.
    pub fn squeeze(&self, wanted: FullDocument) -> Result<FullDocument, Error> {
        self.shed_notes(wanted, |fitter, wanted| fitter.evolve(wanted).map(|(next, _)| next))
    }

    /// The planner remembers these notes too, so dropping them matters only at a restart.
    fn shed_notes(
        &self,
        mut wanted: FullDocument,
        make: impl Fn(&Self, FullDocument) -> Result<FullDocument, Error>,
    ) -> Result<FullDocument, Error> {
        let sheds: [fn(&mut Member) -> bool; 2] =
            [|member| member.hold_until.take().is_some(), |member| member.workload.take().is_some()];
        let mut outcome = make(self, wanted.clone());
        for shed in sheds {
            if is_too_large(&outcome)
                && wanted.document.members.iter_mut().map(shed).filter(|had| *had).count() > 0
            {
                outcome = make(self, wanted.clone());
            }
        }
        outcome
    }

    fn with_room(&self, wanted: FullDocument) -> Result<FullDocument, Error> {
        let (next, bytes) = self.evolve(wanted)?;
        let growth = (next.document.members.len() + 1) * MOST_GROWTH;
        if next.exclusive.is_some() || bytes + growth > MAX_CONFIG_MAP_BYTES {
            let worst = at_its_largest(&next);
            // A ring that was published with less room may go on, as long as it does not grow.
            if self.last.is_none_or(|last| at_its_largest(last).to_json().len() < worst.to_json().len()) {
                worst.to_config_map_json()?;
            }
        }
        Ok(next)
    }

    fn evolve(&self, wanted: FullDocument) -> Result<(FullDocument, usize), Error> {
        let next = self.balancer.evolve(wanted, self.last, self.now, self.may_return)?;
        let bytes = next.to_config_map_json()?.len();
        Ok((next, bytes))
    }
}

/// `document`, with the sections that come from the spec as `ring` has them.
pub(super) fn with_sections_of(document: Document, ring: &FullDocument) -> FullDocument {
    FullDocument::from(document)
        .with_routing(ring.routing.clone())
        .with_exclusive(ring.exclusive.clone())
        .with_rebalance(ring.rebalance.clone())
}

pub(super) fn is_too_large<T>(outcome: &Result<T, Error>) -> bool {
    outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::TooLarge)
}

/// All of `ring` that is not optional, once every member has failed or moved to a longer address. In an
/// exclusive ring, every member has a pod that holds its slots and one that must release everything.
fn at_its_largest(ring: &FullDocument) -> FullDocument {
    let document = &ring.document;
    let enlarge = |member: &Member| {
        let longest = if member.address.starts_with('[') { LONGEST_IPV6 } else { LONGEST_IPV4 };
        let address = if member.address.len() < longest.len() { longest } else { &member.address };
        let (state, address) = (State::Unavailable, address.to_owned());
        Member { state, address, hold_until: None, workload: None, ..member.clone() }
    };
    let members = document.members.iter().map(enlarge).collect();
    let largest = Document::new(&document.name, document.settings.clone(), members);
    let largest = Document { generation: u64::MAX, published_at: Some(Timestamp::MAX), ..largest };
    let mut largest = with_sections_of(largest, ring);
    for Member { name, .. } in document.members.iter().filter(|_| ring.exclusive.is_some()) {
        let mut mark = Mark::new(name, POD_UID, u64::MAX, Timestamp::MAX, None);
        mark.terminating = true;
        largest.handover.holders.insert(name.clone(), POD_UID.to_owned());
        largest.handover.marks.push(mark);
    }
    largest
}

/// Lists of members to try, best first, when `wanted` does not fit. None changes a weight or a token.
pub(super) struct Fallbacks<'a> {
    last: &'a [Member],
    staying: Vec<Member>,
    joining: Vec<Member>,
}

impl<'a> Fallbacks<'a> {
    pub fn new(wanted: Vec<Member>, last: &'a [Member]) -> Self {
        let before: HashMap<&str, &Member> = last.iter().map(|member| (&*member.name, member)).collect();
        let (mut staying, mut joining) = (Vec::new(), Vec::new());
        for member in wanted {
            match before.get(&*member.name) {
                Some(was) => {
                    staying.push(Member { weight: was.weight, tokens: was.tokens.clone(), ..member })
                }
                None => joining.push(member),
            }
        }
        Self { last, staying, joining }
    }

    /// Those that stay, with all new pods, then with one for each that left, and then with ever fewer.
    pub fn with_fewer_joining(&self) -> impl Iterator<Item = Vec<Member>> {
        let (all, vacancies) = (self.joining.len(), self.last.len() - self.staying.len());
        let fewer =
            move |count: &usize| (*count > 0).then(|| if *count > vacancies { vacancies } else { count / 2 });
        std::iter::successors(Some(all), fewer).map(|count| [&self.staying, &self.joining[..count]].concat())
    }

    /// Nobody joins and nobody leaves, since sharing out a leaver's slots can take more room than it frees.
    pub fn with_the_same_placement(&self) -> Vec<Member> {
        let staying: HashMap<&str, &Member> = self.staying.iter().map(|it| (&*it.name, it)).collect();
        let update = |was: &Member| match staying.get(&*was.name) {
            Some(member) => (*member).clone(),
            None => Member { state: State::Unavailable, hold_until: None, ..was.clone() },
        };
        self.last.iter().map(update).collect()
    }

    /// For a ring that was published with no room even to mark a member as unavailable.
    pub fn without_held(&self) -> Vec<Member> {
        self.staying.iter().filter(|member| member.is_ready()).cloned().collect()
    }
}
