//! The body of a response on its way to the caller, and what is left of the request's.

use std::future::poll_fn;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use tokio::time::Instant;

use super::answer::{self, Cause};
use super::assign::Assignment;
use super::attempt::response_wait;
use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::headers::clean_trailers;
use super::health;
use super::key_moved::KeyMoved;
use super::linger::{Awaited, linger};
use super::tracked::Tracked;
use super::upload::Progress;
use super::view::LocalRing;
use crate::config::NEVER;
use crate::messages::{Format, Place, Position, Rpc};
use crate::outbound::Upstream;
use crate::route::{Code, Ends, Refusal, Stream, last_moment};
use crate::transport::{Flow, Piece, pump};

/// A stream has no end to judge its member by. It counts as a success once it has been open this long.
const SOUND_STREAM: Duration = Duration::from_secs(1);

/// Less than this fits any buffer, so no caller can have held up a member that sent no more. The relay may still have
/// waited: the first write to a new connection can take a turn of the runtime.
const ALWAYS_BUFFERED: u16 = 4096;

/// What is known of a response from its head.
#[derive(Clone, Copy)]
pub struct Download {
    pub began: Instant,
    pub has_body: bool,
    pub stream: Option<Stream>,
    /// It has been counted for or against its member.
    pub is_judged: bool,
}

impl Download {
    #[inline]
    pub fn format(&self) -> Format {
        self.stream.map_or(Format::Opaque, |stream| stream.format)
    }
}

pub async fn relay<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    assignment: &Assignment,
    upstream: Upstream,
    download: Download,
) {
    let mut relay = Relay {
        ring,
        assignment,
        upstream,
        download,
        key_moved: KeyMoved::new(ring, assignment),
        position: Position::start(download.format()),
        ending_since: None,
        last_progress: download.began,
        waits_for_caller: false,
        has_waited_for_caller: false,
        has_broken_off: false,
        bytes_passed: 0,
    };
    let outcome = if download.has_body { poll_fn(|cx| relay.poll_body(cx, exchange)).await } else { Ok(()) };
    match outcome {
        Ok(()) => {
            assignment.set_at_app(false);
            relay.note_success(exchange);
            poll_fn(|cx| relay.poll_rest_of_upload(cx, exchange)).await;
            relay.upstream.release(&assignment.target.pool, relay.last_progress);
        }
        Err(stop) => relay.give_up(exchange, &stop),
    }
}

struct Relay<'a> {
    ring: &'a LocalRing,
    assignment: &'a Assignment,
    upstream: Upstream,
    download: Download,
    key_moved: KeyMoved<'a>,
    position: Position,
    /// Its key has moved, and it goes on only to the end of a message.
    ending_since: Option<Instant>,
    /// When the relay last had to wait after moving something.
    last_progress: Instant,
    waits_for_caller: bool,
    has_waited_for_caller: bool,
    has_broken_off: bool,
    /// It stops counting at its maximum.
    bytes_passed: u16,
}

impl Relay<'_> {
    #[inline]
    fn poll_body<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
    ) -> Poll<Result<(), Stop>> {
        if self.assignment.must_cut(cx) {
            return Poll::Ready(Err(Refusal::request_cut().into()));
        }
        let upload = exchange.upload.poll(cx, exchange.caller, &mut self.upstream);
        let mut has_moved = false;
        let stops = self.ending_since.is_some();
        let mut source = Tracked { source: &mut self.upstream, position: &mut self.position, stops };
        let flow = pump(cx, &mut source, exchange.caller, |cx, caller, mut piece| {
            has_moved = true;
            self.bytes_passed =
                self.bytes_passed.saturating_add(piece.data().len().try_into().unwrap_or(u16::MAX));
            clean_trailers(&mut piece);
            caller.send(cx, piece)
        });
        match flow {
            Flow::Done => Poll::Ready(Ok(())),
            Flow::SinkFailed => Poll::Ready(Err(Stop::CallerGone)),
            _ if upload.is_err() => Poll::Ready(Err(Stop::CallerGone)),
            Flow::SourceFailed(_) => Poll::Ready(Err(self.break_off(exchange))),
            waiting => {
                let waits_for_caller = matches!(waiting, Flow::WaitingForSink);
                // The member's silence counts only from when the caller has caught up.
                let has_caught_up =
                    std::mem::replace(&mut self.waits_for_caller, waits_for_caller) && !waits_for_caller;
                if has_moved || has_caught_up {
                    self.last_progress = Instant::now();
                }
                if has_moved {
                    self.assignment.member().endpoint.note_life();
                }
                self.poll_patience(cx, exchange).map(Err)
            }
        }
    }

    /// Ready when the response has to be cut short.
    fn poll_patience<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
    ) -> Poll<Stop> {
        let (shared, member) = (&exchange.proxy.shared, self.assignment.member());
        self.upstream.watch(cx, exchange.alarm, &shared.dialer, &member.endpoint);
        if exchange.caller.poll_gone(cx, exchange.alarm).is_ready() {
            return Poll::Ready(Stop::CallerGone);
        }
        if let Some(stream) = self.download.stream {
            let is_unjudged = !self.download.is_judged && member.is_failing();
            if is_unjudged && exchange.alarm.poll_until(cx, self.download.began + SOUND_STREAM).is_ready() {
                self.note_success(exchange);
            }
            if self.poll_move(cx, exchange, stream.ends).is_ready() {
                return Poll::Ready(self.key_moved.conclude().into());
            }
        }
        if self.waits_for_caller {
            self.has_waited_for_caller = true;
            return exchange
                .alarm
                .poll_until(cx, self.last_progress + shared.timeouts.idle)
                .map(|()| Stop::CallerGone);
        }
        if shared.timeouts.stream_idle == NEVER {
            return Poll::Pending;
        }
        ready!(exchange.alarm.poll_until(cx, self.last_progress + shared.timeouts.stream_idle));
        Poll::Ready(self.fail(exchange, Code::UpstreamTimeout, "was silent for --stream-idle-timeout"))
    }

    /// Ready when the key has moved, and the stream has had the time that it gets.
    fn poll_move<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
        ends: Ends,
    ) -> Poll<()> {
        // Silence may be work. An exclusive ring waits for that anyway, so the response gets its time to finish.
        let is_exclusive = || self.ring.view().is_some_and(|view| view.table.is_exclusive());
        let ends = if ends == Ends::WhenSilent && is_exclusive() { Ends::AtLimit } else { ends };
        let silent_since = (!self.waits_for_caller).then_some(self.last_progress);
        if self.ending_since.is_none() {
            ready!(self.key_moved.poll(cx, exchange, ends, silent_since));
        }
        let began = self.ending_since.get_or_insert_with(Instant::now).into_std();
        let timeouts = &exchange.proxy.shared.timeouts;
        let last = last_moment(&self.position, began, silent_since.map(Instant::into_std), timeouts);
        exchange.alarm.poll_until(cx, last.into())
    }

    #[cold]
    fn give_up<C: Caller>(self, exchange: &mut Exchange<'_, C>, stop: &Stop) {
        if let Stop::Refused(cause) = stop {
            self.end(exchange, &cause.refusal);
            if cause.refusal.code == Code::RequestCut {
                return;
            }
        }
        // An app takes the closing of a stream for its end. But an RPC with no message yet may be a unary call that
        // is being worked on, and any other body with no length may be an ordinary response.
        let has_ended = self.download.stream.is_some_and(|stream| stream.ends == Ends::Soon)
            && (self.bytes_passed > 0 || !self.position.may_be_unary() || !exchange.upload.has_ended);
        if has_ended {
            self.assignment.set_at_app(false);
        } else if !self.has_broken_off && exchange.upload.has_ended {
            linger(&exchange.proxy.shared, self.assignment, self.upstream, Awaited::Body);
        }
    }

    /// Ends the response in its protocol's own way, if it has one and this is a place for it. Otherwise the caller
    /// sees it cut short.
    #[cold]
    fn end<C: Caller>(&self, exchange: &mut Exchange<'_, C>, refusal: &Refusal) {
        let Some(Stream { ends: Ends::Soon, format }) = self.download.stream else { return };
        let (is_between, has_broken_off) = (self.position.place() == Place::Between, self.has_broken_off);
        let (data, trailers) = match format {
            // Trailers stand outside the body, so they can tell of a break within a message too.
            Format::Rpc(Rpc::Grpc) if exchange.facts.reads_trailers && (is_between || has_broken_off) => {
                (Vec::new(), Some(Box::new(answer::grpc_status(refusal))))
            }
            Format::Rpc(rpc) if rpc != Rpc::Grpc && is_between => (answer::last_envelope(rpc, refusal), None),
            Format::Events if is_between && !has_broken_off => (self.position.rest_of_line().to_vec(), None),
            _ => return,
        };
        // Whoever flushes it waits for the caller.
        let _ = exchange.caller.send(&mut Context::from_waker(Waker::noop()), Piece::Last(&data, trailers));
    }

    /// A member may answer first and read afterwards.
    #[inline]
    fn poll_rest_of_upload<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'_, C>,
    ) -> Poll<()> {
        if !exchange.upload.is_over() && self.assignment.must_cut(cx) {
            self.assignment.set_at_app(true);
            return Poll::Ready(());
        }
        let timeouts = &exchange.proxy.shared.timeouts;
        let patience = match exchange.upload.poll(cx, exchange.caller, &mut self.upstream) {
            Ok(Progress::WaitingForCaller) => timeouts.idle,
            Ok(Progress::WaitingForMember) => timeouts.response,
            Ok(Progress::Sent | Progress::Declined) | Err(_) => return Poll::Ready(()),
        };
        if let Poll::Ready(Err(_)) = exchange.caller.poll_flush(cx) {
            return Poll::Ready(());
        }
        self.last_progress = self.last_progress.max(exchange.upload.last_progress);
        exchange.alarm.poll_until(cx, self.last_progress + patience)
    }

    #[inline]
    fn note_success<C>(&mut self, exchange: &Exchange<'_, C>) {
        if !std::mem::replace(&mut self.download.is_judged, true) {
            health::note_success(&exchange.proxy.shared, self.assignment.member());
        }
    }

    #[cold]
    fn break_off<C>(&mut self, exchange: &Exchange<'_, C>) -> Stop {
        self.has_broken_off = true;
        let (wait, since) = response_wait(exchange);
        if !wait.has_run_out_for_member(since.elapsed()) {
            return self.fail(exchange, Code::UpstreamFailed, "cut its response short");
        }
        self.download.is_judged |= wait.is_short;
        self.fail(exchange, Code::UpstreamTimeout, &format!("did not finish its response within {wait}"))
    }

    #[cold]
    fn fail<C>(&self, exchange: &Exchange<'_, C>, code: Code, problem: &str) -> Stop {
        let (member, download) = (self.assignment.member(), self.download);
        member.stats.errors.add(code);
        let was_sound = download.stream.is_some() && download.began.elapsed() > SOUND_STREAM;
        // A member may hang up on a caller that is slow to send or to read.
        let was_held_up = self.has_waited_for_caller && self.bytes_passed >= ALWAYS_BUFFERED;
        let may_be_callers_fault = was_held_up || !exchange.upload.has_ended;
        if !download.is_judged && !was_sound && !may_be_callers_fault {
            health::note_failure(
                &exchange.proxy.shared,
                &self.ring.served,
                member,
                exchange.key_hash(),
                problem,
            );
        }
        Cause::about(code, member, problem).into()
    }
}
