//! Tries members until one answers.

use std::sync::Arc;
use std::time::Duration;

use ringward_ring::OnUnavailable;
use tokio::time::{Instant, sleep};

use super::admit::admit;
use super::answer::Cause;
use super::assign::{Assignment, assign};
use super::attempt::{Unanswered, attempt, response_wait};
use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::hold::Hold;
use super::member::Member;
use super::view::{LocalRing, View};
use super::{decide, headers, health, next_router, sidecar};
use crate::http1::{RequestHead, ResponseHead};
use crate::outbound::Upstream;
use crate::route::{Circumstances, Code, Failure, Next, Refusal, Retries};

/// Lets a member finish dying, or finish some streams, before it is tried again.
const PAUSE: Duration = Duration::from_millis(100);

/// A member's response, with its body still to come.
pub struct Reply {
    pub head: ResponseHead,
    pub upstream: Upstream,
    pub assignment: Assignment,
}

pub async fn forward<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    head: &mut RequestHead,
) -> Result<Reply, Stop> {
    let shared = &*exchange.proxy.shared;
    let mut now = exchange.started;
    if !decide::by_head(exchange, &ring.loaded_view()?.table, head)? {
        Box::pin(decide::by_body(exchange, ring, head)).await?;
        now = Instant::now();
    }
    if exchange.told.is_some() && sidecar::is_behind(exchange, &ring.loaded_view()?.table) {
        Box::pin(sidecar::catch_up(exchange, ring)).await?;
        now = Instant::now();
        exchange.upload.last_progress = now;
    }
    headers::prepare_request(head, &exchange.facts, exchange.caller.address().ip_text());

    let (mut failures, mut hold) = (Failures::default(), None::<Box<Hold>>);
    loop {
        let (policy, assigned) = {
            let view = ring.loaded_view()?;
            (view.table.policy.on_unavailable, next_member(exchange, &view, head, &failures.members, now)?)
        };
        match assigned {
            Ok(assignment) => {
                if let Some(hold) = hold.take() {
                    hold.end(now);
                }
                let answered_before = assignment.member().stats.requests();
                let failure = match attempt(exchange, ring, &assignment, head, now).await {
                    Ok((upstream, head)) => {
                        match next_router::handed_back(&head.fields, assignment.member(), policy) {
                            Some(failure) => failure,
                            None => return Ok(Reply { head, upstream, assignment }),
                        }
                    }
                    Err(Unanswered::Stopped(stop)) => return Err(stop),
                    Err(Unanswered::Failed(failure)) => failure,
                };
                headers::remove_ring_fields(&mut head.fields);
                let mut next = failures.retries.after(&failure, exchange.upload.repeatable(), policy);
                if assignment.is_as_told
                    && sidecar::is_own_health_call(exchange)
                    && !failure.is_stale_connection()
                {
                    next = Next::GiveUp;
                }
                learn_from(&failure, next, exchange, ring, &assignment, answered_before);
                failures.add(failure, next, assignment)?;
                if next == Next::AfterPause {
                    Box::pin(exchange.unless_caller_goes(sleep(PAUSE))).await?;
                }
            }
            Err(Delay { cause, is_for_slot })
                if is_for_slot
                    || (policy == OnUnavailable::Wait && cause.refusal.code != Code::UnknownMember) =>
            {
                sidecar::check_app_can_return(shared, &cause)?;
                match &mut hold {
                    // A change may have come just before the hold began, so look again first.
                    None => hold = Some(Box::new(Hold::begin(shared, &ring.served.slot)?)),
                    Some(hold) => {
                        hold.paused_at = hold.paused_at.or(is_for_slot.then_some(now));
                        let change = hold.until_change(exchange.hold_until());
                        if !Box::pin(exchange.unless_caller_goes(change)).await? {
                            return Err(cause.into());
                        }
                    }
                }
            }
            Err(Delay { cause, .. }) => return Err(failures.last.unwrap_or_else(|| cause.into())),
        }
        now = Instant::now();
        let (wait, since) = response_wait(exchange);
        if policy == OnUnavailable::Failover && now > since + wait.time {
            let sentence = format!("no member could be reached within {wait}");
            return Err(Refusal::new(Code::UpstreamTimeout, sentence).into());
        }
    }
}

/// Why no member can have a request at present.
struct Delay {
    cause: Cause,
    /// Its slot is on its way to this member, so it is held whatever `onUnavailable` says.
    is_for_slot: bool,
}

/// Chooses a member, and adds to the head what is meant for it.
#[inline]
fn next_member<C>(
    exchange: &Exchange<'_, C>,
    view: &View,
    head: &mut RequestHead,
    failed: &[Arc<Member>],
    now: Instant,
) -> Result<Result<Assignment, Delay>, Refusal> {
    let (shared, table) = (&*exchange.proxy.shared, &*view.table);
    let mut assignment = match sidecar::deliver(exchange, view, failed) {
        Some(assignment) => assignment,
        None => match assign(exchange, view, failed, now) {
            Ok(assignment) => assignment,
            Err(cause) => match sidecar::deliver_while_withdrawn(exchange, view, &cause) {
                Some(assignment) => assignment,
                None => return Ok(Err(Delay { cause, is_for_slot: false })),
            },
        },
    };
    if let Err(cause) = admit(exchange, table, head, &mut assignment)? {
        return Ok(Err(Delay { cause, is_for_slot: true }));
    }
    if assignment.member().is_app && table.is_exclusive() {
        headers::set_epoch(&mut head.fields, assignment.permit.as_ref().and_then(|permit| permit.epoch));
    }
    next_router::add_note(&mut head.fields, exchange, table, &assignment, failed, now)?;
    let member = assignment.member();
    let app_ports = shared.app_ports.as_ref().filter(|_| member.is_app);
    let chosen = headers::Chosen { name: &member.name, escaped_name: &member.escaped_name, app_ports };
    headers::add_ring_fields(&mut head.fields, &exchange.facts, table.ring(), &exchange.key, chosen);
    Ok(Ok(assignment))
}

/// What a failure means for other requests.
#[cold]
fn learn_from<C>(
    failure: &Failure,
    next: Next,
    exchange: &Exchange<'_, C>,
    ring: &LocalRing,
    assignment: &Assignment,
    answered_before: u64,
) {
    let (shared, member) = (&exchange.proxy.shared, assignment.member());
    let circumstances = Circumstances {
        caller_has_sent_all: exchange.upload.has_ended,
        has_answered_others: member.stats.requests() > answered_before,
        forced_protocol: !member.is_known_to_speak(member.gets_http2(&exchange.facts)),
        is_passed_over: next == Next::Elsewhere,
    };
    if let Some((health, problem)) = failure.passes_over() {
        health::note_unreachable(shared, &assignment.target, health, problem);
    } else if failure.is_stale_connection() {
        // Its other idle connections are older still.
        assignment.target.pool.clear();
    } else if let Failure::Exhausted { .. } = failure {
        shared.starved.send_replace(());
        exchange.proxy.close_idle_connections();
    } else if failure.is_members_fault(circumstances) {
        let (_, problem) = failure.describe();
        health::note_failure(shared, &ring.served, member, exchange.key_hash(), &problem);
    }
}

/// One request's failed attempts.
#[derive(Default)]
struct Failures {
    retries: Retries,
    /// Members not to try again.
    members: Vec<Arc<Member>>,
    /// The answer if nobody is left to try, where it says more than that.
    last: Option<Stop>,
}

impl Failures {
    /// An error if the request has to end here.
    #[cold]
    fn add(&mut self, failure: Failure, next: Next, assignment: Assignment) -> Result<(), Stop> {
        let member = assignment.member();
        let cause = match failure.describe() {
            (code @ Code::Overloaded, sentence) => Refusal::new(code, sentence).into(),
            (code, problem) => Cause::about(code, member, problem),
        };
        if next == Next::GiveUp {
            return Err(cause.into());
        }
        if matches!(failure, Failure::Broken { .. } | Failure::Reset { .. } | Failure::Unprocessed) {
            member.stats.retries.add(1);
        }
        if next == Next::Elsewhere {
            self.members.push(member.clone());
            if !matches!(failure, Failure::Unreachable { .. }) {
                self.last = Some(cause.into());
            }
        }
        Ok(())
    }
}
