//! What the operator writes to Leases: a new one, and the revocation of a silent one.

use std::collections::BTreeMap;
use std::time::Duration;

use ringward_ring::FullDocument;

use super::pod::Pod;
use crate::{Claim, Lease, Report};

/// What the Lease of a pod that has none begins with. `published` is the newest ring that the operator knows.
pub fn first_report(ring: &str, uid: &str, published: Option<&FullDocument>) -> Report {
    let is_known = published.is_some_and(|FullDocument { handover, .. }| {
        handover.holders.values().chain(handover.marks.iter().map(|mark| &mark.uid)).any(|known| known == uid)
    });
    Report {
        ring: ring.into(),
        claim: if is_known { Claim::Replaced } else { Claim::New },
        generation: published.map_or(0, |published| published.document.generation),
        released: 0,
        takeover_seconds: None,
    }
}

/// Takes over from silent members. A new leader starts with a new one.
///
/// It takes two writes. The first revokes the Lease, and fails if the sidecar was only thought to be silent. The
/// member then leaves, and its slots are marked. The second acknowledges those marks in the sidecar's place, and
/// fails if the sidecar has come back to do that itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Takeover {
    /// By UID, the version of each Lease that must be renewed, and since when it has been seen.
    seen: BTreeMap<String, (String, Duration)>,
}

impl Takeover {
    /// The Leases to write by compare-and-swap, each with its pod's UID, and when to ask again. `published` has
    /// reached the API server. `now` is a steady clock's, read after `pods` were.
    pub fn step(
        &mut self,
        published: &FullDocument,
        pods: &[Pod],
        now: Duration,
    ) -> (Vec<(String, Lease)>, Option<Duration>) {
        let (ring, generation) = (&published.document.name, published.document.generation);
        let is_on =
            published.exclusive.as_ref().is_some_and(|exclusive| exclusive.takeover_seconds.is_some());
        let (before, mut writes, mut wake_at) = (std::mem::take(&mut self.seen), Vec::new(), None);
        for pod in pods {
            let (Some(Lease { version, .. }), Some(report)) = (&pod.lease, pod.report(ring)) else {
                continue;
            };
            let mut write =
                |report| writes.push((pod.uid.clone(), Lease { version: version.clone(), report }));
            match (&report.claim, report.takeover_seconds) {
                (Claim::Revoked, _) => {
                    let mut marks = published.handover.marks.iter();
                    if marks.any(|mark| mark.uid == pod.uid && mark.generation > report.released) {
                        write(Report {
                            generation: generation.max(report.generation),
                            released: generation,
                            ..report.clone()
                        });
                    }
                }
                // The sidecar obeys what its Lease states, which may not be what the ring says by now.
                (Claim::Sidecar(_), Some(seconds)) if is_on => {
                    let since = before
                        .get(&pod.uid)
                        .filter(|(seen, _)| seen == version)
                        .map_or(now, |(_, since)| *since);
                    self.seen.insert(pod.uid.clone(), (version.clone(), since));
                    let due = since + Duration::from_secs(seconds.into());
                    if now >= due {
                        write(Report { claim: Claim::Revoked, ..report.clone() });
                    } else {
                        wake_at = Some(wake_at.map_or(due, |other: Duration| other.min(due)));
                    }
                }
                _ => {}
            }
        }
        (writes, wake_at)
    }
}
