//! Watches for a stream's key to get another owner, or for the router to run out of time to drain.

use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::assign::{Assignment, state_of};
use super::caller::Caller;
use super::exchange::Exchange;
use super::hold::Changes;
use super::view::LocalRing;
use crate::route::{Aim, Code, Diversion, Ends, Move, Note, Refusal, Why, is_misplaced};

type NextChange = Pin<Box<dyn Future<Output = Changes>>>;

/// Most responses come whole with their head, so it costs nothing until it is first polled.
pub struct KeyMoved<'a> {
    ring: &'a LocalRing,
    assignment: &'a Assignment,
    next_change: Option<NextChange>,
    moved: Option<Box<Move>>,
    is_for_drain: bool,
    /// Its slot is being released.
    is_recalled: bool,
}

impl<'a> KeyMoved<'a> {
    #[inline]
    pub fn new(ring: &'a LocalRing, assignment: &'a Assignment) -> Self {
        Self { ring, assignment, next_change: None, moved: None, is_for_drain: false, is_recalled: false }
    }

    /// Ready when the stream should begin to end. See [`Move::due`] for the arguments.
    pub fn poll<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
        ends: Ends,
        silent_since: Option<Instant>,
    ) -> Poll<()> {
        let shared = &*exchange.proxy.shared;
        let is_recalled = self.assignment.permit.as_ref().is_some_and(|permit| permit.is_recalled());
        // Every key of the slot waits for this stream, so it gets no grace.
        if !std::mem::replace(&mut self.is_recalled, is_recalled) && is_recalled {
            self.moved = Some(Box::new(Move::new(Instant::now().into_std(), Duration::ZERO, 0.0)));
        }
        loop {
            let mut changes = match &mut self.next_change {
                None => Changes::from_now(shared, &self.ring.served.slot),
                Some(next) => match next.as_mut().poll(cx) {
                    Poll::Ready(changes) => changes,
                    Poll::Pending => break,
                },
            };
            // A stream that never pauses uses up its task's turn on I/O, and must end all the same.
            self.next_change = Some(Box::pin(unconstrained(async move {
                changes.next().await;
                changes
            })));
            if !self.must_end(exchange, ends) {
                self.moved = None;
            } else if self.moved.is_none() {
                let now = Instant::now().into_std();
                self.moved = Some(Box::new(Move::new(now, shared.timeouts.move_grace, fastrand::f64())));
            }
        }
        let Some(moved) = &self.moved else { return Poll::Pending };
        let due = moved.due(ends, silent_since.map(Instant::into_std), &shared.timeouts);
        ready!(exchange.alarm.poll_until(cx, due.into()));
        // The new owner may have failed since, which is not signalled.
        if self.must_end(exchange, ends) {
            return Poll::Ready(());
        }
        self.moved = None;
        Poll::Pending
    }

    /// Counts a stream that is ended after all, and says why it is.
    pub fn conclude(&self) -> Refusal {
        if self.is_for_drain {
            return Refusal::new(Code::Stopping, "the router is stopping; call again to reach another");
        }
        self.assignment.member().stats.streams_moved.add(1);
        Refusal::key_moved()
    }

    fn must_end<C: Caller>(&mut self, exchange: &Exchange<'_, C>, ends: Ends) -> bool {
        self.is_for_drain = ends == Ends::Soon && exchange.proxy.shared.ends_streams.load(Relaxed);
        self.is_for_drain || self.is_recalled || self.is_misplaced(exchange)
    }

    fn is_misplaced<C>(&self, exchange: &Exchange<'_, C>) -> bool {
        let (Some(view), wanted) = (self.ring.view(), exchange.wanted()) else { return false };
        // The router that chose this member watches too, and knows better unless its ring is older.
        let is_outdated =
            |note: &Note| note.why == Why::Owner && note.generation < view.table.ring().document().generation;
        if self.assignment.is_as_told && !exchange.note().is_some_and(is_outdated) {
            return false;
        }
        // The request is gone, so its key under the new sources is not known.
        if matches!(wanted.aim, Aim::Owner | Aim::Any) && exchange.key_epoch != view.table.rules.key_epoch {
            return true;
        }
        let (table, serving) = (&view.table, &self.assignment.member().name);
        let spill = self.assignment.instead_of.as_ref().filter(|(_, why)| *why == Diversion::Spill);
        let spilled_from = spill.map(|(owner, _)| owner.name.as_str());
        let state = |index: usize| state_of(&table.members[index], exchange);
        is_misplaced(table.ring(), &table.policy, wanted, serving, spilled_from, state)
    }
}
