//! What a router sends to a member's sidecar beside the request, and learns from its response.
//!
//! A router cannot see whether a member has a sidecar. It leaves the note out where that costs nothing, so that
//! the apps of a ring with no sidecars get no new header, and learns from the responses when to send it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ringward_ring::OnUnavailable;
use tokio::time::Instant;

use super::assign::Assignment;
use super::exchange::Exchange;
use super::headers::{ERROR, SERVED_BY};
use super::member::Member;
use super::table::Table;
use crate::http1::Fields;
use crate::route::{Aim, Code, Diversion, Failure, Health, MOST_HOPS, NOTE, Note, Refusal, Why};

/// `failed` are the members that the request has given up on.
#[inline]
pub fn add_note<C>(
    fields: &mut Fields,
    exchange: &Exchange<'_, C>,
    table: &Table,
    assignment: &Assignment,
    failed: &[Arc<Member>],
    now: Instant,
) -> Result<(), Refusal> {
    let member = assignment.member();
    let next_would_agree = matches!(exchange.aim, Aim::Owner)
        && assignment.instead_of.is_none()
        && !table.rules.rules.is_for_first_router_only()
        && exchange.note().is_none();
    if member.is_app || (next_would_agree && !member.ring_stats.has_sidecars.load(Relaxed)) {
        return Ok(());
    }
    let diverted = assignment.instead_of.as_ref();
    let passed_over = diverted.filter(|(_, why)| *why == Diversion::Failover).map(|(owner, _)| owner);
    let mut tried = exchange.note().map(|note| note.tried.clone()).unwrap_or_default();
    // A sidecar that does not deliver what it was chosen for has a failing app, unless its ring is newer.
    let own = table.own.iter().filter(|own| exchange.note().is_some() && own.is_failing_now());
    for member in own.chain(passed_over).chain(failed) {
        if !tried.iter().any(|name| **name == member.name) {
            tried.push(member.name.as_str().into());
        }
    }
    if exchange.facts.hops + 1 >= MOST_HOPS && exchange.note().is_some() && !tried.is_empty() {
        let sentence = format!(
            "the request has been passed on by {MOST_HOPS} routers, and no member's app could be reached"
        );
        return Err(Refusal::new(Code::OwnerUnavailable, sentence));
    }
    let why = match (&exchange.aim, diverted) {
        (Aim::Owner, None) => Why::Owner,
        (Aim::Owner, Some((_, Diversion::Failover))) => Why::Failover,
        (Aim::Owner, Some((_, Diversion::Spill))) => Why::Spill,
        (Aim::Member(_), _) => Why::Member,
        (Aim::Session { member: Some(name), .. }, _) if **name == member.name => Why::Session,
        (Aim::Session { .. } | Aim::Any, _) => Why::Any,
    };
    let note = Note {
        generation: table.ring().document().generation,
        why,
        wait: exchange.response_timeout(),
        hold: exchange.hold_until().saturating_duration_since(now),
        client: exchange.client.as_deref().copied(),
        tried,
    };
    fields.append(NOTE, &note.write(&table.escaped_name, &member.escaped_name));
    Ok(())
}

/// The escaped name of the member whose app gave the response: a sidecar may have passed the request on. It is
/// empty if a sidecar gave the response itself.
#[inline]
pub fn served_by<'a>(response: &Fields, asked: &'a Member) -> Cow<'a, [u8]> {
    let stated = response.named(SERVED_BY).next().filter(|_| !asked.is_app);
    let has_sidecars = &asked.ring_stats.has_sidecars;
    if !asked.is_app && has_sidecars.load(Relaxed) != stated.is_some() {
        has_sidecars.store(stated.is_some(), Relaxed);
    }
    let asked = asked.escaped_name.as_bytes();
    stated.filter(|name| *name != asked).map_or(asked.into(), |name| name.to_vec().into())
}

/// A sidecar that is stopping cannot hold a request for its own member, so the router before it has to. An app
/// may pass on the same error from a call of its own, but it has then seen the request.
#[inline]
pub fn handed_back(response: &Fields, asked: &Member, policy: OnUnavailable) -> Option<Failure> {
    let is_stopping = |code: &[u8]| code == Code::OwnerStopping.name().as_bytes();
    let is_from_sidecar = || !asked.is_app && response.named(SERVED_BY).any(<[u8]>::is_empty);
    (policy == OnUnavailable::Wait && response.named(ERROR).any(is_stopping) && is_from_sidecar())
        .then(|| Failure::Unreachable { health: Health::Refusing, problem: "is stopping".into() })
}
