//! The body of a response on its way to the caller.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::Instant;

use super::epilogue::{Epilogue, NextFrame, clean_trailers, cut};
use super::{Call, Code, InFlight, KeyMoved, Refusal};
use crate::config::NEVER;
use crate::inbound::{Busy, Framing, Phase};
use crate::net::Alarm;
use crate::outbound::Lease;

pub struct Download {
    source: Source,
    caller: Busy,
}

enum Source {
    Own(Bytes),
    Member(Relayed),
    Ending(Box<Epilogue>),
}

struct Relayed {
    body: Incoming,
    lease: Lease,
    in_flight: InFlight,
    grpc: bool,
    key_moved: Option<KeyMoved>,
    /// Most bodies come whole with their head, and need no watching.
    has_begun: bool,
    stream_idle: Duration,
    silent_since: Option<Instant>,
    alarm: Alarm,
}

impl Download {
    pub(super) fn own(text: Bytes, caller: Busy) -> Self {
        Self { source: Source::Own(text), caller }
    }

    pub(super) fn relayed(
        call: &Call,
        body: Incoming,
        mut lease: Lease,
        in_flight: InFlight,
        key_moved: Option<KeyMoved>,
        stream_idle: Duration,
    ) -> Self {
        if body.is_end_stream() {
            lease.release(in_flight.pool());
            return Self::own(Bytes::new(), call.caller.clone());
        }
        let relayed = Relayed {
            body,
            lease,
            in_flight,
            grpc: call.facts.grpc,
            key_moved,
            has_begun: false,
            stream_idle,
            silent_since: None,
            alarm: Alarm::default(),
        };
        Self { source: Source::Member(relayed), caller: call.caller.clone() }
    }

    fn end_with(&mut self, epilogue: Epilogue, cx: &Context<'_>) -> Poll<NextFrame> {
        self.source = Source::Own(Bytes::new());
        let is_chunked = self.caller.phase.get() == Phase::Sending(Framing::Chunked);
        Poll::Ready(match (epilogue, &self.caller.http1) {
            (Epilogue::Trailers(trailers), None) => Some(Ok(Frame::trailers(trailers))),
            (Epilogue::Cut, None) => Some(Err(cut())),
            (Epilogue::Trailers(_), Some(_)) if !is_chunked => None,
            (epilogue, Some(wire)) => {
                self.source = Source::Ending(epilogue.begin(wire, cx));
                return Poll::Pending;
            }
        })
    }
}

impl Relayed {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Frame<Bytes>>, Refusal>> {
        if std::mem::replace(&mut self.has_begun, true) {
            self.poll_key_moved(cx)?;
        }
        let Poll::Ready(next) = self.lease.poll_frame(cx, &mut self.body) else {
            self.poll_key_moved(cx)?;
            if self.stream_idle == NEVER {
                return Poll::Pending;
            }
            let since = *self.silent_since.get_or_insert_with(Instant::now);
            ready!(self.alarm.poll_until(cx, since + self.stream_idle));
            return Poll::Ready(Err(
                self.failure(Code::UpstreamTimeout, "was silent for --stream-idle-timeout")
            ));
        };
        self.silent_since = None;
        let frame =
            next.transpose().map_err(|_| self.failure(Code::UpstreamFailed, "cut its response short"))?;
        if frame.as_ref().is_none_or(Frame::is_trailers) || self.body.is_end_stream() {
            self.lease.release(self.in_flight.pool());
        }
        Poll::Ready(Ok(frame))
    }

    fn poll_key_moved(&mut self, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let has_moved = self.key_moved.as_mut().is_some_and(|moved| moved.as_mut().poll(cx).is_ready());
        if has_moved { Err(Refusal::key_moved()) } else { Ok(()) }
    }

    fn failure(&self, code: Code, predicate: &str) -> Refusal {
        self.in_flight.peer().stats.errors.add(code);
        Refusal::about(code, self.in_flight.peer(), predicate)
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let this = &mut *self;
        let relayed = match (&mut this.source, &this.caller.http1) {
            (Source::Member(relayed), _) => relayed,
            (Source::Ending(epilogue), Some(wire)) => return epilogue.poll(wire, cx),
            (Source::Own(text), _) if !text.is_empty() => {
                return Poll::Ready(Some(Ok(Frame::data(std::mem::take(text)))));
            }
            _ => return Poll::Ready(None),
        };
        let epilogue = match ready!(relayed.poll(cx)) {
            Ok(None) => return Poll::Ready(None),
            Ok(Some(frame)) => match frame.into_trailers() {
                Err(data) => return Poll::Ready(Some(Ok(data))),
                Ok(mut trailers) => {
                    clean_trailers(&mut trailers);
                    Epilogue::Trailers(trailers)
                }
            },
            Err(refusal) if relayed.grpc && this.caller.http1.is_none() && relayed.key_moved.is_some() => {
                Epilogue::Trailers(refusal.grpc_fields())
            }
            Err(_) => Epilogue::Cut,
        };
        this.end_with(epilogue, cx)
    }

    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Own(text) => text.is_empty(),
            Source::Member(relayed) => relayed.body.is_end_stream(),
            Source::Ending(_) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Source::Own(text) => SizeHint::with_exact(text.len() as u64),
            Source::Member(relayed) => relayed.body.size_hint(),
            Source::Ending(_) => SizeHint::default(),
        }
    }
}
