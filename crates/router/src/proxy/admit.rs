//! Takes a request for a member sidecar's own app through the gate.

use std::rc::Rc;

use ringward_ring::Mark;

use super::answer::Cause;
use super::assign::Assignment;
use super::exchange::Exchange;
use super::table::Table;
use crate::gate::{Account, Permit, Place};
use crate::http1::RequestHead;
use crate::route::{Code, Reason, Refusal};

/// Gives the assignment its permit, if it needs one. The inner error may pass with time.
#[inline]
pub fn admit<C>(
    exchange: &Exchange<'_, C>,
    table: &Table,
    head: &RequestHead,
    assignment: &mut Assignment,
) -> Result<Result<(), Cause>, Refusal> {
    let Some(gate) = exchange.proxy.shared.gate.as_ref().filter(|_| assignment.member().is_app) else {
        return Ok(Ok(()));
    };
    // The ring may have changed since the request came.
    table.check_path(head)?;
    if matches!(exchange.reason, Some(Reason::HealthCall | Reason::Exempt)) {
        return Ok(Ok(()));
    }
    let (ring, key) = (table.ring(), &*exchange.key);
    let is_current = exchange.key_epoch == table.rules.key_epoch && !key.is_empty();
    let slot = is_current.then(|| ring.layout().slot_of(key)).flatten();
    let place = match slot {
        _ if !table.is_exclusive() => None,
        Some(slot) => Some(Place { key, slot, slotting: table.loaded.slotting }),
        None => return Err(Refusal::key_moved()),
    };
    // Also without `rebalance`, since a stream may still be open when that is turned on.
    let account = slot.map(|slot| if ring.is_pinned(key) { Account::Pinned } else { Account::Slot(slot) });
    assignment.permit = Permit::obtain(gate, place, account).map(Rc::new);
    if assignment.permit.is_some() {
        return Ok(Ok(()));
    }
    // This sidecar will not hear who takes over, but the router before it may.
    if exchange.facts.hops > 0 && gate.has_expired() {
        let name = &assignment.member().name;
        let sentence =
            format!("the member {name} cannot renew its Lease, and has stopped serving; call again");
        return Err(Refusal::new(Code::OwnerStopping, sentence));
    }
    Ok(Err(not_held(table, assignment, place)))
}

#[cold]
fn not_held(table: &Table, assignment: &Assignment, place: Option<Place<'_>>) -> Cause {
    let covers =
        |mark: &&Mark| mark.slots.as_ref().zip(place).is_none_or(|(slots, it)| slots.contains(it.slot));
    let problem = match table.ring().full_document().handover.marks.iter().find(covers) {
        Some(mark) => format!("the pod {} has not released it", mark.pod),
        None => "its sidecar does not hold its Lease".into(),
    };
    let predicate = format!("owns the key, but {problem} within --wait-timeout; see `kubectl describe ring`");
    Cause::about(Code::OwnerUnavailable, assignment.member(), predicate)
}
