//! Counts the load of each slot, for a ring with `rebalance`.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use ringward_ring::balance::{Counts, LoadReport};
use ringward_ring::{FullDocument, LoadMeasure};

/// What a request's load is added to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    Slot(u32),
    Pinned,
}

/// An open request's part in the count.
pub(super) struct Entry {
    account: Account,
    /// Its time is counted up to here.
    since: Duration,
}

/// One round's count.
pub(super) struct Meter {
    by: LoadMeasure,
    period: Duration,
    pub due: Duration,
    began_at: Duration,
    tally: Tally,
}

/// A round's count, from which its report is made outside the gate's lock.
pub struct Tally {
    member: String,
    began: Arc<FullDocument>,
    ended: Arc<FullDocument>,
    slots: Vec<u64>,
    pinned: u64,
    requests: u64,
    elapsed: Duration,
}

impl Tally {
    pub fn report(&self) -> Option<String> {
        let counts = Counts {
            slots: &self.slots,
            pinned: self.pinned,
            requests: self.requests,
            elapsed: self.elapsed,
        };
        Some(LoadReport::new(&self.member, &counts, &self.began, &self.ended, Timestamp::now())?.encode())
    }
}

impl Meter {
    /// The meter for a new ring. It is `last`, unless that one's counts would mean something else now.
    pub fn follow(last: Option<Self>, ring: &Arc<FullDocument>, member: &str, now: Duration) -> Option<Self> {
        let settings = ring.rebalance.as_ref().filter(|_| ring.document.member(member).is_some())?;
        let (by, period) = (settings.by(), Duration::from_secs(settings.every_seconds().into()));
        let goes_on = |last: &Self| {
            (last.by, last.period) == (by, period)
                && ringward_handover::operator::has_same_slots(&last.tally.ended, ring)
        };
        if let Some(mut last) = last.filter(goes_on) {
            last.tally.ended = ring.clone();
            return Some(last);
        }
        // All members learn of `rebalance` at once, and should not all write at once ever after.
        let due = now + period.mul_f64(0.5 + fastrand::f64() / 2.0);
        Some(Self { by, period, due, began_at: now, tally: Self::empty(member.into(), ring) })
    }

    fn empty(member: String, ring: &Arc<FullDocument>) -> Tally {
        let slots = vec![0; ring.document.settings.scheme().table_size as usize];
        let (began, ended) = (ring.clone(), ring.clone());
        Tally { member, began, ended, slots, pinned: 0, requests: 0, elapsed: Duration::ZERO }
    }

    #[inline]
    pub fn begin(&mut self, entry: &Entry) {
        self.tally.requests += 1;
        self.add(LoadMeasure::Requests, entry, 1);
    }

    #[inline]
    pub fn add_cost(&mut self, entry: &Entry, cost: u64) {
        self.add(LoadMeasure::Cost, entry, cost);
    }

    /// Counts the time for which the request has been open and that is not counted yet.
    #[inline]
    pub fn add_time(&mut self, entry: &mut Entry, now: Duration) {
        let since = std::mem::replace(&mut entry.since, now).max(self.began_at);
        self.add(LoadMeasure::Time, entry, now.saturating_sub(since).as_micros() as u64);
    }

    #[inline]
    fn add(&mut self, measure: LoadMeasure, entry: &Entry, load: u64) {
        let counter = match entry.account {
            _ if measure != self.by => None,
            Account::Slot(slot) => self.tally.slots.get_mut(slot as usize),
            Account::Pinned => Some(&mut self.tally.pinned),
        };
        if let Some(counter) = counter {
            *counter = counter.saturating_add(load);
        }
    }

    /// Ends the round. `open` are the requests that go on into the next.
    pub fn take<'a>(&mut self, open: impl Iterator<Item = &'a mut Entry>, now: Duration) -> Tally {
        let mut next = Self::empty(self.tally.member.clone(), &self.tally.ended);
        if self.by == LoadMeasure::Time {
            for entry in open {
                self.add_time(entry, now);
                next.requests += 1;
            }
        }
        self.tally.elapsed = now - std::mem::replace(&mut self.began_at, now);
        self.due = (self.due + self.period).max(now + self.period / 2);
        std::mem::replace(&mut self.tally, next)
    }
}

impl Entry {
    #[inline]
    pub fn new(account: Account, now: Duration) -> Self {
        Self { account, since: now }
    }
}
