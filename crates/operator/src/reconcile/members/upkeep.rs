//! One step for a ring's members: gathers the roster, reads pods, and keeps the Leases and the rights to them.

use std::collections::BTreeSet;

use ringward_handover::operator::Phase;
use ringward_kube::member_lease;
use ringward_ring::FullDocument;

use super::census::Census;
use super::leases::{Leases, Task};
use super::live_pods::{LivePods, Wanted};
use super::roster::{Roster, Sources, Urgency};
use crate::planner::Endpoint;
use crate::problem::Problem;
use crate::reconcile::access::Access;
use crate::reconcile::input::{Cluster, Input, Observation, Stored};
use crate::reconcile::output::{Output, Progress};

pub struct Members {
    pub roster: Roster,
    pub live_pods: LivePods,
    pub leases: Leases,
    pub census: Census,
    pub access: Access,
    /// Every member has a Lease, and the right to write it.
    pub are_ready: bool,
    /// What is in the way of that.
    pub problem: Option<Problem>,
    /// The Service as it was last seen; `None` if the ring needs no Leases.
    service: Option<Observation>,
    service_has_changed: bool,
    leases_were_withheld: bool,
}

impl Members {
    pub fn new(seed: u64) -> Self {
        Self {
            roster: Roster::default(),
            live_pods: LivePods::new(seed),
            leases: Leases::new(seed),
            census: Census::new(seed),
            access: Access::for_members(seed),
            are_ready: false,
            problem: None,
            service: None,
            service_has_changed: true,
            leases_were_withheld: false,
        }
    }

    /// Comes before the answers are taken in.
    pub fn begin_step(&mut self, stored: &Stored, changes: usize) {
        self.access.note_cached(&stored.members);
        self.service_has_changed |= changes > 0;
        self.census.leases = None;
    }

    /// For a replica that stops leading.
    pub fn pause(&mut self) {
        self.leases.pause();
        self.access.pause();
        self.census.is_not_needed();
        (self.service, self.problem) = (None, None);
    }

    /// The Service's endpoints, if they have been looked at.
    pub fn endpoints(&self) -> Option<&[Endpoint]> {
        self.service.as_ref().map(|service| &*service.observed.endpoints)
    }

    pub fn service_leads_to(&self, port: u16) -> bool {
        self.service.as_ref().is_some_and(|service| service.target_ports.contains(&port.into()))
    }

    /// `published` is the newest ring that is known to have reached the API server.
    pub fn step(
        &mut self,
        input: &Input,
        cluster: &dyn Cluster,
        published: Option<&FullDocument>,
        out: &mut Output,
    ) -> Urgency {
        let (ring, now, withheld) = (&input.stored.ring, input.now, input.watches.leases_withheld);
        let exclusive = published.filter(|published| published.exclusive.is_some());
        let are_wanted = published.is_some_and(|it| it.exclusive.is_some() || it.rebalance.is_some())
            || ring.spec.as_ref().is_ok_and(|spec| spec.exclusive.is_some() || spec.rebalance.is_some());
        let roster = self.gather(input, cluster, published, are_wanted);
        let urgency = published.map_or(Urgency::Never, |published| roster.urgency(&self.roster, published));
        self.roster = roster;

        let was = (self.are_ready, std::mem::replace(&mut self.leases_were_withheld, withheld));
        if withheld {
            (self.are_ready, self.problem) = (false, are_wanted.then_some(Problem::LeasesForbidden));
        } else {
            self.read_pods(input, out);
            let have_leases =
                self.leases.step(Task { ring, published, roster: &self.roster, are_wanted }, now, out);
            let access = if are_wanted { self.grant(input, out) } else { self.revoke(input, out) };
            self.are_ready =
                are_wanted && have_leases && access == Progress::Done && self.knows_all_accounts();
            let trouble = match access {
                Progress::Blocked(conflict) => Some(conflict),
                _ => self.access.problem(now, out),
            };
            let trouble = trouble.or_else(|| self.leases.problem(now, out));
            self.problem = trouble.or_else(|| self.live_pods.problem(now, out)).filter(|_| are_wanted);
        }
        let turns_exclusive =
            exclusive.is_none() && ring.spec.as_ref().is_ok_and(|it| it.exclusive.is_some());
        if turns_exclusive && was != (self.are_ready, withheld) { Urgency::Now } else { urgency }
    }

    fn gather(
        &mut self,
        Input { stored, now, .. }: &Input,
        cluster: &dyn Cluster,
        published: Option<&FullDocument>,
        are_wanted: bool,
    ) -> Roster {
        let members = published.filter(|_| are_wanted).map_or(&[][..], |it| &it.document.members);
        // Most steps are for a renewal.
        if std::mem::take(&mut self.service_has_changed) || !are_wanted {
            self.service = None;
        }
        if are_wanted && self.service.is_none() {
            let spec = stored.ring.spec.as_ref().ok();
            self.service = Some(
                spec.and_then(|spec| cluster.observe(&spec.service, members, now.wall).ok())
                    .unwrap_or_default(),
            );
        }
        let endpoints = self.endpoints().into_iter().flatten().map(|endpoint| &*endpoint.name);
        let sources = Sources {
            ring: &stored.ring.name,
            published,
            names: endpoints.chain(members.iter().map(|member| &*member.name)).collect(),
            leases: self.census.leases.as_ref().unwrap_or(&stored.leases),
            live_pods: &self.live_pods,
            now: now.wall,
        };
        Roster::gather(sources, cluster)
    }

    fn read_pods(&mut self, input: &Input, out: &mut Output) {
        let wanted = self.roster.iter().filter(|(_, standing)| standing.belongs || !standing.is_cached);
        let wanted = wanted.map(|(pod, standing)| Wanted {
            name: &pod.name,
            uid: &pod.uid,
            is_lost: !standing.is_cached,
        });
        self.live_pods.read(wanted.collect(), input.now, out);
    }

    /// For each pod that belongs to the ring, its ServiceAccount if the pod has been read.
    fn accounts<'a>(roster: &'a Roster, live_pods: &'a LivePods) -> impl Iterator<Item = Option<&'a str>> {
        let pods = roster.iter().filter(|(pod, standing)| standing.belongs && pod.phase != Phase::Gone);
        pods.map(|(pod, _)| live_pods.get(&pod.uid).map(|live| &*live.service_account))
    }

    fn knows_all_accounts(&self) -> bool {
        Self::accounts(&self.roster, &self.live_pods).all(|account| account.is_some())
    }

    fn grant(&mut self, Input { stored, now, .. }: &Input, out: &mut Output) -> Progress {
        let mut accounts: BTreeSet<&str> = Self::accounts(&self.roster, &self.live_pods).flatten().collect();
        if !self.knows_all_accounts() {
            // Nobody loses a right because a new leader has yet to read its pod.
            let bound = stored.members.binding.iter().flat_map(|binding| binding.subjects.iter().flatten());
            let own = bound.filter(|subject| subject.namespace.as_ref() == Some(&stored.ring.namespace));
            accounts.extend(own.map(|subject| &*subject.name));
        }
        let pods = self.roster.pods.iter().filter(|pod| pod.phase != Phase::Gone);
        let leases = pods.map(|pod| member_lease::name(&pod.uid)).collect();
        self.access.grant_leases(&stored.ring, leases, accounts, *now, out)
    }

    /// Only what the cache has, so that a ring that never had Leases sends no request.
    fn revoke(&mut self, Input { stored, now, .. }: &Input, out: &mut Output) -> Progress {
        if stored.members.role.is_none() && stored.members.binding.is_none() {
            self.access.pause();
            return Progress::Done;
        }
        self.access.revoke(&stored.ring, *now, out)
    }
}
