//! The release of one mark's slots: their requests end, the app is told, and then it may be acknowledged.

use std::time::Duration;

use ringward_ring::SlotSet;

/// Tell the app to save and drop the keys of these slots.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    /// That of the mark, by which the answer is given.
    pub generation: u64,
    /// `None` for all.
    pub slots: Option<SlotSet>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Release {
    pub generation: u64,
    pub slots: Option<SlotSet>,
    pub terminating: bool,
    pub seen_at: Duration,
    /// The deadlines count from here.
    pub began: Duration,
    pub stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Stage {
    Draining,
    /// The app is to be told.
    Drained,
    Calling,
    /// The app has been told, if it is to be.
    Told,
    Done,
}

/// What a release depends on.
#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    pub now: Duration,
    /// `releaseSeconds`.
    pub limit: Duration,
    pub has_release_path: bool,
    pub has_open_requests: bool,
    /// The app may be working on a request that was cut.
    pub has_cut_requests: bool,
    /// The app may be working on a request of the sidecar's previous run.
    pub has_restarted: bool,
}

impl Release {
    /// A request with no slot was admitted before the ring was exclusive, and could be for any.
    pub fn covers(&self, slot: Option<u32>) -> bool {
        self.slots.as_ref().zip(slot).is_none_or(|(slots, slot)| slots.contains(slot))
    }

    /// When the requests that are still open are cut.
    pub fn cuts_at(&self, limit: Duration) -> Duration {
        self.began + limit / 2
    }

    /// The times at which it may get further by itself.
    pub fn deadlines(&self, limit: Duration) -> [Duration; 4] {
        [limit / 2, limit, self.cuts_at(limit), self.began + limit]
    }

    /// Goes as far as it can now.
    pub fn advance(&mut self, circumstances: Circumstances) -> Option<Call> {
        let Circumstances {
            now,
            limit,
            has_release_path,
            has_open_requests,
            has_cut_requests,
            has_restarted,
        } = circumstances;
        let is_overdue = now >= self.began + limit;
        if self.stage == Stage::Draining && !has_open_requests && !(has_restarted && now < limit / 2) {
            self.stage = Stage::Drained;
        }
        if matches!(self.stage, Stage::Drained | Stage::Calling) {
            // A terminating pod's app may have closed its port and still be saving, so its time is never up.
            if !has_release_path || (is_overdue && !self.terminating) {
                self.stage = Stage::Told;
            } else if self.stage == Stage::Drained {
                self.stage = Stage::Calling;
                return Some(Call { generation: self.generation, slots: self.slots.clone() });
            }
        }
        if self.stage == Stage::Told && (is_overdue || !has_cut_requests) && !(has_restarted && now < limit) {
            self.stage = Stage::Done;
        }
        None
    }
}
