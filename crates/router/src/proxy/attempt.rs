//! One try at one member, up to the head of its response.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::StatusCode;
use tokio::time::Instant;

use super::assign::Assignment;
use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::headers;
use super::key_moved::KeyMoved;
use super::linger::{Awaited, linger};
use super::member::Member;
use super::upload::Progress;
use super::view::LocalRing;
use crate::http1::{RequestHead, ResponseHead};
use crate::outbound::Upstream;
use crate::route::{Code, Ends, Failure, Refusal, Wait};

/// Not every member answers `Expect: 100-continue`. After this long the router does, as curl would go on too.
const CONTINUE_PATIENCE: Duration = Duration::from_secs(1);

/// A caller may not be reading yet, so interim responses past this many bytes are dropped.
const MOST_INTERIM_BYTES: usize = 256 * 1024;

/// Most calls are answered sooner than this, and are spared the cost of watching their key.
const WATCH_CALL_AFTER: Duration = Duration::from_millis(250);

pub enum Unanswered {
    /// Another attempt may follow.
    Failed(Failure),
    Stopped(Stop),
}

impl From<Failure> for Unanswered {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl From<Stop> for Unanswered {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}

pub async fn attempt<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    assignment: &Assignment,
    head: &RequestHead,
    mut now: Instant,
) -> Result<(Upstream, ResponseHead), Unanswered> {
    let (shared, member, pool) = (&*exchange.proxy.shared, assignment.member(), &assignment.target.pool);
    let http2 = member.gets_http2(&exchange.facts);
    let upstream = match Upstream::reuse(&shared.dialer, &member.endpoint, pool, head, http2, now) {
        Some(reused) => reused?,
        None => {
            let connecting = Upstream::connect(&shared.dialer, &member.endpoint, pool, head, http2);
            let connected = Box::pin(exchange.unless_caller_goes(assignment.unless_cut(connecting))).await?;
            let connected = connected.ok_or_else(|| Stop::from(Refusal::key_moved()))??;
            now = Instant::now();
            connected
        }
    };
    exchange.upload.restart(now);
    if http2 {
        exchange.send_continue();
    }
    let (key_moved, may_stream) = (KeyMoved::new(ring, assignment), head.length.is_none());
    let mut attempt = Attempt { member, upstream, key_moved, may_stream, switch: None, interim_bytes: 0 };
    assignment.set_at_app(true);
    let response = poll_fn(|cx| match assignment.must_cut(cx) {
        true => Poll::Ready(Err(Stop::from(Refusal::request_cut()).into())),
        false => attempt.poll(cx, exchange),
    });
    match response.await {
        Ok(response) => Ok((attempt.upstream, response)),
        Err(unanswered) => {
            account_for(&unanswered, exchange, assignment, attempt.upstream, may_stream);
            Err(unanswered)
        }
    }
}

/// Tells the gate whether the app may go on with a request that has ended here.
#[cold]
fn account_for<C>(
    unanswered: &Unanswered,
    exchange: &Exchange<'_, C>,
    assignment: &Assignment,
    upstream: Upstream,
    may_stream: bool,
) {
    let is_sent = exchange.upload.has_ended;
    match unanswered {
        Unanswered::Stopped(Stop::Refused(cause)) if cause.refusal.code == Code::RequestCut => {}
        Unanswered::Stopped(Stop::CallerGone) | Unanswered::Failed(Failure::TimedOut(_)) if is_sent => {
            linger(&exchange.proxy.shared, assignment, upstream, Awaited::Head);
        }
        Unanswered::Failed(failure) => assignment.set_at_app(failure.may_be_in_progress()),
        // Like any stream, a call that streams from its caller ends when it is cancelled.
        Unanswered::Stopped(_) => {
            assignment.set_at_app(is_sent || !may_stream || exchange.facts.rpc.is_none())
        }
    }
}

/// How long a response is waited for, and from when.
#[inline]
pub fn response_wait<C>(exchange: &Exchange<'_, C>) -> (Wait, Instant) {
    let (timeout, sent) = (exchange.response_timeout(), exchange.upload.last_progress);
    let mut wait = Wait::new(exchange.facts.deadline, timeout);
    if !wait.counts_from_start() {
        return (wait, sent);
    }
    // A slow upload leaves the member only the end of a long deadline.
    wait.is_short |= exchange.started + wait.time < sent + timeout;
    (wait, exchange.started)
}

#[cold]
fn unless_late<C>(failure: Failure, exchange: &Exchange<'_, C>) -> Failure {
    let (wait, since) = response_wait(exchange);
    if wait.has_run_out_for_member(since.elapsed()) { Failure::TimedOut(wait) } else { failure }
}

struct Attempt<'a> {
    member: &'a Member,
    upstream: Upstream,
    key_moved: KeyMoved<'a>,
    /// The request has no length, so it may never end.
    may_stream: bool,
    /// A 101 response that has come before the request's body was sent.
    switch: Option<Box<ResponseHead>>,
    interim_bytes: usize,
}

impl Attempt<'_> {
    #[inline]
    fn poll<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
    ) -> Poll<Result<ResponseHead, Unanswered>> {
        let upload = exchange.upload.poll(cx, exchange.caller, &mut self.upstream);
        while upload.is_ok()
            && self.switch.is_none()
            && let Poll::Ready(head) =
                self.upstream.poll_head(cx).map_err(|failure| unless_late(failure, exchange))?
        {
            self.member.note_spoken(self.member.gets_http2(&exchange.facts));
            match head.status {
                StatusCode::SWITCHING_PROTOCOLS => {
                    exchange.send_continue();
                    self.switch = Some(Box::new(head));
                }
                StatusCode::CONTINUE => exchange.send_continue(),
                _ if head.is_interim() => self.pass_on(head, exchange.caller),
                _ => return Poll::Ready(Ok(head)),
            }
        }
        if self.switch.is_some()
            && let Some(outcome) = self.take_switch(exchange.facts.upgrade, upload.as_ref().ok())
        {
            return Poll::Ready(outcome.map_err(Unanswered::from));
        }

        let dialer = &exchange.proxy.shared.dialer;
        self.upstream.watch(cx, exchange.alarm, dialer, &self.member.endpoint);
        let patience = match upload {
            Ok(progress) => self.poll_patience(cx, exchange, progress),
            Err(refusal) => Poll::Ready(Stop::from(refusal).into()),
        };
        if exchange.caller.poll_gone(cx, exchange.alarm).is_ready() {
            let (wait, since) = response_wait(exchange);
            if exchange.upload.has_ended && wait.has_run_out_for_caller(since.elapsed()) {
                return Poll::Ready(Err(self.time_out(wait)));
            }
            return Poll::Ready(Err(Stop::CallerGone.into()));
        }
        patience.map(Err)
    }

    #[cold]
    fn pass_on(&mut self, mut head: ResponseHead, caller: &mut impl Caller) {
        self.interim_bytes = self.interim_bytes.saturating_add(head.fields.size() + "HTTP/1.1 1xx".len());
        if self.interim_bytes <= MOST_INTERIM_BYTES {
            headers::prepare_interim(&mut head);
            caller.send_interim(&head);
        }
    }

    /// The new protocol begins where the request ends, so the switch waits for that.
    #[cold]
    fn take_switch(
        &mut self,
        was_asked: bool,
        upload: Option<&Progress>,
    ) -> Option<Result<ResponseHead, Failure>> {
        let problem = match upload {
            _ if !was_asked => "switched protocols without being asked to",
            Some(Progress::Sent) => return self.switch.take().map(|head| Ok(*head)),
            Some(Progress::Declined) => "switched protocols before it had read the request",
            _ => return None,
        };
        Some(Err(Failure::Malformed { problem: problem.into() }))
    }

    /// Ready when the router should stop waiting for the response's head.
    #[inline]
    fn poll_patience<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
        upload: Progress,
    ) -> Poll<Unanswered> {
        let (timeouts, since) = (&exchange.proxy.shared.timeouts, exchange.upload.last_progress);
        if exchange.facts.rpc.is_some() && self.poll_moved_call(cx, exchange).is_ready() {
            return Poll::Ready(Stop::from(self.key_moved.conclude()).into());
        }
        if upload == Progress::WaitingForCaller {
            if exchange.awaits_continue() {
                ready!(exchange.alarm.poll_until(cx, since + CONTINUE_PATIENCE));
                exchange.send_continue();
                exchange.upload.last_progress = Instant::now();
            }
            ready!(exchange.alarm.poll_until(cx, exchange.upload.last_progress + timeouts.idle));
            let sentence = "the request's body stalled for --idle-timeout";
            return Poll::Ready(Stop::from(Refusal::new(Code::RequestTimeout, sentence)).into());
        }
        let (wait, since) = response_wait(exchange);
        exchange.alarm.poll_until(cx, since + wait.time).map(|()| self.time_out(wait))
    }

    /// A call that streams from the caller may have no response until it ends. One that has been sent may be a
    /// watch that has had no event yet, but also a unary call that is being worked on.
    fn poll_moved_call<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
    ) -> Poll<()> {
        if self.may_stream && !exchange.upload.has_ended {
            return self.key_moved.poll(cx, exchange, Ends::Soon, None);
        }
        ready!(exchange.alarm.poll_until(cx, exchange.started + WATCH_CALL_AFTER));
        self.key_moved.poll(cx, exchange, Ends::AtLimit, None)
    }

    #[cold]
    fn time_out(&self, wait: Wait) -> Unanswered {
        if !wait.is_short {
            self.upstream.time_out();
        }
        Failure::TimedOut(wait).into()
    }
}
