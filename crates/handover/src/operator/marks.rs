//! The holders and marks of the next ring.
//!
//! What must stay true: a pod that may be serving a slot, by any ring that was ever published, is either that
//! slot's holder in the newest ring, or has a mark that covers it.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use ringward_ring::{FullDocument, Handover, Mark, SlotSet};

use super::pod::{Phase, Pod};
use crate::Claim;

/// Members write their Leases, and must not be able to use up the generations. No clock comes near this, and it
/// leaves room below the highest integer that JavaScript holds exactly.
const MAX_REPORTED: u64 = 1 << 52;

/// The ring to publish: `planned` with its holders and marks, and with the generation that those call for. It equals
/// `last` if nothing has changed. A ring that is not exclusive must pass through here too.
///
/// - `last` is the ring that `planned` follows, but only if it is known to be the newest and just as an operator
///   wrote it. The result must be written over it by compare-and-swap.
/// - `pods` are those of the members, the holders and the marks, and all that have a Lease for this ring. With no
///   exclusive `last`, they must include every Lease that existed when `last` was read, as it was then or later.
pub fn next_ring(
    mut planned: FullDocument,
    last: Option<&FullDocument>,
    pods: &[Pod],
    now: Timestamp,
) -> FullDocument {
    let ring = planned.document.name.clone();
    let reported =
        pods.iter().filter_map(|pod| pod.report(&ring)).map(|report| report.generation.max(report.released));
    let reported = reported.filter(|generation| *generation <= MAX_REPORTED).max().unwrap_or(0);
    if planned.exclusive.is_none() {
        planned.handover = Handover::default();
        // A sidecar leaves an exclusive ring only for a newer one.
        if planned.document.generation < reported {
            (planned.document.generation, planned.document.published_at) = (reported + 1, Some(now));
        }
        return planned;
    }
    let last_generation = last.map_or(0, |last| last.document.generation);
    // A sidecar that knows a newer ring shows that the stored one was rolled back.
    let last = last.filter(|last| last.exclusive.is_some() && reported <= last_generation).ok_or(last);

    let mut generation = planned.document.generation.max(last_generation.saturating_add(1));
    if last.is_err() {
        // Apps compare epochs, so generations never fall, even from one HashRing to the next.
        generation = generation.max(now.as_millisecond().try_into().unwrap_or(0)).max(reported + 1);
    }
    let step = Step { ring: &ring, pods: pods.iter().map(|pod| (&*pod.uid, pod)).collect(), generation, now };
    let known = last.map_or_else(|other| other.map(|other| &other.handover), |last| Some(&last.handover));
    let holders = step.holders(&planned, pods, known);
    let marks = match last {
        Ok(last) if has_same_slots(last, &planned) => step.marks_after(last, &planned, &holders),
        _ => step.marks_for_everything(known, pods),
    };
    planned.handover = Handover::default();
    planned.handover.holders = holders;
    planned.handover.marks = marks.into_iter().filter_map(|mark| step.outstanding(mark)).collect();

    if last != Ok(&planned) && planned.document.generation != generation {
        (planned.document.generation, planned.document.published_at) = (generation, Some(now));
    }
    planned
}

/// For a ring whose marks do not fit its ConfigMap. `next` came from [`next_ring`], after `last`. Every member then
/// releases everything, which takes one short mark each.
pub fn with_fewest_marks(mut next: FullDocument, last: &FullDocument, now: Timestamp) -> FullDocument {
    let (generation, marks) = (next.document.generation, &next.handover.marks);
    let is_terminating = |uid: &str| marks.iter().any(|mark| mark.uid == uid && mark.terminating);
    let holders = last.handover.holders.iter().map(|(name, uid)| (&**uid, &**name));
    let pods: BTreeMap<&str, &str> =
        holders.chain(marks.iter().map(|mark| (&*mark.uid, &*mark.pod))).collect();
    let everything = pods.into_iter().map(|(uid, name)| {
        let mut mark = Mark::new(name, uid, generation, now, None);
        mark.terminating = is_terminating(uid);
        mark
    });
    next.handover.marks = everything.collect();
    next
}

/// Whether every request is for the same slot in both.
pub fn has_same_slots(last: &FullDocument, next: &FullDocument) -> bool {
    let table = |ring: &FullDocument| {
        let scheme = ring.document.settings.scheme();
        (scheme.hash, scheme.table_size)
    };
    table(last) == table(next) && last.finds_same_keys(next)
}

struct Step<'a> {
    ring: &'a str,
    /// By UID.
    pods: HashMap<&'a str, &'a Pod>,
    generation: u64,
    now: Timestamp,
}

impl Step<'_> {
    /// A sidecar serves nothing until a ring names its pod. So a pod that has never claimed its Lease is never
    /// waited for, whether it has a sidecar or not.
    ///
    /// A sidecar does not watch its Lease. So a holder whose Lease was lost must release its slots, which leads it
    /// to the new one with no request open.
    fn holders(
        &self,
        next: &FullDocument,
        pods: &[Pod],
        last: Option<&Handover>,
    ) -> BTreeMap<String, String> {
        let was_holder = |pod: &Pod| last.is_some_and(|last| last.holders.get(&pod.name) == Some(&pod.uid));
        let has_lost_lease = |pod: &Pod| pod.report(self.ring).is_some_and(|it| it.claim == Claim::Replaced);
        let may_hold = |pod: &&Pod| {
            pod.phase == Phase::Running
                && !pod.is_revoked(self.ring)
                && !has_lost_lease(pod)
                && (was_holder(pod) || pod.enforces(self.ring))
        };
        let by_name: HashMap<&str, &str> =
            pods.iter().filter(may_hold).map(|pod| (&*pod.name, &*pod.uid)).collect();
        let members = next.document.members.iter();
        members
            .filter_map(|member| Some((member.name.clone(), (*by_name.get(&*member.name)?).to_owned())))
            .collect()
    }

    /// The old marks, and one for each holder that loses slots. A slot that is marked already has not been served
    /// by its holder, and keeps its first releaser.
    fn marks_after(
        &self,
        last: &FullDocument,
        next: &FullDocument,
        holders: &BTreeMap<String, String>,
    ) -> Vec<Mark> {
        let mut marks = last.handover.marks.clone();
        let Some(marked) = last.handover.marked() else { return marks };
        let next_slots: HashMap<&str, &SlotSet> =
            next.document.members.iter().map(|member| (&*member.name, &member.slots)).collect();
        for member in &last.document.members {
            let Some(uid) = last.handover.holders.get(&member.name) else { continue };
            let kept = next_slots.get(&*member.name).filter(|_| holders.get(&member.name) == Some(uid));
            let served = member.slots.without(&marked);
            let lost = kept.map_or_else(|| served.clone(), |kept| served.without(kept));
            if !lost.is_empty() {
                marks.push(Mark::new(&member.name, uid, self.generation, self.now, Some(lost)));
            }
        }
        marks
    }

    fn marks_for_everything(&self, known: Option<&Handover>, pods: &[Pod]) -> Vec<Mark> {
        let has_claimed = |pod: &&Pod| pod.report(self.ring).is_some_and(|report| report.claim != Claim::New);
        let mut serving: BTreeMap<&str, &str> =
            pods.iter().filter(has_claimed).map(|pod| (&*pod.uid, &*pod.name)).collect();
        if let Some(Handover { holders, marks, .. }) = known {
            serving.extend(holders.iter().map(|(name, uid)| (&**uid, &**name)));
            serving.extend(marks.iter().map(|mark| (&*mark.uid, &*mark.pod)));
        }
        serving.into_iter().map(|(uid, name)| Mark::new(name, uid, self.generation, self.now, None)).collect()
    }

    /// The mark, unless its pod has released the slots or is gone.
    fn outstanding(&self, mut mark: Mark) -> Option<Mark> {
        let Some(pod) = self.pods.get(&*mark.uid) else { return Some(mark) };
        let has_released = pod.report(self.ring).is_some_and(|report| report.released >= mark.generation);
        mark.terminating |= pod.phase == Phase::Terminating;
        (!has_released && pod.phase != Phase::Gone).then_some(mark)
    }
}
