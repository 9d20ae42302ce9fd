//! The pods that concern a ring, each with its phase and its Lease.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;
use ringward_handover::operator::{Phase, Pod};
use ringward_handover::{Lease, Report};
use ringward_ring::FullDocument;

use super::live_pods::LivePods;
use crate::member_objects::{CachedPod, MemberLease};
use crate::reconcile::input::Cluster;

/// How far a report's generation may be ahead of the ring's and of the clock: about 30 years in milliseconds. One
/// wrong report could otherwise use up the generations for good.
const MOST_AHEAD: u64 = 1_000_000_000_000;

#[derive(Default)]
pub struct Roster {
    /// In order of UID.
    pub pods: Vec<Pod>,
    /// In the same order.
    standings: Vec<Standing>,
}

/// What the handover protocol need not know of a pod.
pub struct Standing {
    pub is_cached: bool,
    /// The Service or the ring names it. Any other pod is here for its Lease alone.
    pub belongs: bool,
    pub lease: Option<Arc<MemberLease>>,
}

/// What a roster is made from.
pub struct Sources<'a> {
    pub ring: &'a str,
    pub published: Option<&'a FullDocument>,
    /// The names of the Service's pods and of the members.
    pub names: BTreeSet<&'a str>,
    /// They include all that were made for this ring, and count before the cache's.
    pub leases: &'a [Arc<MemberLease>],
    pub live_pods: &'a LivePods,
    pub now: Timestamp,
}

/// How soon a change calls for a plan.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Eq, Ord)]
pub enum Urgency {
    Never,
    /// It may be folded into a burst of changes.
    Soon,
    /// Requests may be waiting for it.
    Now,
}

impl Roster {
    pub fn gather(sources: Sources<'_>, cluster: &dyn Cluster) -> Self {
        let Sources { ring, published, names, leases, live_pods, now } = sources;
        let named: HashMap<&str, &str> = named_pods(published).collect();
        let own = leases.iter().filter(|lease| lease.ring() == Some(ring));
        // By UID. Of two names, the later counts, and a Lease's is the one that a member could have changed.
        let mut all: BTreeMap<&str, &str> = own.filter_map(|it| it.pod_uid().zip(it.pod_name())).collect();
        all.extend(&named);
        let cached = cluster.pods(&names.iter().chain(all.values()).copied().collect());
        let is_listed = |pod: &CachedPod| names.contains(&*pod.name);
        all.extend(cached.iter().filter(|pod| is_listed(pod)).map(|pod| (&*pod.uid, &*pod.name)));

        let cached: HashMap<&str, &CachedPod> = cached.iter().map(|pod| (&*pod.uid, pod)).collect();
        let leases: HashMap<&str, _> = leases.iter().filter_map(|it| Some((it.pod_uid()?, it))).collect();
        let clock = now.as_millisecond().try_into().unwrap_or(0);
        let highest = published.map_or(0, |it| it.document.generation).max(clock).saturating_add(MOST_AHEAD);
        let is_plausible = |Lease { report, .. }: &&Lease| report.generation.max(report.released) <= highest;
        let entry = |(uid, name): (&str, &str)| {
            let cached = cached.get(uid);
            let lease = leases.get(uid).copied().or_else(|| cached?.lease.as_ref());
            let phase = match cached {
                _ if live_pods.is_gone(uid) => Phase::Gone,
                Some(pod) if !pod.terminating => Phase::Running,
                _ => Phase::Terminating,
            };
            let content = lease.map(|lease| &lease.content).filter(is_plausible).cloned();
            let belongs = named.contains_key(uid) || cached.is_some_and(|pod| is_listed(pod));
            (
                Pod { name: name.to_owned(), uid: uid.to_owned(), phase, lease: content },
                Standing { is_cached: cached.is_some(), belongs, lease: lease.cloned() },
            )
        };
        let (pods, standings) = all.into_iter().map(entry).unzip();
        Self { pods, standings }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Pod, &Standing)> {
        self.pods.iter().zip(&self.standings)
    }

    pub fn get(&self, uid: &str) -> Option<(&Pod, &Standing)> {
        let index = self.pods.binary_search_by_key(&uid, |pod| &pod.uid).ok()?;
        Some((&self.pods[index], &self.standings[index]))
    }

    /// The pod that has each name now.
    pub fn present(&self) -> impl Iterator<Item = (&Pod, &Standing)> {
        self.iter().filter(|(pod, standing)| standing.is_cached && pod.phase != Phase::Gone)
    }

    /// The names of the members that must leave, for having been silent.
    pub fn revoked(&self, ring: &str) -> HashSet<String> {
        self.present()
            .map(|(pod, _)| pod)
            .filter(|pod| pod.is_revoked(ring))
            .map(|pod| pod.name.clone())
            .collect()
    }

    /// What its difference from `before` means for the ring. A renewal is no difference.
    pub fn urgency(&self, before: &Self, published: &FullDocument) -> Urgency {
        fn state(pod: &Pod) -> (Phase, Option<&Report>) {
            (pod.phase, pod.lease.as_ref().map(|lease| &lease.report))
        }
        if published.exclusive.is_none() && !is_behind(published, &self.pods) {
            return Urgency::Never;
        }
        let differs = |pod: &&Pod| before.get(&pod.uid).is_none_or(|(was, _)| state(was) != state(pod));
        let changed: HashSet<&str> = self.pods.iter().filter(differs).map(|pod| &*pod.name).collect();
        let members = published.document.members.iter().map(|member| &member.name);
        let mut in_ring = members.chain(published.handover.marks.iter().map(|mark| &mark.pod));
        match changed.is_empty() {
            true => Urgency::Never,
            false if in_ring.any(|name| changed.contains(name.as_str())) => Urgency::Now,
            false => Urgency::Soon,
        }
    }
}

/// Whether a sidecar has seen a newer ring than this, as after a rollback.
pub fn is_behind(FullDocument { document, .. }: &FullDocument, pods: &[Pod]) -> bool {
    let mut reports = pods.iter().filter_map(|pod| pod.report(&document.name));
    reports.any(|report| report.generation.max(report.released) > document.generation)
}

/// The UID and name of each pod that holds or must release slots.
pub fn named_pods(ring: Option<&FullDocument>) -> impl Iterator<Item = (&str, &str)> {
    ring.into_iter().flat_map(|FullDocument { handover, .. }| {
        let holders = handover.holders.iter().map(|(name, uid)| (&**uid, &**name));
        holders.chain(handover.marks.iter().map(|mark| (&*mark.uid, &*mark.pod)))
    })
}
