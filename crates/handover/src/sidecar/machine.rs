//! The sidecar's state, and all that can happen to it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::holdings::Holdings;
use super::keeper::{Keeper, LeaseRequest};
use super::release::{Call, Circumstances, Release, Stage};
use super::view::View;
use crate::{Lease, Report};

/// Stands for the mark of the release that ends what was admitted before the ring was exclusive. No ring has this
/// generation.
const BEFORE_EXCLUSIVE: u64 = 0;

/// A Lease that was deleted and made anew shows only on a read. So a pod that waits for the operator to act on
/// its Lease reads it this often.
const RECHECK: Duration = Duration::from_secs(2);

/// One run of one pod's sidecar. [`step`](Self::step) must follow every other change, except
/// [`admit`](Self::admit), and a [`finish`](Self::finish) that says it need not.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sidecar {
    view: Option<View>,
    keeper: Keeper,
    holdings: Holdings,
    /// Counts the times that the Lease was found to be no longer this run's.
    breaks: u32,
    /// How many requests each slot has open.
    open: BTreeMap<Option<u32>, u32>,
    /// The slots for which a request was cut since they were last released, and the time of the step that followed.
    cut: BTreeMap<Option<u32>, Option<Duration>>,
    /// In order of generation.
    releases: Vec<Release>,
    /// The API server has given an older ring than before, which the operator must hear of.
    has_seen_rollback: bool,
    app_has_stopped: bool,
}

/// Stands for a request that the app may be working on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket {
    /// The slot and its epoch; `None` if the ring was not exclusive.
    pub held: Option<(u32, u64)>,
    breaks: u32,
}

/// What an open request must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Order {
    /// Go on.
    Continue,
    /// End now if it is a stream that its caller will open again.
    EndStream,
    /// Close the connection to the app.
    Cut,
}

/// How a request has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ending {
    /// The app has answered it, or never got it.
    Answered,
    /// The app may still be working on it.
    Cut,
}

/// What to do after a step.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Actions {
    /// To be answered by [`Sidecar::lease_answered`].
    pub lease: Option<LeaseRequest>,
    /// Each to be answered by [`Sidecar::call_answered`], for as long as [`Sidecar::is_calling`] says so.
    pub calls: Vec<Call>,
    /// When to take the next step, and to ask for each open request's order again.
    pub wake_at: Option<Duration>,
}

impl Sidecar {
    /// `id` must differ from that of every other run in this pod.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            view: None,
            keeper: Keeper::new(id.into()),
            holdings: Holdings::default(),
            breaks: 0,
            open: BTreeMap::new(),
            cut: BTreeMap::new(),
            releases: Vec::new(),
            has_seen_rollback: false,
            app_has_stopped: false,
        }
    }

    /// Takes a ring that the API server gave and an operator sealed. The first must come from a consistent read:
    /// an older one may not be exclusive, or may give a lower epoch than an earlier run did.
    ///
    /// False if it is too old, and the last then stays. `is_other_hash_ring` says that the HashRing has been made
    /// anew since, so that its generations may have begun again.
    pub fn take_ring(&mut self, view: View, is_other_hash_ring: bool, now: Duration) -> bool {
        let was_exclusive = self.is_exclusive();
        let may_begin_again = match (was_exclusive, view.exclusive.is_some()) {
            (true, true) => false,
            (false, false) => true,
            _ => is_other_hash_ring,
        };
        if !may_begin_again {
            if self.view.as_ref().is_some_and(|last| view.generation < last.generation) {
                self.has_seen_rollback = true;
                return false;
            }
            // Below the floor an exclusive ring grants nothing, but any other would grant everything.
            if view.exclusive.is_none() && view.generation < self.keeper.floor {
                return false;
            }
        }
        // An operator that is out of date may have replaced a lost Lease with one that looks unused.
        if self.view.is_none() && view.names_pod {
            self.keeper.had_predecessor = true;
        }
        let last = std::mem::take(&mut self.releases);
        let release = |generation, slots, terminating| {
            let begun = last.iter().find(|release| release.generation == generation);
            let (seen_at, began, stage) =
                begun.map_or((now, now, Stage::Draining), |it| (it.seen_at, it.began, it.stage));
            Release { generation, slots, terminating, seen_at, began, stage }
        };
        if view.exclusive.is_some() {
            self.forget_old_cuts(&view, now);
            let has_older_requests = !(was_exclusive || self.open.is_empty() && self.cut.is_empty());
            if has_older_requests || last.iter().any(Self::ends_older_requests) {
                self.releases.push(release(BEFORE_EXCLUSIVE, None, false));
            }
            self.releases.extend(
                view.marks.iter().map(|mark| release(mark.generation, mark.slots.clone(), mark.terminating)),
            );
            self.releases.sort_by_key(|release| release.generation);
            if !was_exclusive {
                self.keeper.doubt();
            }
        }
        self.view = Some(view);
        self.update_holdings();
        true
    }

    /// An app has `releaseSeconds` at most to give up a request that was cut.
    fn forget_old_cuts(&mut self, view: &View, now: Duration) {
        self.cut.retain(|_, at| at.is_none_or(|at| now < at + view.release_time()));
    }

    fn ends_older_requests(release: &Release) -> bool {
        release.generation == BEFORE_EXCLUSIVE && release.stage != Stage::Done
    }

    fn is_ending_older_requests(&self) -> bool {
        self.releases.first().is_some_and(Self::ends_older_requests)
    }

    /// Whether the ring that it acts on is exclusive.
    pub fn is_exclusive(&self) -> bool {
        self.view.as_ref().is_some_and(|view| view.exclusive.is_some())
    }

    /// Whether it has gone too long without renewing its Lease, so that it serves nothing.
    pub fn has_expired(&self, now: Duration) -> bool {
        self.keeper.has_expired(now)
    }

    /// Whether an earlier run may have served in this pod.
    pub fn has_restarted(&self) -> bool {
        self.keeper.had_predecessor
    }

    /// The generation of the ring that it acts on.
    pub fn generation(&self) -> Option<u64> {
        self.view.as_ref().map(|view| view.generation)
    }

    fn update_holdings(&mut self) {
        let may_hold = self.keeper.is_claimed() && !self.app_has_stopped && !self.is_ending_older_requests();
        match self
            .view
            .as_ref()
            .filter(|view| may_hold && view.exclusive.is_some() && view.generation >= self.keeper.floor)
        {
            Some(view) => self.holdings.hold(&view.granted, view.generation),
            None => self.holdings = Holdings::default(),
        }
    }

    /// Lets a request for `slot` go to the app, unless it must wait. The slot must have been worked out by the
    /// ring of [`generation`](Self::generation), and is `None` if that is not exclusive.
    pub fn admit(&mut self, slot: Option<u32>, now: Duration) -> Option<Ticket> {
        let held = match slot {
            Some(slot) if !self.keeper.has_expired(now) => Some((slot, self.holdings.epoch(slot)?)),
            None if !self.is_exclusive() => None,
            _ => return None,
        };
        *self.open.entry(slot).or_default() += 1;
        Some(Ticket { held, breaks: self.breaks })
    }

    /// What the request must do now.
    pub fn order(&self, ticket: Ticket, now: Duration) -> Order {
        let Some(view) = self.view.as_ref().filter(|view| view.exclusive.is_some()) else {
            return Order::Continue;
        };
        let slot = ticket.held.map(|(slot, _)| slot);
        if ticket.held.is_some() && (ticket.breaks != self.breaks || self.keeper.has_expired(now)) {
            return Order::Cut;
        }
        if ticket.held.is_some_and(|(slot, epoch)| self.holdings.epoch(slot) == Some(epoch)) {
            return Order::Continue;
        }
        let draining =
            self.releases.iter().filter(|release| release.stage == Stage::Draining && release.covers(slot));
        match draining.map(|release| release.cuts_at(view.release_time())).min() {
            Some(cuts_at) if now < cuts_at => Order::EndStream,
            _ => Order::Cut,
        }
    }

    /// The request is over. Says whether a step must follow.
    pub fn finish(&mut self, ticket: Ticket, ending: Ending) -> bool {
        let slot = ticket.held.map(|(slot, _)| slot);
        let is_cut = ending == Ending::Cut;
        if is_cut {
            self.cut.insert(slot, None);
        }
        match self.open.get_mut(&slot) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                self.open.remove(&slot);
                return is_cut
                    || self
                        .releases
                        .iter()
                        .any(|release| release.stage == Stage::Draining && release.covers(slot));
            }
        }
        is_cut
    }

    /// Takes the Lease as it is after the last request; `None` if that failed or found none. The next request
    /// follows at once, so wait a little before reporting a failure.
    pub fn lease_answered(&mut self, lease: Option<Lease>) {
        let was_claimed = self.keeper.is_claimed();
        self.keeper.answer(lease, self.view.as_ref().map_or("", |view| &view.ring));
        if was_claimed && !self.keeper.is_claimed() {
            self.breaks += 1;
        }
        self.update_holdings();
    }

    /// Whether the call for the mark of this generation is still waited for.
    pub fn is_calling(&self, generation: u64) -> bool {
        self.releases
            .iter()
            .any(|release| release.generation == generation && release.stage == Stage::Calling)
    }

    /// The next call follows at once, so wait a little before reporting a failure.
    pub fn call_answered(&mut self, generation: u64, succeeded: bool) {
        for release in
            self.releases.iter_mut().filter(|it| it.generation == generation && it.stage == Stage::Calling)
        {
            release.stage = if succeeded { Stage::Told } else { Stage::Drained };
        }
    }

    /// The sidecar has been told to stop, and the app's port refuses. Kubernetes stops the app first, so it is gone.
    pub fn app_has_stopped(&mut self) {
        self.app_has_stopped = true;
        self.update_holdings();
    }

    /// The marks that it is working on: the generation of each, and when it was first seen.
    pub fn releasing(&self) -> impl Iterator<Item = (u64, Duration)> {
        let unfinished = self.releases.iter().filter(|release| release.stage != Stage::Done);
        unfinished.map(|release| (release.generation, release.seen_at))
    }

    /// Goes as far as it can now.
    pub fn step(&mut self, now: Duration) -> Actions {
        for at in self.cut.values_mut() {
            at.get_or_insert(now);
        }
        let Some(view) = self.view.clone().filter(|view| view.exclusive.is_some()) else {
            return Actions::default();
        };
        self.forget_old_cuts(&view, now);
        let was_ending_older_requests = self.is_ending_older_requests();
        let calls = self.advance_releases(&view, now);
        if was_ending_older_requests {
            self.update_holdings();
        }

        // To find the Lease replaced cuts every request, so a pod that has slots to release does that first.
        let awaits_operator = (view.awaits_naming && view.marks.is_empty())
            || view.marks.iter().any(|mark| mark.generation <= self.keeper.released);
        if awaits_operator && now >= self.keeper.asked_at + RECHECK {
            self.keeper.doubt();
        }
        // A claim says that the pod enforces the ring, which is not so while older requests are open.
        let lease = if self.is_ending_older_requests() {
            None
        } else {
            let done = self.releases.iter().take_while(|release| release.stage == Stage::Done);
            let wanted = Report {
                ring: view.ring.clone(),
                claim: self.keeper.own_claim(),
                generation: view.generation.max(self.keeper.floor),
                released: done.map(|release| release.generation).fold(self.keeper.released, u64::max),
                takeover_seconds: view.exclusive.as_ref().and_then(|exclusive| exclusive.takeover_seconds),
            };
            self.has_seen_rollback &= self.keeper.floor < view.generation;
            self.keeper.request(wanted, self.has_seen_rollback, now)
        };
        let unfinished = self.releases.iter().filter(|release| release.stage != Stage::Done);
        let deadlines = unfinished.flat_map(|release| release.deadlines(view.release_time()));
        let deadlines = deadlines.chain(self.keeper.renewal_due()).chain(self.keeper.expires_at());
        let deadlines = deadlines.chain(awaits_operator.then_some(self.keeper.asked_at + RECHECK));
        Actions { lease, calls, wake_at: deadlines.filter(|at| *at > now).min() }
    }

    fn advance_releases(&mut self, view: &View, now: Duration) -> Vec<Call> {
        let mut calls = Vec::new();
        for release in self.releases.iter_mut().filter(|release| release.stage != Stage::Done) {
            let is_for_mark = release.generation != BEFORE_EXCLUSIVE;
            // Until the Lease has been read, or renewed if it ran out, a mark may turn out to be one that was
            // acknowledged before, and whose keys others have by now. The wait does not use up the app's time to save.
            if is_for_mark && (!self.keeper.has_been_read || self.keeper.has_expired(now)) {
                release.began = now;
                continue;
            }
            let has_open_requests = self.open.keys().any(|slot| release.covers(*slot));
            if !has_open_requests
                && (self.app_has_stopped || (is_for_mark && release.generation <= self.keeper.released))
            {
                release.stage = Stage::Done;
                continue;
            }
            calls.extend(release.advance(Circumstances {
                now,
                limit: view.release_time(),
                has_release_path: is_for_mark
                    && view.exclusive.as_ref().is_some_and(|it| it.release_path.is_some()),
                has_open_requests,
                has_cut_requests: self.cut.keys().any(|slot| release.covers(*slot)),
                has_restarted: is_for_mark && self.keeper.had_predecessor,
            }));
            if release.stage == Stage::Done {
                self.cut.retain(|slot, _| !release.covers(*slot));
            }
        }
        calls
    }
}
