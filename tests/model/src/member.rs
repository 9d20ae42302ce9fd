//! A pod: the real [`Sidecar`], driven as the router drives it, and an app that is as slow as it may be.

use std::time::Duration;

use ringward_handover::Lease;
use ringward_handover::operator::Phase;
use ringward_handover::sidecar::{Ending, LeaseRequest, Order, Sidecar, Ticket, View};

use crate::rings::{RELEASE_TICKS, Ring, TAKEOVER_TICKS};

/// A request from the sidecar to the API server.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Exchange {
    Sent(LeaseRequest),
    Answered(Option<Lease>),
}

/// The app is working on the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Work {
    /// `None` once the connection is closed, which does not stop the app.
    pub ticket: Option<Ticket>,
    /// `None` if the ring was not exclusive.
    slot: Option<u32>,
    /// With its connection closed, the app goes on until this tick.
    deadline: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub name: char,
    pub uid: String,
    /// `None` before the pod is made.
    pub phase: Option<Phase>,
    pub sidecar: Sidecar,
    pub runs: u8,
    started_at: u8,
    wake_at: Option<Duration>,
    /// The ring that the sidecar acts on.
    pub ring: Option<Ring>,
    /// The index of the oldest ring that its watch may deliver next.
    pub watch: usize,
    pub exchange: Option<Exchange>,
    /// Writes that nobody waits for any more. Each may land at any time, or never.
    pub stray_writes: Vec<Lease>,
    /// The version of the Lease that the sidecar was last given.
    pub known_version: Option<String>,
    /// The generations of the release calls that are under way.
    pub calls: Vec<u64>,
    pub work: Option<Work>,
}

impl Member {
    pub fn new(name: char, index: usize) -> Self {
        Self {
            name,
            uid: index.to_string(),
            phase: None,
            sidecar: Sidecar::new(""),
            runs: 0,
            started_at: 0,
            wake_at: None,
            ring: None,
            watch: 0,
            exchange: None,
            stray_writes: Vec::new(),
            known_version: None,
            calls: Vec::new(),
            work: None,
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.phase, Some(Phase::Running | Phase::Terminating))
    }

    fn clock(&self, now: u8) -> Duration {
        Duration::from_secs((now - self.started_at).into())
    }

    /// Starts a new run of the sidecar. The app and the last run's write go on.
    pub fn start(&mut self, now: u8) {
        self.abandon_exchange();
        // Outside the promise: nothing tells the new run of a request from before the ring was exclusive.
        self.work = self.work.filter(|work| work.slot.is_some());
        self.close_connection(now + RELEASE_TICKS);
        self.runs += 1;
        self.sidecar = Sidecar::new(self.runs.to_string());
        self.phase.get_or_insert(Phase::Running);
        (self.started_at, self.wake_at, self.ring, self.known_version) = (now, None, None, None);
        self.calls.clear();
    }

    pub fn exit(&mut self) {
        self.abandon_exchange();
        let (uid, stray_writes) = (self.uid.clone(), self.stray_writes.clone());
        *self = Self { uid, stray_writes, phase: Some(Phase::Gone), ..Self::new(self.name, 0) };
    }

    pub fn stop_app(&mut self, now: u8) {
        self.finish(now);
        self.work = None;
        self.sidecar.app_has_stopped();
        self.step(now);
    }

    pub fn abandon_exchange(&mut self) {
        if let Some(Exchange::Sent(LeaseRequest::Write(lease))) = self.exchange.take() {
            self.stray_writes.push(lease);
        }
    }

    fn step(&mut self, now: u8) {
        let actions = self.sidecar.step(self.clock(now));
        if let Some(request) = actions.lease {
            assert_eq!(self.exchange.replace(Exchange::Sent(request)), None, "two requests at once");
        }
        self.calls.extend(actions.calls.iter().map(|call| call.generation));
        self.calls.retain(|generation| self.sidecar.is_calling(*generation));
        self.wake_at = actions.wake_at;
    }

    pub fn take_ring(&mut self, ring: &Ring, now: u8) {
        let view = View::of(&ring.full, &self.name.to_string(), &self.uid);
        if self.sidecar.take_ring(view, false, self.clock(now)) {
            self.ring = Some(ring.clone());
            let must_end = |work: &&mut Work| match work.slot {
                Some(slot) => ring.full.handover.marks.iter().any(|mark| {
                    mark.uid == self.uid && mark.slots.as_ref().is_none_or(|slots| slots.contains(slot))
                }),
                None => ring.full.exclusive.is_some(),
            };
            if let Some(work) = self.work.as_mut().filter(must_end) {
                work.deadline.get_or_insert(now + RELEASE_TICKS);
            }
        }
        self.step(now);
    }

    pub fn lease_answered(&mut self, lease: Option<Lease>, now: u8) {
        self.known_version = lease.as_ref().map(|lease| lease.version.clone());
        self.sidecar.lease_answered(lease);
        self.step(now);
    }

    pub fn call_answered(&mut self, succeeded: bool, now: u8) {
        self.sidecar.call_answered(self.calls.remove(0), succeeded);
        self.step(now);
    }

    /// The ticket that a request for this slot would get.
    pub fn would_admit(&self, slot: Option<u32>, now: u8) -> Option<Ticket> {
        self.sidecar.clone().admit(slot, self.clock(now))
    }

    pub fn would_admit_key(&self, now: u8) -> Option<Ticket> {
        self.would_admit(self.ring.as_ref()?.slot_of_key(), now)
    }

    pub fn admit(&mut self, now: u8) -> Option<()> {
        let ticket = self.sidecar.admit(self.ring.as_ref()?.slot_of_key(), self.clock(now))?;
        self.work =
            Some(Work { ticket: Some(ticket), slot: ticket.held.map(|(slot, _)| slot), deadline: None });
        Some(())
    }

    pub fn order(&self, now: u8) -> Option<Order> {
        Some(self.sidecar.order(self.work?.ticket?, self.clock(now)))
    }

    /// The app answers.
    pub fn finish(&mut self, now: u8) {
        if let Some(ticket) = self.work.and_then(|work| work.ticket) {
            self.work = None;
            if self.sidecar.finish(ticket, Ending::Answered) {
                self.step(now);
            }
        }
    }

    /// The router closes the connection. Where the Lease may have run out, the app has its last third to stop.
    pub fn cut(&mut self, now: u8, lease_can_run_out: bool) {
        let is_urgent = lease_can_run_out && self.order(now) == Some(Order::Cut);
        let ticks = if is_urgent { TAKEOVER_TICKS / 3 } else { RELEASE_TICKS };
        if self.close_connection(now + ticks).is_some_and(|ticket| self.sidecar.finish(ticket, Ending::Cut)) {
            self.step(now);
        }
        self.end_overdue_work(now);
    }

    fn close_connection(&mut self, deadline: u8) -> Option<Ticket> {
        let work = self.work.as_mut()?;
        work.deadline = Some(work.deadline.map_or(deadline, |earlier| earlier.min(deadline)));
        work.ticket.take()
    }

    fn end_overdue_work(&mut self, now: u8) {
        self.work =
            self.work.filter(|work| work.ticket.is_some() || work.deadline.is_some_and(|at| now < at));
    }

    /// The sidecar takes a step only if it asked for one.
    pub fn begin_tick(&mut self, now: u8) {
        self.end_overdue_work(now);
        if self.wake_at.is_some_and(|at| at <= self.clock(now)) {
            self.step(now);
        }
    }
}
