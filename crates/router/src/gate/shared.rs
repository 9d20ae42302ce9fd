//! The gate as the ring's source, the workers and the Lease's keeper share it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ringward_handover::Lease;
use ringward_handover::sidecar::{Actions, Call};
use ringward_ring::FullDocument;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use super::keys::Parcel;
use super::meter::Tally;
use super::offer::{Offer, Origin};
use super::state::State;
use super::stats::GateStats;

pub struct Gate {
    state: Mutex<State>,
    started: Instant,
    /// Something has changed, so [`step`](Self::step) is due.
    pub must_step: Notify,
    /// Signalled when a request that was turned away may pass now.
    pub opened: watch::Sender<()>,
    pub stats: GateStats,
}

/// What to do after a step.
pub struct Step {
    pub actions: Actions,
    /// The load to report, at the end of a round.
    pub tally: Option<Tally>,
    pub wake_at: Option<Instant>,
}

impl Gate {
    /// `key_bytes` bounds the keys that are remembered for the release call.
    pub fn new(member: String, uid: Option<String>, key_bytes: u64) -> Self {
        Self {
            state: Mutex::new(State::new(member, uid, key_bytes)),
            started: Instant::now(),
            must_step: Notify::new(),
            opened: watch::Sender::new(()),
            stats: GateStats::default(),
        }
    }

    /// The clock is read under the lock, so that the state never sees time go back.
    pub(super) fn lock(&self) -> (MutexGuard<'_, State>, Duration) {
        (self.state.lock().unwrap_or_else(PoisonError::into_inner), self.started.elapsed())
    }

    fn change<T>(&self, change: impl FnOnce(&mut State, Duration) -> T) -> T {
        let (mut state, now) = self.lock();
        let outcome = change(&mut state, now);
        drop(state);
        self.must_step.notify_one();
        outcome
    }

    /// Says whether requests may be routed by the ring. To be called before they are.
    pub fn offer(&self, ring: &FullDocument, slotting: u32, origin: Origin) -> Result<bool, String> {
        match origin {
            Origin::Sealed(hash_ring) => {
                let offer = Offer { ring: Arc::new(ring.clone()), slotting, hash_ring };
                self.change(|state, now| state.offer(offer, now)).map(|()| true)
            }
            Origin::Edited => {
                Err("the ConfigMap was edited, and a member sidecar accepts only what the operator wrote; edit the HashRing instead, and check that the operator is running"
                    .into())
            }
            Origin::Copy => Ok(!self.is_exclusive()),
            Origin::File if ring.exclusive.is_some() => {
                Err("an exclusive ring needs the operator; use --ring instead of --ring-file"
                    .into())
            }
            Origin::File => Ok(true),
        }
    }

    /// Goes as far as it can now.
    pub fn step(&self) -> Step {
        let (mut state, now) = self.lock();
        let actions = state.step(now, &self.stats);
        let tally = state.take_tally(now);
        let wake_at = actions.wake_at.into_iter().chain(state.meter.as_ref().map(|meter| meter.due)).min();
        let was_refused = std::mem::take(&mut state.has_refused);
        drop(state);
        if was_refused {
            self.opened.send_replace(());
        }
        Step { actions, tally, wake_at: wake_at.map(|at| self.started + at) }
    }

    pub fn needs_lease(&self) -> bool {
        let state = self.lock().0;
        state.is_exclusive() || state.meter.is_some()
    }

    pub fn is_exclusive(&self) -> bool {
        self.lock().0.is_exclusive()
    }

    pub fn has_expired(&self) -> bool {
        let (state, now) = self.lock();
        state.sidecar.has_expired(now)
    }

    pub fn member(&self) -> String {
        self.lock().0.member.clone()
    }

    pub fn uid(&self) -> Option<String> {
        self.lock().0.uid.clone()
    }

    pub fn set_uid(&self, uid: String) {
        self.change(|state, _| state.uid = Some(uid));
    }

    pub fn lease_answered(&self, lease: Option<Lease>) {
        self.change(|state, _| state.sidecar.lease_answered(lease));
    }

    /// Where the call goes, and what it says.
    pub fn parcel(&self, call: &Call) -> Parcel {
        let state = self.lock().0;
        state.keys.parcel(call.slots.as_ref(), state.sidecar.has_restarted())
    }

    pub fn is_calling(&self, generation: u64) -> bool {
        self.lock().0.sidecar.is_calling(generation)
    }

    pub fn call_answered(&self, call: &Call, succeeded: bool) {
        self.change(|state, _| {
            if succeeded && state.sidecar.is_calling(call.generation) {
                state.keys.forget(call.slots.as_ref());
            }
            state.sidecar.call_answered(call.generation, succeeded);
        });
    }

    pub fn app_has_stopped(&self) {
        self.change(|state, _| state.app_has_stopped());
    }

    /// For how long the oldest release that is not over has been going on.
    pub fn releasing_for(&self) -> Duration {
        let (state, now) = self.lock();
        state.sidecar.releasing().map(|(_, began)| now.saturating_sub(began)).max().unwrap_or_default()
    }

    pub fn remembered_bytes(&self) -> u64 {
        self.lock().0.keys.bytes
    }
}
