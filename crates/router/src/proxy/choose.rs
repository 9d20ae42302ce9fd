//! Picks the member that a request goes to next.

use std::rc::Rc;
use std::sync::Arc;

use ringward_ring::OnUnavailable;

use super::{Code, Refusal};
use crate::outbound::Pool;
use crate::peer::{Health, Peer};
use crate::table::Table;
use crate::worker::View;

pub struct Choice {
    pub in_flight: InFlight,
    /// The member that would have been chosen, and why it was not.
    pub instead_of: Option<(Arc<Peer>, Diversion)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Diversion {
    Failover,
    Spill,
}

/// Counts a request against its member until the response has ended.
pub struct InFlight(Rc<Pool>);

impl InFlight {
    fn begin(pool: &Rc<Pool>) -> Self {
        pool.peer.stats.in_flight.add(1);
        Self::counted(pool)
    }

    fn begin_within(pool: &Rc<Pool>, most: u64) -> Option<Self> {
        pool.peer.stats.in_flight.add_within(most).then(|| Self::counted(pool))
    }

    fn counted(pool: &Rc<Pool>) -> Self {
        pool.peer.ring_stats.in_flight.add(1);
        Self(pool.clone())
    }

    pub fn pool(&self) -> &Pool {
        &self.0
    }

    pub fn peer(&self) -> &Arc<Peer> {
        &self.0.peer
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.peer.ring_stats.in_flight.subtract(1);
        self.0.peer.stats.in_flight.subtract(1);
    }
}

/// The member that a request is meant for: the owner, or the entry of the preference list it asked for.
pub fn intended(table: &Table, key: &[u8], replica: Option<usize>) -> Option<usize> {
    match replica {
        None | Some(0) => table.ring.owner(key),
        Some(entry) => table.ring.candidates(key).nth(entry),
    }
}

/// The members to try under `failover`, best first.
pub fn fallbacks<'a>(
    table: &'a Table,
    key: &'a [u8],
    replica: Option<usize>,
) -> impl Iterator<Item = usize> + 'a {
    let entry = replica.unwrap_or(0);
    table.ring.candidates(key).skip(entry).chain(table.ring.candidates(key).take(entry))
}

/// `failed` are the members that this request has given up on.
pub fn choose(
    view: &View,
    key: &[u8],
    replica: Option<usize>,
    failed: &[Arc<Peer>],
) -> Result<Choice, Refusal> {
    let table = &*view.table;
    let Some(first) = intended(table, key, replica) else { return Err(nobody(table, key)) };
    let is_left = |index: &usize| {
        table.peers[*index].ready && !failed.iter().any(|peer| Arc::ptr_eq(peer, &table.peers[*index]))
    };
    let health = |index: &usize| table.peers[*index].health();
    let choice = |index: usize, in_flight| {
        let diversion = if is_left(&first) && health(&first) == Health::Reachable {
            Diversion::Spill
        } else {
            Diversion::Failover
        };
        Choice { in_flight, instead_of: (index != first).then(|| (table.peers[first].clone(), diversion)) }
    };

    // A caller that names a replica wants that copy, however busy it is.
    if let (Some(percent), None) = (table.max_load_percent, replica) {
        let reachable = || {
            table.ring.candidates(key).filter(|index| is_left(index) && health(index) == Health::Reachable)
        };
        let within_bound = |index: usize| {
            InFlight::begin_within(&view.pools[index], load_bound(table, index, percent))
                .map(|begun| choice(index, begun))
        };
        if let Some(chosen) = reachable().find_map(within_bound) {
            return Ok(chosen);
        }
        // The shares count members that cannot be reached, so all the others may be at their bounds.
        let load = |index: &usize| {
            (table.peers[*index].stats.in_flight.get() + 1) * 1000
                / u64::from(table.ring.members()[*index].weight.max(1))
        };
        if let Some(index) = reachable().min_by_key(load) {
            return Ok(choice(index, InFlight::begin(&view.pools[index])));
        }
    }

    let chosen = match (table.on_unavailable, is_left(&first).then(|| health(&first))) {
        (_, Some(Health::Reachable)) | (OnUnavailable::Reject, Some(Health::Refusing)) => Some(first),
        // A member that refused a moment ago is still a better chance than an error.
        (OnUnavailable::Failover, _) => {
            [Health::Reachable, Health::Refusing].into_iter().find_map(|wanted| {
                fallbacks(table, key, replica).find(|index| is_left(index) && health(index) == wanted)
            })
        }
        _ => None,
    };
    match chosen {
        Some(index) => Ok(choice(index, InFlight::begin(&view.pools[index]))),
        None => Err(unavailable(table, &table.peers[first])),
    }
}

/// The member's weighted share of the requests in flight, counting this one, times `percent`, rounded up.
fn load_bound(table: &Table, index: usize, percent: u64) -> u64 {
    let in_flight = table.peers[index].ring_stats.in_flight.get() + 1;
    let weight = u64::from(table.ring.members()[index].weight);
    (in_flight * weight).saturating_mul(percent).div_ceil(100 * table.ready_weight.max(1))
}

fn nobody(table: &Table, key: &[u8]) -> Refusal {
    if table.ring.owner(key).is_some() {
        return Refusal::new(Code::OwnerUnavailable, "the ring has too few members to hold that replica");
    }
    let sentence = format!(
        "the ring {:?} has no member that owns keys; add one, or wait until one is ready",
        table.name
    );
    Refusal::new(Code::NoMembers, sentence)
}

fn unavailable(table: &Table, owner: &Arc<Peer>) -> Refusal {
    let state = if owner.ready { "does not accept connections" } else { "is unavailable" };
    let rest = match table.on_unavailable {
        OnUnavailable::Failover => "no other member can be reached",
        OnUnavailable::Wait => "it did not come back within --wait-timeout",
        _ => "the ring has `onUnavailable: reject`",
    };
    Refusal::about(Code::OwnerUnavailable, owner, format_args!("owns the key but {state}, and {rest}"))
}
