//! A request from its head to the end of its response.

use std::task::{Context, Waker};

use tokio::time::Instant;

use super::answer::{self, Cause};
use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::find_ring::find_ring;
use super::forward::{Reply, forward};
use super::relay::{Download, relay};
use super::tunnel::tunnel;
use super::view::{LocalRing, Proxy};
use super::{access_log, headers, health, load, next_router};
use crate::http1::{RequestHead, ResponseHead};
use crate::net::Alarm;
use crate::route::{self, Diversion, Refusal, Stream};
use crate::transport::Piece;

/// Answers the request. The end of the response may still have to be flushed.
pub async fn handle<C: Caller>(proxy: &Proxy, caller: &mut C, alarm: &mut Alarm, mut request: RequestHead) {
    let exchange = &mut Exchange::new(proxy, caller, alarm, &request);
    let ring = match route::check(&request, &exchange.facts)
        .and_then(|()| find_ring(proxy, &request, exchange.caller.address().socket.ip()))
    {
        Ok(ring) => ring,
        Err(refusal) => return answer_error(exchange, None, &request, &refusal.into()),
    };
    if exchange.facts.max_forwards == Some(0) {
        return answer(exchange, Some(ring), &request, answer::as_final_recipient(&request.method), &[]);
    }
    let mut reply = match forward(exchange, ring, &mut request).await {
        Ok(reply) => reply,
        Err(Stop::Refused(cause)) => return answer_error(exchange, Some(ring), &request, &cause),
        Err(Stop::CallerGone) => return,
    };
    let download = accept(exchange, ring, &request, &mut reply);
    let Reply { mut head, upstream, assignment } = reply;
    let (switches_protocols, sent) = (head.switches_protocols(), exchange.caller.send_head(&mut head));
    // A stream may stay open for days.
    drop((request, head));
    if sent.is_err() {
        return assignment.set_at_app(download.has_body);
    }
    if switches_protocols {
        health::note_success(&proxy.shared, assignment.member());
        return tunnel(exchange, ring, &assignment, upstream, download.format()).await;
    }
    relay(exchange, ring, &assignment, upstream, download).await;
}

/// Answers what could not be read as a request.
pub fn refuse(caller: &mut impl Caller, refusal: Refusal, request: Option<&RequestHead>) {
    let (mut head, body) = answer::response(&refusal.into(), request);
    head.keep_alive = false;
    send_whole(caller, head, &body);
}

/// Counts a member's response, and makes its head the caller's.
#[inline]
fn accept<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    request: &RequestHead,
    Reply { head, assignment, .. }: &mut Reply,
) -> Download {
    let (shared, member, now) = (&*exchange.proxy.shared, assignment.member(), Instant::now());
    member.stats.record_response(head.status, now - exchange.started);
    load::note_response(ring, assignment, &head.fields, now - exchange.started);
    match &assignment.instead_of {
        Some((owner, Diversion::Failover)) => owner.stats.failovers.add(1),
        Some((owner, Diversion::Spill)) => owner.stats.spills.add(1),
        None => {}
    }
    let has_failed = shared.ejection.counts_5xx && head.status.is_server_error();
    if has_failed {
        health::note_failure(
            shared,
            &ring.served,
            member,
            exchange.key_hash(),
            &format!("answered {}", head.status),
        );
    } else {
        health::note_response(shared, member);
    }

    exchange.upload.note_answered();
    if exchange.awaits_continue() {
        if head.status.is_success() { exchange.send_continue() } else { exchange.upload.abandon() }
    }
    head.keep_alive = exchange.upload.has_ended || !exchange.upload.is_declined();
    let stream = Stream::of(&request.method, &exchange.facts, head);
    let served_by = next_router::served_by(&head.fields, member);
    headers::prepare_response(
        head,
        if served_by.is_empty() { member.escaped_name.as_bytes() } else { &served_by },
    );
    if exchange.has_sessions
        && !served_by.is_empty()
        && let Some(view) = ring.view()
        && let Some(sessions) = &view.table.rules.rules.sessions
    {
        sessions.prepare_response(
            &mut head.fields,
            &exchange.aim,
            &String::from_utf8_lossy(&route::decode(&served_by)),
        );
    }
    if answers_router(exchange) {
        head.fields.append(headers::SERVED_BY, &served_by);
    }
    if shared.access_log {
        access_log::write(exchange, Some(ring), request, head);
    }
    Download { began: now, has_body: head.has_body, stream, is_judged: has_failed }
}

/// Whether this is a member sidecar, and its caller a router of the same ring. An app that is itself a proxy passes
/// on the headers of another ring, whose router must not take this member for one of its own.
#[inline]
fn answers_router<C>(exchange: &Exchange<'_, C>) -> bool {
    exchange.facts.hops > 0 && exchange.told.is_some()
}

#[cold]
fn answer_error<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: Option<&LocalRing>,
    request: &RequestHead,
    cause: &Cause,
) {
    let errors = match (&cause.member, ring) {
        (Some(member), _) => &member.stats.errors,
        (None, Some(ring)) => &ring.served.stats.errors,
        (None, None) => &exchange.proxy.shared.stats.errors,
    };
    errors.add(cause.refusal.code);
    let (head, body) = answer::response(cause, Some(request));
    answer(exchange, ring, request, head, &body);
}

#[cold]
fn answer<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: Option<&LocalRing>,
    request: &RequestHead,
    mut head: ResponseHead,
    body: &[u8],
) {
    // What follows a CONNECT may be meant for the tunnel that was refused.
    head.keep_alive = exchange.upload.has_ended && request.method != http::Method::CONNECT;
    if answers_router(exchange) {
        head.fields.append(headers::SERVED_BY, b"");
    }
    if exchange.proxy.shared.access_log {
        access_log::write(exchange, ring, request, &head);
    }
    send_whole(exchange.caller, head, body);
}

fn send_whole(caller: &mut impl Caller, mut head: ResponseHead, body: &[u8]) {
    if caller.send_head(&mut head).is_ok() && head.has_body {
        // Whoever flushes it waits for the caller.
        let _ = caller.send(&mut Context::from_waker(Waker::noop()), Piece::Last(body, None));
    }
}
