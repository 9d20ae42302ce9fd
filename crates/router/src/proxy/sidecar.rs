//! The part of an exchange that only a member's sidecar has: requests for its own app.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ringward_ring::OnUnavailable;

use super::answer::Cause;
use super::assign::{Assignment, state_of};
use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::hold::Hold;
use super::member::Member;
use super::shared::Shared;
use super::table::Table;
use super::view::{LocalRing, View};
use crate::route::{Aim, Code, Reason, Refusal, Told, Verdict, Why, judge};

/// A ring reaches all routers within milliseconds by a watch, and within half a second by a file.
const CATCH_UP: Duration = Duration::from_secs(2);

fn verdict<C>(exchange: &Exchange<'_, C>, table: &Table) -> Verdict {
    let (Some(told), Some(own)) = (&exchange.told, &table.own) else { return Verdict::Route };
    judge(told, &own.name, exchange.facts.hops, table.ring(), &table.policy, exchange.wanted())
}

/// Gives the request to the app with no choice of its own, if another router's choice or a health call asks for
/// that. An app that has failed is left to the ring's `onUnavailable`, except for a health call.
#[inline]
pub fn deliver<C>(exchange: &Exchange<'_, C>, view: &View, failed: &[Arc<Member>]) -> Option<Assignment> {
    let own = view.own.as_ref()?;
    let is_wanted = is_own_health_call(exchange)
        || (verdict(exchange, &view.table) == Verdict::Deliver && state_of(&own.member, exchange).is_sound());
    let has_failed = failed.iter().any(|member| member.is_app);
    (is_wanted && !has_failed).then(|| Assignment::as_told(own.clone()))
}

/// For a request that would wait for this very member. If the pod is stopping, that wait could never end well, so
/// the app gets the request for as long as it takes any.
#[cold]
pub fn deliver_while_withdrawn<C>(
    exchange: &Exchange<'_, C>,
    view: &View,
    cause: &Cause,
) -> Option<Assignment> {
    let own = view.own.as_ref().filter(|_| view.table.is_withdrawn && is_about_app(cause))?;
    state_of(&own.member, exchange).is_sound().then(|| Assignment::as_told(own.clone()))
}

/// Ends the wait for this sidecar's own app once the sidecar is stopping too.
pub fn check_app_can_return(shared: &Shared, cause: &Cause) -> Result<(), Cause> {
    match &cause.member {
        Some(app) if app.is_app && shared.stopping.load(Relaxed) => Err(Cause::about(
            Code::OwnerStopping,
            app,
            "is stopping; send the request again to wait for its replacement",
        )),
        _ => Ok(()),
    }
}

fn is_about_app(cause: &Cause) -> bool {
    cause.member.as_ref().is_some_and(|member| member.is_app)
}

/// A client that checks this pod must not be answered by another.
pub fn is_own_health_call<C>(exchange: &Exchange<'_, C>) -> bool {
    exchange.reason == Some(Reason::HealthCall) && exchange.note().is_none()
}

#[inline]
pub fn is_behind<C>(exchange: &Exchange<'_, C>, table: &Table) -> bool {
    verdict(exchange, table) == Verdict::CatchUp
}

/// Waits for a ring that settles who owns the key. With none in time, `onUnavailable` decides.
pub async fn catch_up<C: Caller>(exchange: &mut Exchange<'_, C>, ring: &LocalRing) -> Result<(), Stop> {
    let (shared, began) = (&*exchange.proxy.shared, exchange.upload.last_progress);
    let mut hold = Hold::begin(shared, &ring.served.slot)?;
    let mut has_run_out = false;
    loop {
        let deadline = {
            let table = &ring.loaded_view()?.table;
            if !is_behind(exchange, table) {
                return Ok(());
            }
            let policy = exchange.note().map(|_| table.policy.on_unavailable);
            let has_fallback = matches!(policy, None | Some(OnUnavailable::Failover));
            // A sidecar that is cut off, or an older router that fails over, would else delay every request.
            if has_fallback && (table.has_waited_in_vain.fetch_or(has_run_out, Relaxed) || has_run_out) {
                if let Some(Told::Note(note, _)) = exchange.told.as_deref_mut() {
                    note.why = Why::Failover;
                }
                return Ok(());
            }
            if has_run_out {
                let sentence = "the key's new owner has not received the new ring yet; \
                                see ringward_ring_source_up and the log of its sidecar";
                return Err(Refusal::new(Code::OwnerUnavailable, sentence).into());
            }
            let holds = policy == Some(OnUnavailable::Wait);
            // Any caller can name a ring that will never come, so its note cannot lengthen this wait.
            let hold_until = exchange.hold_until().min(exchange.started + shared.timeouts.wait);
            (began + CATCH_UP).max(if holds { hold_until } else { began })
        };
        has_run_out = !exchange.unless_caller_goes(hold.until_change(deadline)).await?;
    }
}

/// The first router has read the session, and may have taken it out of the request.
pub fn session_as_told(aim: &mut Aim, told: &Told, own: &str) {
    if let (Aim::Session { member, .. }, Told::Note(note, true)) = (aim, told) {
        *member = (note.why == Why::Session).then(|| own.into());
    }
}
