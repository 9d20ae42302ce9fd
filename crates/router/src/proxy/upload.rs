//! The body of a request on its way to a member. It streams, and its start is kept for another attempt.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::Instant;

use super::epilogue::{Epilogue, NextFrame, clean_trailers, cut};
use crate::inbound::Busy;
use crate::net::Wire;

/// A body up to this size can be sent again.
const REPLAY_BYTES: u64 = 64 * 1024;

pub struct Upload {
    length: Option<u64>,
    state: RefCell<State>,
    caller: Busy,
}

struct State {
    body: Incoming,
    received: u64,
    /// All data so far, while that is within [`REPLAY_BYTES`]. Only the latest frame is kept uncopied,
    /// since each frame can pin a whole read buffer.
    kept: (BytesMut, Bytes),
    trailers: Option<HeaderMap>,
    ended: bool,
    failed: bool,
    last_progress: Instant,
    /// The rest describes the latest attempt, the only one that may read.
    attempt: u32,
    sent: bool,
    waiting_for_caller: bool,
    held: bool,
    waker: Option<Waker>,
}

impl Upload {
    pub fn new(body: Incoming, caller: Busy, now: Instant) -> Rc<Self> {
        let length = body.size_hint().exact();
        let state = State {
            body,
            received: 0,
            kept: Default::default(),
            trailers: None,
            ended: false,
            failed: false,
            last_progress: now,
            attempt: 0,
            sent: false,
            waiting_for_caller: false,
            held: false,
            waker: None,
        };
        Rc::new(Self { length, state: RefCell::new(state), caller })
    }

    /// The body from its start, for a new attempt. With `hold`, nothing is read until [`Self::release`].
    pub fn start(self: &Rc<Self>, http1: Option<&Rc<Wire>>, hold: bool) -> UploadBody {
        let mut state = self.state.borrow_mut();
        state.attempt += 1;
        (state.sent, state.waiting_for_caller, state.held) = (false, false, hold && state.received == 0);
        let replay = if state.received == 0 {
            Bytes::new()
        } else {
            [&state.kept.0[..], &state.kept.1].concat().into()
        };
        let reader = Reader {
            upload: self.clone(),
            attempt: state.attempt,
            replay,
            http1: http1.cloned(),
            epilogue: None,
        };
        UploadBody(Some(reader))
    }

    pub fn release(&self) {
        let mut state = self.state.borrow_mut();
        state.held = false;
        state.waker.take().into_iter().for_each(Waker::wake);
    }

    pub fn is_held(&self) -> bool {
        self.state.borrow().held
    }

    pub fn is_sent(&self) -> bool {
        self.state.borrow().sent
    }

    pub fn is_waiting_for_caller(&self) -> bool {
        self.state.borrow().waiting_for_caller
    }

    pub fn has_ended(&self) -> bool {
        self.state.borrow().ended
    }

    pub fn has_failed(&self) -> bool {
        self.state.borrow().failed
    }

    pub fn can_replay(&self) -> bool {
        self.state.borrow().received <= REPLAY_BYTES
    }

    pub fn last_progress(&self) -> Instant {
        self.state.borrow().last_progress
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if !self.has_ended() {
            self.caller.answered_early.set(true);
        }
    }
}

impl State {
    /// The next data from the caller; `None` once the body has ended or failed.
    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Option<Bytes>> {
        if self.ended || self.failed {
            return Poll::Ready(None);
        }
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        self.waiting_for_caller = polled.is_pending();
        let next = std::task::ready!(polled);
        self.last_progress = Instant::now();
        match next.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) => {
                self.keep(&data);
                self.ended = self.body.is_end_stream();
                return Poll::Ready(Some(data));
            }
            Some(Ok(Err(frame))) => {
                self.trailers = frame.into_trailers().ok();
                self.trailers.iter_mut().for_each(clean_trailers);
                self.ended = true;
            }
            Some(Err(_)) => self.failed = true,
            None => self.ended = true,
        }
        Poll::Ready(None)
    }

    fn keep(&mut self, data: &Bytes) {
        self.received += data.len() as u64;
        if self.received > REPLAY_BYTES {
            self.kept = Default::default();
        } else {
            let earlier = std::mem::replace(&mut self.kept.1, data.clone());
            self.kept.0.extend_from_slice(&earlier);
        }
    }
}

/// One attempt's view of an [`Upload`], or no body at all.
pub struct UploadBody(Option<Reader>);

struct Reader {
    upload: Rc<Upload>,
    attempt: u32,
    replay: Bytes,
    http1: Option<Rc<Wire>>,
    epilogue: Option<Box<Epilogue>>,
}

impl UploadBody {
    pub fn empty() -> Self {
        Self(None)
    }
}

impl Reader {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let mut state = self.upload.state.borrow_mut();
        if state.attempt != self.attempt {
            return Poll::Ready(Some(Err(cut())));
        }
        if let (Some(epilogue), Some(wire)) = (&self.epilogue, &self.http1) {
            let last = std::task::ready!(epilogue.poll(wire, cx));
            state.sent = true;
            return Poll::Ready(last);
        }
        if state.sent {
            return Poll::Ready(None);
        }
        if state.held {
            state.waker = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let replay = Some(std::mem::take(&mut self.replay)).filter(|replay| !replay.is_empty());
        let data = if replay.is_some() { replay } else { std::task::ready!(state.poll_data(cx)) };
        if let Some(data) = data {
            // HTTP/1 asks for nothing more once it has a body's stated length.
            let is_whole = self.http1.is_some() && self.upload.length == Some(state.received);
            state.sent = is_whole || (state.ended && state.trailers.is_none());
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        if state.failed {
            return Poll::Ready(Some(Err(cut())));
        }
        match (state.trailers.clone(), &self.http1) {
            (Some(trailers), Some(wire)) => {
                self.epilogue = Some(Epilogue::Trailers(trailers).begin(wire, cx));
                Poll::Pending
            }
            (trailers, _) => {
                state.sent = true;
                Poll::Ready(trailers.map(|trailers| Ok(Frame::trailers(trailers))))
            }
        }
    }
}

impl Body for UploadBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        self.0.as_mut().map_or(Poll::Ready(None), |reader| reader.poll(cx))
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(|reader| {
            let state = reader.upload.state.borrow();
            state.sent && state.attempt == reader.attempt
        })
    }

    /// hyper asks only before it has taken any data.
    fn size_hint(&self) -> SizeHint {
        self.0
            .as_ref()
            .map_or(Some(0), |reader| reader.upload.length)
            .map(SizeHint::with_exact)
            .unwrap_or_default()
    }
}
