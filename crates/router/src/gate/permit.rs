//! A request's right to be at the app.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use ringward_handover::sidecar::{Ending, Order};

use super::meter::Account;
use super::place::Place;
use super::shared::Gate;

/// The request's slot is not released until this is dropped.
pub struct Permit {
    gate: Arc<Gate>,
    id: usize,
    /// `None` if the ring was not exclusive.
    pub epoch: Option<u64>,
    order: Cell<Order>,
    is_at_app: Cell<bool>,
}

impl Permit {
    /// `None` if the request has to wait. `place` is `None` if the ring is not exclusive.
    #[inline]
    pub fn obtain(gate: &Arc<Gate>, place: Option<Place<'_>>, account: Option<Account>) -> Option<Self> {
        let (mut state, now) = gate.lock();
        let (id, epoch) = state.admit(place, account, now)?;
        Some(Self { gate: gate.clone(), id, epoch, order: Order::Continue.into(), is_at_app: false.into() })
    }

    /// Whether the connection to the app must be closed now. Ask before each write to it: the process may have
    /// been frozen for longer than its Lease lasts. The task is woken when its order changes.
    #[inline]
    pub fn must_cut(&self, cx: &Context<'_>) -> bool {
        if self.order.get() != Order::Cut {
            let (mut state, now) = self.gate.lock();
            self.order.set(state.order(self.id, cx.waker(), now));
        }
        self.order.get() == Order::Cut
    }

    /// `None` if the request is cut first.
    pub async fn unless_cut<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| if self.must_cut(cx) { Poll::Ready(None) } else { work.as_mut().poll(cx).map(Some) })
            .await
    }

    /// Whether its slot was being released, at the last call of [`must_cut`](Self::must_cut).
    #[inline]
    pub fn is_recalled(&self) -> bool {
        self.order.get() != Order::Continue
    }

    /// Counts what the app says that the request has cost.
    pub fn add_cost(&self, cost: u64) {
        self.gate.lock().0.add_cost(self.id, cost);
    }

    /// Says whether the app may be working on the request. If it may when this is dropped, a release waits for
    /// as long as the app is allowed to take.
    #[inline]
    pub fn set_at_app(&self, is_at_app: bool) {
        self.is_at_app.set(is_at_app);
    }
}

impl Drop for Permit {
    #[inline]
    fn drop(&mut self) {
        let ending = if self.is_at_app.get() { Ending::Cut } else { Ending::Answered };
        if self.order.get() == Order::Cut {
            self.gate.stats.cut_requests.inc();
        }
        let (mut state, now) = self.gate.lock();
        let must_step = state.finish(self.id, ending, now);
        drop(state);
        if must_step {
            self.gate.must_step.notify_one();
        }
    }
}
