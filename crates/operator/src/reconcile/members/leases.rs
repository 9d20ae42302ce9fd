//! The operator's writes to members' Leases: it makes them, takes over silent ones, and deletes those of pods that
//! are gone.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::Lease as Object;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use ringward_handover::operator::{Phase, Pod, Takeover, first_report};
use ringward_handover::{Claim, Lease};
use ringward_kube::member_lease;
use ringward_ring::FullDocument;

use super::roster::{Roster, Standing, named_pods};
use crate::api_error::ApiError;
use crate::member_objects::{MemberLease, POD_ANNOTATION, RING_LABEL};
use crate::objects::Ring;
use crate::problem::Problem;
use crate::reconcile::input::Now;
use crate::reconcile::output::{Call, Event, Output, Request, Severity};
use crate::reconcile::remote::Remote;

/// Of each kind of job. It leaves turns for the ring itself, and bounds the retries while every write is refused.
const AT_ONCE: usize = 4;
/// A renewal wakes nobody, so the Leases are looked at this many times within `takeoverSeconds`.
const LOOKS: u32 = 30;

pub struct Leases {
    seed: u64,
    /// By name, the Leases that there is a job for.
    remotes: BTreeMap<String, Pending>,
    /// With the start of its clock.
    takeover: Option<(Takeover, Instant)>,
}

struct Pending {
    remote: Remote<Object, Arc<MemberLease>>,
    /// Tells of the revocation that is under way.
    event: Option<Event>,
}

enum Job {
    Create,
    Write(Lease),
    Delete,
}

/// What the Leases are kept for.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub ring: &'a Ring,
    pub published: Option<&'a FullDocument>,
    pub roster: &'a Roster,
    /// If not, the Leases that are left stay until their pods are gone. A sidecar that is cut off may still be
    /// serving, and its Lease tells the next exclusive ring so.
    pub are_wanted: bool,
}

impl Leases {
    pub fn new(seed: u64) -> Self {
        Self { seed, remotes: BTreeMap::new(), takeover: None }
    }

    pub fn answered(
        &mut self,
        name: &str,
        answer: &Result<Option<Arc<MemberLease>>, ApiError>,
        now: Now,
        out: &mut Output,
    ) {
        if let Some(Pending { remote, event }) = self.remotes.get_mut(name) {
            let succeeded = remote.answered(answer, now);
            if let Some(event) = event.take().filter(|_| succeeded) {
                out.events.push(event);
                out.counts.takeovers += 1;
            }
        }
    }

    /// For a replica that stops leading.
    pub fn pause(&mut self) {
        self.takeover = None;
        self.remotes.retain(|_, pending| pending.remote.awaits_answer());
    }

    /// Returns whether every pod that needs a Lease has one.
    pub fn step(&mut self, task: Task<'_>, now: Now, out: &mut Output) -> bool {
        let Task { published, roster, are_wanted, .. } = task;
        let named: HashSet<&str> = named_pods(published).map(|(uid, _)| uid).collect();
        let lacking = roster.iter().filter(|(pod, standing)| {
            are_wanted
                && standing.belongs
                && standing.is_cached
                && standing.lease.is_none()
                && pod.phase != Phase::Gone
        });
        let left_over = roster.iter().filter(|(pod, standing)| {
            pod.phase == Phase::Gone && standing.lease.is_some() && !named.contains(&*pod.uid)
        });
        let silent = self.take_over(task, now, out).into_iter();
        let mut jobs: Vec<_> = lacking.take(AT_ONCE).map(|entry| (entry, Job::Create)).collect();
        let are_complete = jobs.is_empty();
        jobs.extend(
            silent.filter_map(|(uid, lease)| Some((roster.get(&uid)?, Job::Write(lease)))).take(AT_ONCE),
        );
        jobs.extend(left_over.take(AT_ONCE).map(|entry| (entry, Job::Delete)));

        let names: Vec<_> = jobs.iter().map(|((pod, _), _)| member_lease::name(&pod.uid)).collect();
        self.remotes.retain(|name, pending| pending.remote.awaits_answer() || names.contains(name));
        for (name, (entry, job)) in names.into_iter().zip(jobs) {
            let new = || Pending { remote: Remote::new(Request::Lease, self.seed), event: None };
            self.remotes.entry(name).or_insert_with(new).work(job, entry, task, now, out);
        }
        are_complete
    }

    fn take_over(&mut self, task: Task<'_>, now: Now, out: &mut Output) -> Vec<(String, Lease)> {
        let Some(published) = task.published.filter(|published| published.exclusive.is_some()) else {
            self.takeover = None;
            return Vec::new();
        };
        let (takeover, start) = self.takeover.get_or_insert_with(|| (Takeover::default(), now.steady));
        let elapsed = now.steady.saturating_duration_since(*start);
        let (mut writes, wake_at) = takeover.step(published, &task.roster.pods, elapsed);
        if let Some(at) = wake_at {
            let seconds = published.exclusive.iter().find_map(|it| it.takeover_seconds).unwrap_or(1);
            out.wake_after(at.saturating_sub(elapsed).min(Duration::from_secs(seconds.into()) / LOOKS));
        }
        writes.retain(|(uid, _)| task.roster.get(uid).is_some_and(|(pod, _)| pod.phase != Phase::Gone));
        writes
    }

    pub fn problem(&self, now: Now, out: &mut Output) -> Option<Problem> {
        self.remotes.values().find_map(|pending| pending.remote.problem(now, out))
    }
}

impl Pending {
    fn work(
        &mut self,
        job: Job,
        (pod, standing): (&Pod, &Standing),
        task: Task<'_>,
        now: Now,
        out: &mut Output,
    ) {
        self.remote.note_cached(&standing.lease);
        let Some(found) = self.remote.read(&member_lease::name(&pod.uid), now, out) else { return };
        let call = match (job, found) {
            (Job::Create, None) => {
                let mut object = Object::default();
                member_lease::write(
                    &mut object,
                    &first_report(&task.ring.name, &pod.uid, task.published),
                    now.wall,
                );
                Call::Save(claim(object, task.ring, pod))
            }
            // The cache lacks it because it has lost its label.
            (Job::Create, Some(found)) if found.ring().is_none() => {
                Call::Save(claim(found.object.clone(), task.ring, pod))
            }
            (Job::Write(lease), Some(found)) if lease.version == found.content.version => {
                let mut object = found.object.clone();
                member_lease::write(&mut object, &lease.report, now.wall);
                self.event = (found.content.report.claim != Claim::Revoked).then(|| revoked(pod, &lease));
                Call::Save(object)
            }
            (Job::Delete, Some(found)) => Call::Delete(found.object.metadata.clone()),
            // The cache is behind.
            _ => return self.remote.up_to_date(),
        };
        self.remote.send(call, now, out);
    }
}

/// The garbage collector deletes an object once all its owners are gone. So a Lease outlasts its HashRing while its
/// pod may be serving, and outlasts its pod until the operator has done with it.
fn claim(mut lease: Object, ring: &Ring, pod: &Pod) -> Object {
    let mut meta = ring.claim(&member_lease::name(&pod.uid), Some(&lease.metadata));
    meta.labels.get_or_insert_default().insert(RING_LABEL.to_owned(), ring.name.clone());
    meta.annotations.get_or_insert_default().insert(POD_ANNOTATION.to_owned(), pod.name.clone());
    let owners = meta.owner_references.get_or_insert_default();
    if owners.iter().all(|owner| owner.uid != pod.uid) {
        owners.push(OwnerReference {
            api_version: "v1".to_owned(),
            kind: "Pod".to_owned(),
            name: pod.name.clone(),
            uid: pod.uid.clone(),
            ..OwnerReference::default()
        });
    }
    lease.metadata = meta;
    lease
}

fn revoked(pod: &Pod, lease: &Lease) -> Event {
    let message = format!(
        "pod {} has not renewed its Lease for {} s, so other members take its keys, and what it had not saved is lost; it joins \
         again when its sidecar reaches the API server",
        pod.name,
        lease.report.takeover_seconds.unwrap_or_default()
    );
    Event::new(Severity::Warning, "MemberTakenOver", message)
}
