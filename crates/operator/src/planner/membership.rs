//! Who joins, who is held and who leaves.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};
use ringward_ring::limits::MAX_WEIGHT;
use ringward_ring::{Member, State};

use super::observed::{Endpoint, Observed, WEIGHT_ANNOTATION, Workload};
use crate::hashring::HashRingSpec;

/// What one plan passes on to the next, by pod name.
#[derive(Clone, Debug, Default)]
pub(super) struct Memory {
    /// When each serving pod outside the ring was first seen.
    first_seen: HashMap<String, Timestamp>,
    /// Pods that were told to stop for good, for as long as a slice lists them.
    stopping: HashSet<String>,
    /// Each member's `hold_until` and `workload`, which a ring near its limit is published without.
    notes: HashMap<String, (Option<Timestamp>, Option<String>)>,
}

impl Memory {
    fn with_notes<'a>(&self, member: &'a Member) -> Cow<'a, Member> {
        let Some((hold_until, workload)) = self.notes.get(&member.name) else { return Cow::Borrowed(member) };
        let mut member = Cow::Borrowed(member);
        if !member.is_ready() && member.hold_until.is_none() {
            member.to_mut().hold_until = *hold_until;
        }
        if member.workload.is_none() && workload.is_some() {
            member.to_mut().workload.clone_from(workload);
        }
        member
    }
}

#[derive(Default)]
pub(super) struct Membership {
    /// Sorted by name.
    pub members: Vec<Member>,
    /// Pods that serve but have yet to settle.
    pub waiting: usize,
    /// When the first hold or wait runs out.
    pub next_deadline: Option<Timestamp>,
    pub warnings: Vec<String>,
}

pub(super) struct Rules<'a> {
    pub spec: &'a HashRingSpec,
    pub observed: &'a Observed,
    pub now: Timestamp,
}

impl Rules<'_> {
    pub fn apply(&self, last: &[Member], memory: &mut Memory) -> Membership {
        let last: Vec<_> = last.iter().map(|member| memory.with_notes(member)).collect();
        let next = self.decide(&last, memory);
        // Those that leave keep their notes too, in case this plan is never published.
        let members = last.iter().map(Cow::as_ref).chain(&next.members);
        memory.notes = members.map(|it| (it.name.clone(), (it.hold_until, it.workload.clone()))).collect();
        next
    }

    fn decide(&self, last: &[Cow<'_, Member>], memory: &mut Memory) -> Membership {
        let Memory { first_seen, stopping, .. } = memory;
        let mut listed = self.one_endpoint_per_name();
        self.note_stopping(&listed, stopping);
        let live_at = self.one_endpoint_per_address(&listed);
        let is_live = |endpoint: &Endpoint| live_at.get(&*endpoint.address) == Some(&&*endpoint.name);
        let mut next = Membership::default();

        // Weight 0 has no keys to hand on and takes none, so it neither opens a vacancy nor fills one.
        let mut vacancies = 0;
        for member in last {
            let kept = match listed.remove(&*member.name) {
                Some(endpoint) if is_live(endpoint) => {
                    Some(self.ready(endpoint, Some(member), &mut next.warnings))
                }
                endpoint => {
                    let address_taken = live_at.contains_key(&*member.address);
                    self.held(member, endpoint, address_taken, &mut next.warnings)
                }
            };
            vacancies += usize::from(kept.is_none() && member.weight > 0);
            next.members.extend(kept);
        }

        // A pod that joins now keeps its time too, in case this plan is never published.
        let mut newcomers: Vec<_> = listed
            .into_values()
            .filter(|endpoint| is_live(endpoint) && !stopping.contains(&endpoint.name))
            .map(|endpoint| self.ready(endpoint, None, &mut next.warnings))
            .map(|member| (first_seen.get(&member.name).copied().unwrap_or(self.now), member))
            .collect();
        *first_seen = newcomers.iter().map(|(since, member)| (member.name.clone(), *since)).collect();
        newcomers.sort_by_key(|(since, _)| *since);

        // Slices can lag for longer than a pod drains, so one that is stopping hands over without them. With
        // nobody to take its keys it stays: the same late slice may bring its replacement.
        let replacements = newcomers.iter().filter(|(_, member)| member.weight > 0).count();
        next.members.retain(|member| {
            let hands_over = vacancies < replacements && member.weight > 0 && stopping.contains(&member.name);
            vacancies += usize::from(hands_over);
            !hands_over
        });

        let nobody_serves = !next.members.iter().any(|member| member.is_ready() && member.weight > 0);
        let mut deadlines: Vec<_> = next.members.iter().filter_map(|member| member.hold_until).collect();
        for (since, member) in newcomers {
            let settled_at = after(since, self.spec.settle_seconds());
            let fills_vacancy = vacancies > 0 && member.weight > 0;
            vacancies -= usize::from(fills_vacancy);
            if nobody_serves || fills_vacancy || settled_at <= self.now {
                next.members.push(member);
            } else {
                next.waiting += 1;
                deadlines.push(settled_at);
            }
        }
        next.next_deadline = deadlines.into_iter().min();
        next.members.sort_by(|a, b| a.name.cmp(&b.name));
        next.warnings.sort();
        next
    }

    /// Generated names only: under any other, the slice may already show the next pod of that name.
    fn note_stopping(&self, listed: &BTreeMap<&str, &Endpoint>, stopping: &mut HashSet<String>) {
        let pods = &self.observed.pods;
        stopping.retain(|name| listed.contains_key(name.as_str()) && !pods.contains_key(name));
        let told =
            pods.iter().filter(|(_, pod)| pod.terminating && pod.workload == Some(Workload::Generated));
        stopping.extend(told.map(|(name, _)| name.clone()));
    }

    /// A pod can be in two slices while it moves between them, and a StatefulSet's new pod can be listed
    /// beside its old one. The healthiest entry counts; the rest of the rank only makes order irrelevant.
    fn one_endpoint_per_name(&self) -> BTreeMap<&str, &Endpoint> {
        fn rank(endpoint: &Endpoint) -> impl Ord {
            (endpoint.is_live(), !endpoint.terminating, &endpoint.address, &endpoint.zone)
        }
        let mut best = BTreeMap::new();
        for endpoint in self.observed.endpoints.iter().filter(|it| !self.observed.revoked.contains(&it.name))
        {
            let chosen = best.entry(endpoint.name.as_str()).or_insert(endpoint);
            if rank(endpoint) > rank(chosen) {
                *chosen = endpoint;
            }
        }
        best
    }

    /// The name that answers at each live address. A stale slice can show a dead pod as serving on an IP
    /// that has been given out again, so the pod that exists, and then the younger one, wins.
    fn one_endpoint_per_address<'e>(
        &self,
        listed: &BTreeMap<&str, &'e Endpoint>,
    ) -> HashMap<&'e str, &'e str> {
        let rank = |name: &str| self.observed.pods.get(name).map(|pod| (!pod.terminating, pod.created));
        let mut live_at = HashMap::with_capacity(listed.len());
        for endpoint in listed.values().filter(|endpoint| endpoint.is_live()) {
            live_at
                .entry(endpoint.address.as_str())
                .and_modify(|name: &mut &str| {
                    if rank(&endpoint.name) > rank(name) {
                        *name = &endpoint.name;
                    }
                })
                .or_insert(endpoint.name.as_str());
        }
        live_at
    }

    fn ready(&self, endpoint: &Endpoint, last: Option<&Member>, warnings: &mut Vec<String>) -> Member {
        let mut member = Member::new(&endpoint.name, &endpoint.address);
        member.zone.clone_from(&endpoint.zone);
        member.protocol = endpoint.protocol;
        self.describe(&mut member, last, warnings);
        member
    }

    /// What becomes of a member that does not serve: `None` if it leaves.
    fn held(
        &self,
        last: &Member,
        endpoint: Option<&Endpoint>,
        address_taken: bool,
        warnings: &mut Vec<String>,
    ) -> Option<Member> {
        if self.observed.revoked.contains(&last.name) {
            return None;
        }
        // Where the address is the identity, the pod that now has it also has this member's points.
        if address_taken && self.spec.places_by_address() {
            return None;
        }
        let mut member = Member::new(&last.name, &last.address);
        member.zone.clone_from(&last.zone);
        member.protocol = last.protocol;
        member.state = State::Unavailable;
        self.describe(&mut member, Some(last), warnings);

        let pod = self.observed.pods.get(&last.name);
        let ending = pod.is_none_or(|pod| pod.terminating) || endpoint.is_some_and(|it| it.terminating);
        let workload = member.workload.as_deref().and_then(Workload::from_note);
        if ending && !self.observed.can_come_back(&last.name, workload.as_ref()) {
            return None;
        }
        // Under any other name, the next pod may be one that the Service does reach.
        if workload == Some(Workload::Generated) && self.observed.excluded.contains(&last.name) {
            return None;
        }
        if self.observed.incomplete && endpoint.is_none() && !ending && !address_taken && last.is_ready() {
            member.state = State::Ready;
            return Some(member);
        }

        let full_hold = after(self.now, self.spec.hold_seconds());
        let deadline = last.hold_until.map_or(full_hold, |deadline| deadline.min(full_hold));
        member.hold_until = Some(deadline);
        (deadline > self.now).then_some(member)
    }

    /// Fills in weight, tokens and workload. While the pod is gone they stay as they were.
    fn describe(&self, member: &mut Member, last: Option<&Member>, warnings: &mut Vec<String>) {
        let pod = self.observed.pods.get(&member.name);
        let chosen = self.spec.overrides.get(&member.name);
        member.tokens = chosen.map(|chosen| chosen.tokens.clone()).unwrap_or_default();
        member.workload = match pod {
            Some(pod) => pod.workload.as_ref().map(Workload::to_note),
            None => last.and_then(|last| last.workload.clone()),
        };
        let last_weight = last.map_or(1, |last| last.weight);
        member.weight = match (chosen.and_then(|chosen| chosen.weight), pod) {
            (Some(weight), _) => weight,
            (None, Some(pod)) => pod.weight.as_deref().map_or(Some(1), parse_weight).unwrap_or_else(|| {
                warnings.push(format!(
                    "pod {}: set the annotation {WEIGHT_ANNOTATION} to a whole number from 0 to \
                     {MAX_WEIGHT}; until then its weight is {last_weight}",
                    member.name
                ));
                last_weight
            }),
            // Only a pod's annotation needs remembering, and an endpoint with no pod never had one.
            (None, None) if member.workload.is_some() || !member.is_ready() => last_weight,
            (None, None) => 1,
        };
    }
}

fn parse_weight(text: &str) -> Option<u32> {
    text.trim().parse().ok().filter(|weight| *weight <= MAX_WEIGHT)
}

fn after(time: Timestamp, seconds: u32) -> Timestamp {
    time.checked_add(SignedDuration::from_secs(seconds.into())).unwrap_or(Timestamp::MAX)
}
