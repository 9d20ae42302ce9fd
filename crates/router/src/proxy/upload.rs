//! The body of a request on its way to a member.

use std::io;
use std::task::{Context, Poll, ready};

use tokio::time::Instant;

use super::caller::Caller;
use super::headers::clean_trailers;
use super::key_memory::KeyMemory;
use super::replay::Replay;
use super::shared::Shared;
use crate::http1::{Fields, RequestHead};
use crate::outbound::Upstream;
use crate::route::{Code, Refusal, Repeatable};
use crate::transport::{Flow, Http1, Piece, Sink, pump};

/// How much of a kept body is handed over at once.
const REPLAY_PIECE: usize = 64 * 1024;

/// Where the request stands in the latest attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Sent,
    WaitingForCaller,
    WaitingForMember,
    /// The member takes no more of it, but may have answered.
    Declined,
}

#[derive(Clone, Copy)]
enum Stage {
    /// With the bytes that have been sent again so far.
    Replaying(usize),
    Streaming,
    Flushing,
    Over(Progress),
}

pub struct Upload<'a> {
    stage: Stage,
    replay: Replay<'a>,
    /// The charge for what was read ahead to find the key.
    key_memory: Option<Box<KeyMemory<'a>>>,
    trailers: Option<Box<Fields>>,
    has_body: bool,
    is_idempotent: bool,
    /// No other attempt will follow.
    is_answered: bool,
    /// Some of the body has been read from the caller.
    pub has_begun: bool,
    /// All of it has.
    pub has_ended: bool,
    pub last_progress: Instant,
}

impl<'a> Upload<'a> {
    #[inline]
    pub fn new(shared: &'a Shared, head: &RequestHead, now: Instant) -> Self {
        Self {
            stage: Stage::Flushing,
            replay: Replay::new(shared),
            key_memory: None,
            trailers: None,
            has_body: head.has_body,
            is_idempotent: head.method.is_idempotent(),
            is_answered: false,
            has_begun: false,
            has_ended: !head.has_body,
            last_progress: now,
        }
    }

    /// Reads a piece of the body before any attempt. All such pieces go to [`begin_with`](Self::begin_with).
    pub fn poll_ahead<'c>(
        &mut self,
        cx: &mut Context<'_>,
        caller: &'c mut impl Caller,
    ) -> Poll<Result<&'c [u8], Refusal>> {
        let mut piece = ready!(caller.poll_piece(cx)).map_err(|error| broken_body(&error))?;
        self.note_read(&mut piece);
        self.last_progress = Instant::now();
        Poll::Ready(Ok(piece.data()))
    }

    pub fn begin_with(&mut self, start: Vec<u8>, memory: KeyMemory<'a>) {
        self.replay.begin_with(start);
        self.key_memory = memory.is_charged().then(|| Box::new(memory));
    }

    /// Goes back to the start of the body, for a new attempt.
    #[inline]
    pub fn restart(&mut self, now: Instant) {
        self.stage = if self.has_body { Stage::Replaying(0) } else { Stage::Flushing };
        self.last_progress = now;
    }

    pub fn repeatable(&self) -> Repeatable {
        Repeatable {
            has_body: self.replay.is_complete(),
            is_harmless: self.is_idempotent && self.replay.is_small(),
        }
    }

    /// A response has begun, so nothing more is kept.
    #[inline]
    pub fn note_answered(&mut self) {
        self.is_answered = true;
        if !matches!(self.stage, Stage::Replaying(_)) {
            self.replay.forget();
        }
    }

    pub fn abandon(&mut self) {
        self.stage = Stage::Over(Progress::Declined);
    }

    /// Nothing more goes to the member.
    #[inline]
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over(_))
    }

    pub fn is_declined(&self) -> bool {
        matches!(self.stage, Stage::Over(Progress::Declined))
    }

    /// Sends all that can be sent now, the head included. An error is the caller's fault.
    #[inline]
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        caller: &mut impl Caller,
        upstream: &mut Upstream,
    ) -> Result<Progress, Refusal> {
        loop {
            let step = match self.stage {
                Stage::Over(progress) => return Ok(progress),
                Stage::Flushing => upstream.poll_flush(cx).map_ok(|()| Stage::Over(Progress::Sent)),
                Stage::Replaying(sent) => self.replay_from(sent, cx, upstream),
                Stage::Streaming => match self.stream(cx, caller, upstream) {
                    Flow::Done => Poll::Ready(Ok(Stage::Flushing)),
                    Flow::WaitingForSource => return Ok(Progress::WaitingForCaller),
                    Flow::WaitingForSink => Poll::Pending,
                    Flow::SinkFailed => Poll::Ready(Ok(Stage::Over(Progress::Declined))),
                    Flow::SourceFailed(error) => {
                        self.abandon();
                        return Err(broken_body(&error));
                    }
                },
            };
            let Poll::Ready(next) = step else { return Ok(Progress::WaitingForMember) };
            self.stage = next.unwrap_or(Stage::Over(Progress::Declined));
        }
    }

    fn replay_from(
        &mut self,
        sent: usize,
        cx: &mut Context<'_>,
        upstream: &mut Upstream,
    ) -> Poll<io::Result<Stage>> {
        if let Some(data) = self.replay.bytes()[sent..].chunks(REPLAY_PIECE).next() {
            ready!(upstream.poll_ready(cx))?;
            upstream.send(cx, Piece::Data(data))?;
            self.last_progress = Instant::now();
            return Poll::Ready(Ok(Stage::Replaying(sent + data.len())));
        }
        if self.is_answered {
            self.replay.forget();
        }
        if self.key_memory.is_some() {
            self.keep(&[], upstream);
            self.key_memory.iter_mut().for_each(|memory| memory.release_body());
        }
        if !self.has_ended {
            return Poll::Ready(Ok(Stage::Streaming));
        }
        Poll::Ready(upstream.send(cx, Piece::Last(&[], self.trailers.clone())).map(|()| Stage::Flushing))
    }

    fn stream(&mut self, cx: &mut Context<'_>, caller: &mut impl Caller, upstream: &mut Upstream) -> Flow {
        let mut has_moved = false;
        let flow = pump(cx, caller, upstream, |cx, upstream, mut piece| {
            has_moved = true;
            self.note_read(&mut piece);
            let data = piece.data();
            let sent = upstream.send(cx, piece);
            self.keep(data, upstream);
            sent
        });
        if has_moved {
            self.last_progress = Instant::now();
        }
        flow
    }

    fn note_read(&mut self, piece: &mut Piece<'_>) {
        clean_trailers(piece);
        (self.has_begun, self.has_ended) = (true, piece.is_last());
        if let Piece::Last(_, trailers) = piece {
            self.trailers.clone_from(trailers);
        }
    }

    /// To be called after the sending, so that a large POST to an HTTP/1.1 member is never copied.
    fn keep(&mut self, data: &[u8], upstream: &Upstream) {
        match upstream.may_be_unprocessed() {
            may_be_large if may_be_large || self.is_idempotent => self.replay.keep(data, may_be_large),
            _ => self.replay.forget(),
        }
    }
}

#[cold]
fn broken_body(error: &io::Error) -> Refusal {
    let other = || Refusal::new(Code::BadRequest, "the request's body is malformed or ended early");
    Http1::syntax_error(error).map_or_else(other, Refusal::malformed_request)
}
