//! What the status says of an exclusive ring: whether its promise holds now, and what its moves wait for.

use std::collections::HashMap;
use std::time::Duration;

use ringward_handover::Claim;
use ringward_handover::operator::Pod;
use ringward_ring::{FullDocument, Mark};

use super::input::Now;
use super::members::Members;
use super::output::Output;
use crate::hashring::{EXCLUSIVE, HashRingStatus};
use crate::member_objects::{LivePod, port_of};
use crate::objects::Ring;
use crate::planner::Endpoint;
use crate::problem::Problem;

/// A release is overdue this long after `releaseSeconds`, which is enough for the ring and the answer to travel.
const OVERDUE_AFTER: Duration = Duration::from_secs(10);

const ENFORCED: &str = "Enforced";
const NOT_PUBLISHED: &str = "NotPublished";
const SIDECAR_PENDING: &str = "SidecarPending";
const SIDECAR_MISSING: &str = "SidecarMissing";
const SIDECAR_BYPASSED: &str = "SidecarBypassed";

/// The `Exclusive` condition.
pub(super) struct Verdict {
    pub holds: bool,
    pub reason: String,
    pub message: String,
}

impl Verdict {
    fn new(reason: &str, message: impl Into<String>) -> Self {
        Self { holds: reason == ENFORCED, reason: reason.to_owned(), message: message.into() }
    }
}

/// Whether a ring with nothing wrong has this reason at times.
pub(super) fn is_routine(reason: &str) -> bool {
    [ENFORCED, NOT_PUBLISHED, SIDECAR_PENDING].contains(&reason)
}

/// `None` for a ring that has no such condition. `problem` is what keeps the ring from being ready.
pub(super) fn verdict(
    ring: &Ring,
    published: Option<&FullDocument>,
    members: &Members,
    problem: Option<&Problem>,
) -> Option<Verdict> {
    if published.is_none_or(|published| published.exclusive.is_none()) {
        ring.spec.as_ref().ok()?.exclusive.as_ref()?;
        let cause = problem.map_or("the members' Leases are being created".into(), Problem::to_string);
        return Some(Verdict::new(NOT_PUBLISHED, format!("the published ring is not exclusive: {cause}")));
    }
    let pods: HashMap<&str, &Pod> = members.roster.present().map(|(pod, _)| (&*pod.name, pod)).collect();
    let (mut faults, mut is_known) = (Vec::new(), members.endpoints().is_some());
    for endpoint in members.endpoints().into_iter().flatten().filter(|endpoint| endpoint.serving) {
        match pods.get(&*endpoint.name).map(|pod| (pod, members.live_pods.get(&pod.uid))) {
            Some((pod, Some(live))) => faults.extend(fault(ring, members, endpoint, pod, live)),
            Some((_, None)) => is_known = false,
            // A slice can still list a pod that is gone. An endpoint with no pod goes by its address.
            None if endpoint.name != endpoint.address => {}
            None => faults.push(Verdict::new(
                SIDECAR_MISSING,
                format!("endpoint {} is not a pod, so it has no member sidecar; remove it", endpoint.name),
            )),
        }
    }
    // A Lease may be from an earlier time that the ring was exclusive, so a claim alone does not show that the
    // requests from in between have ended.
    let has_held = ring.status.condition(EXCLUSIVE).is_some_and(|stored| stored.reason == ENFORCED);
    let marks = published.iter().flat_map(|published| &published.handover.marks);
    faults.extend(marks.filter(|mark| !has_held && mark.slots.is_none() && !mark.terminating).map(|mark| {
        Verdict::new(
            SIDECAR_PENDING,
            format!("the sidecar of pod {} has yet to release all its slots", mark.pod),
        )
    }));
    // The same one each time, and not one that will pass if there is one that will not.
    let rank = |fault: &Verdict| (fault.reason == SIDECAR_PENDING, fault.message.clone());
    let stored = ring.status.condition(EXCLUSIVE).filter(|stored| stored.reason != NOT_PUBLISHED);
    Some(match (faults.into_iter().min_by_key(rank), stored) {
        // A new leader has yet to read the pods.
        (_, Some(stored)) if !is_known && problem.is_none() => Verdict::new(&stored.reason, &stored.message),
        (Some(fault), _) => fault,
        (None, _) if is_known => Verdict::new(
            ENFORCED,
            "every member's sidecar enforces one owner per key, and the Service sends traffic only to the sidecars",
        ),
        (None, _) => {
            let cause = problem.map_or(String::new(), |problem| format!(": {problem}"));
            Verdict::new(SIDECAR_PENDING, format!("the members' pods have not been read yet{cause}"))
        }
    })
}

/// Why requests could reach this pod's app for a key that it does not hold.
fn fault(ring: &Ring, members: &Members, endpoint: &Endpoint, pod: &Pod, live: &LivePod) -> Option<Verdict> {
    let (name, sidecar_port) = (&pod.name, live.sidecar_port);
    let has_claimed = pod
        .report(&ring.name)
        .is_some_and(|report| matches!(report.claim, Claim::Sidecar(_) | Claim::Revoked));
    if !has_claimed && live.app_port.is_none() {
        let message = format!(
            "pod {name} has no member sidecar; give it the label ringward.dev/inject and the annotation \
             ringward.dev/app-port"
        );
        return Some(Verdict::new(SIDECAR_MISSING, message));
    }
    if live.stops_with_app {
        let message = format!(
            "the sidecar of pod {name} could stop before its app; move it to initContainers, with \
             restartPolicy: Always"
        );
        return Some(Verdict::new(SIDECAR_MISSING, message));
    }
    let ring_port = port_of(&endpoint.address).filter(|port| *port != sidecar_port);
    if let Some(port) = ring_port.or(live.app_port.filter(|port| members.service_leads_to(*port))) {
        let message = format!(
            "the Service sends traffic to port {port} of pod {name}, bypassing its sidecar; set that targetPort to {sidecar_port}"
        );
        return Some(Verdict::new(SIDECAR_BYPASSED, message));
    }
    (!has_claimed).then(|| {
        let message = format!(
            "the sidecar of pod {name} has not written its Lease yet; if this lasts, read its log, and check that it \
             is a member of this ring and as new as the operator"
        );
        Verdict::new(SIDECAR_PENDING, message)
    })
}

/// Sets the fields that tell of moving slots. There will be a step when a release becomes overdue.
pub(super) fn describe_moves(
    status: &mut HashRingStatus,
    ring: &Ring,
    published: &FullDocument,
    now: Now,
    out: &mut Output,
) {
    let FullDocument { document, exclusive, handover, .. } = published;
    let all = document.settings.scheme().table_size;
    let moving = || handover.marked().map_or(all, |slots| slots.len().try_into().unwrap_or(all));
    let oldest = handover.marks.first();
    status.moving_slots = exclusive.as_ref().map(|_| moving());
    status.waiting_for = oldest.map(|mark| mark.pod.clone());
    status.stuck_move = exclusive.as_ref().zip(oldest).and_then(|(exclusive, mark)| {
        let limit = Duration::from_secs(exclusive.release_seconds().into()) + OVERDUE_AFTER;
        let waited = now.wall.duration_since(mark.since).try_into().unwrap_or_default();
        out.is_due(now.steady + limit.saturating_sub(waited), now).then(|| advice(ring, mark))
    });
}

fn advice(ring: &Ring, Mark { pod, since, terminating, .. }: &Mark) -> String {
    let kubectl = format!("kubectl -n {}", ring.namespace);
    let safe_way = if *terminating {
        "It is terminating, and the wait will end once its containers have stopped".to_owned()
    } else {
        format!("`{kubectl} delete pod {pod}` ends the wait safely, once its containers have stopped")
    };
    format!(
        "pod {pod} has not released its slots since {since:.0}, and requests for their keys wait or fail; its \
         sidecar's log may say why. {safe_way}. If its node is down, make sure that it stays off, and then run \
         `{kubectl} delete pod {pod} --force --grace-period=0`. If the pod still runs then, two members work on the \
         same keys, and what its app has not saved is lost."
    )
}
