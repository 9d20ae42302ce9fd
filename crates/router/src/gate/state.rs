//! What the gate keeps under its lock.

use std::task::Waker;
use std::time::Duration;

use ringward_handover::sidecar::{Actions, Ending, Order, Sidecar, Ticket, View};
use slab::Slab;
use tracing::info;

use super::keys::Keys;
use super::meter::{Account, Entry, Meter, Tally};
use super::offer::Offer;
use super::place::Place;
use super::stats::GateStats;

/// A stopping pod cannot hold a request for its own successor. So it serves this much longer, while the Service
/// stops leading to it and its callers' connections close.
const SERVES_ON: Duration = Duration::from_secs(2);

pub(super) struct State {
    pub member: String,
    pub uid: Option<String>,
    pub sidecar: Sidecar,
    pub keys: Keys,
    pub meter: Option<Meter>,
    /// A request was turned away since the last step.
    pub has_refused: bool,
    /// The slotting and the HashRing's UID of the ring that `sidecar` has.
    taken: Option<(u32, String)>,
    /// A ring that waits for the pod's UID, and for this time.
    pending: Option<(Offer, Duration)>,
    /// When the pod stops serving, once a ring has said that it is to.
    serves_until: Option<Duration>,
    open: Slab<Open>,
    /// The releases that were not over at the last step.
    releasing: Vec<(u64, Duration)>,
}

struct Open {
    ticket: Ticket,
    /// The order that the request has last seen.
    order: Order,
    waker: Option<Waker>,
    entry: Option<Entry>,
}

impl State {
    pub fn new(member: String, uid: Option<String>, key_bytes: u64) -> Self {
        Self {
            sidecar: Sidecar::new(format!("{member}/{:016x}", fastrand::u64(..))),
            member,
            uid,
            keys: Keys::new(key_bytes),
            meter: None,
            has_refused: false,
            taken: None,
            pending: None,
            serves_until: None,
            open: Slab::new(),
            releasing: Vec::new(),
        }
    }

    pub fn is_exclusive(&self) -> bool {
        self.pending.is_some() || self.sidecar.is_exclusive()
    }

    pub fn offer(&mut self, offer: Offer, now: Duration) -> Result<(), String> {
        let generation = offer.ring.document.generation;
        let is_current = self.sidecar.generation().is_some_and(|last| last <= generation)
            && self.taken.as_ref().is_some_and(|(slotting, _)| *slotting == offer.slotting);
        let due = match &self.uid {
            None if offer.ring.exclusive.is_some() => Some(now),
            Some(uid) if is_current && offer.awaits_successor(&self.member, uid) => {
                Some(*self.serves_until.get_or_insert(now + SERVES_ON)).filter(|until| now < *until)
            }
            _ => None,
        };
        if let Some(due) = due {
            self.pending = Some((offer, due));
        } else if self.take(&offer, now) {
            self.pending = None;
        } else {
            return Err(format!(
                "generation {generation} is older than an exclusive ring that this pod has acted on; the operator \
                 publishes a newer one if it is running"
            ));
        }
        Ok(())
    }

    fn take(&mut self, offer: &Offer, now: Duration) -> bool {
        let uid = self.uid.as_deref().unwrap_or_default();
        let is_other = self.taken.as_ref().is_some_and(|(_, hash_ring)| *hash_ring != offer.hash_ring);
        if !self.sidecar.take_ring(View::of(&offer.ring, &self.member, uid), is_other, now) {
            return false;
        }
        self.keys.follow(offer, &self.member, uid);
        self.meter = Meter::follow(self.meter.take(), &offer.ring, &self.member, now);
        self.taken = Some((offer.slotting, offer.hash_ring.clone()));
        true
    }

    /// The request's id and epoch.
    #[inline]
    pub fn admit(
        &mut self,
        place: Option<Place<'_>>,
        account: Option<Account>,
        now: Duration,
    ) -> Option<(usize, Option<u64>)> {
        let is_slotted_alike =
            place.is_none_or(|place| self.taken.as_ref().is_some_and(|(known, _)| *known == place.slotting));
        let ticket = is_slotted_alike.then(|| self.sidecar.admit(place.map(|it| it.slot), now)).flatten();
        let Some(ticket) = ticket else {
            self.has_refused = true;
            return None;
        };
        self.keys.remember(place);
        let entry = account.map(|account| Entry::new(account, now));
        if let (Some(meter), Some(entry)) = (&mut self.meter, &entry) {
            meter.begin(entry);
        }
        let id = self.open.insert(Open { ticket, order: Order::Continue, waker: None, entry });
        Some((id, ticket.held.map(|(_, epoch)| epoch)))
    }

    /// `waker` is woken when the order changes.
    #[inline]
    pub fn order(&mut self, id: usize, waker: &Waker, now: Duration) -> Order {
        let open = &mut self.open[id];
        if !open.waker.as_ref().is_some_and(|known| known.will_wake(waker)) {
            open.waker = Some(waker.clone());
        }
        open.order = self.sidecar.order(open.ticket, now);
        open.order
    }

    pub fn add_cost(&mut self, id: usize, cost: u64) {
        if let (Some(meter), Some(entry)) = (&mut self.meter, &self.open[id].entry) {
            meter.add_cost(entry, cost);
        }
    }

    /// Says whether a step must follow.
    #[inline]
    pub fn finish(&mut self, id: usize, ending: Ending, now: Duration) -> bool {
        let mut open = self.open.remove(id);
        if let (Some(meter), Some(entry)) = (&mut self.meter, &mut open.entry) {
            meter.add_time(entry, now);
        }
        self.sidecar.finish(open.ticket, ending)
    }

    pub fn take_tally(&mut self, now: Duration) -> Option<Tally> {
        let meter = self.meter.as_mut().filter(|meter| meter.due <= now)?;
        Some(meter.take(self.open.iter_mut().filter_map(|(_, open)| open.entry.as_mut()), now))
    }

    pub fn app_has_stopped(&mut self) {
        self.sidecar.app_has_stopped();
        self.serves_until = Some(Duration::ZERO);
        if let Some((_, due)) = &mut self.pending {
            *due = Duration::ZERO;
        }
    }

    pub fn step(&mut self, now: Duration, stats: &GateStats) -> Actions {
        let has_uid = self.uid.is_some();
        if let Some((offer, _)) = self.pending.take_if(|(_, due)| has_uid && *due <= now) {
            self.take(&offer, now);
        }
        self.note_releases(now, stats);
        let mut actions = self.sidecar.step(now);
        self.note_releases(now, stats);
        let due = self.pending.as_ref().map(|(_, due)| *due).filter(|due| *due > now);
        actions.wake_at = actions.wake_at.into_iter().chain(due).min();
        for (_, open) in &mut self.open {
            if self.sidecar.order(open.ticket, now) != open.order
                && let Some(waker) = open.waker.take()
            {
                waker.wake();
            }
        }
        actions
    }

    fn note_releases(&mut self, now: Duration, stats: &GateStats) {
        let before = std::mem::replace(&mut self.releasing, self.sidecar.releasing().collect());
        let is_over = |(generation, _): &(u64, _)| self.releasing.iter().all(|(open, _)| open != generation);
        for (generation, began) in before.into_iter().filter(is_over) {
            let seconds = now.saturating_sub(began).as_secs_f64();
            stats.releases.observe(seconds);
            info!(generation, seconds = format_args!("{seconds:.3}"), "released slots");
        }
    }
}
