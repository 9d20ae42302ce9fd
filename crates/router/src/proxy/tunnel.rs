//! A connection after a protocol upgrade, such as a WebSocket.

use std::future::poll_fn;
use std::task::{Context, Poll};

use tokio::time::Instant;

use super::assign::Assignment;
use super::caller::Caller;
use super::exchange::Exchange;
use super::key_moved::KeyMoved;
use super::linger::{Awaited, linger};
use super::tracked::Tracked;
use super::view::LocalRing;
use super::websocket::{self, Peer};
use crate::config::NEVER;
use crate::messages::{Format, Place, Position};
use crate::outbound::Upstream;
use crate::route::{Code, Ends, ending_time};
use crate::transport::{Flow, Sink, Source, pump};

/// Ends when both sides have finished sending, when either fails, or when the key moves.
pub async fn tunnel<C: Caller>(
    exchange: &mut Exchange<'_, C>,
    ring: &LocalRing,
    assignment: &Assignment,
    mut upstream: Upstream,
    format: Format,
) {
    upstream.switch_protocols();
    let mut key_moved = KeyMoved::new(ring, assignment);
    let timeouts = &exchange.proxy.shared.timeouts;
    let mut up = Direction { state: State::Open, position: Position::start(format) };
    let (mut down, mut last_progress) = (up, Instant::now());
    let cause = poll_fn(|cx| {
        if assignment.must_cut(cx) {
            return Poll::Ready(Some(Code::RequestCut));
        }
        let has_moved =
            up.poll(cx, exchange.caller, &mut upstream) | down.poll(cx, &mut upstream, exchange.caller);
        if matches!(
            (up.state, down.state),
            (State::Closed, State::Closed) | (State::Failed, _) | (_, State::Failed)
        ) {
            return Poll::Ready(None);
        }
        if key_moved.poll(cx, exchange, Ends::Soon, None).is_ready() {
            return Poll::Ready(Some(key_moved.conclude().code));
        }
        if timeouts.stream_idle == NEVER {
            return Poll::Pending;
        }
        if has_moved {
            last_progress = Instant::now();
        }
        exchange
            .alarm
            .poll_until(cx, last_progress + timeouts.stream_idle)
            .map(|()| Some(Code::UpstreamTimeout))
    })
    .await;
    let mut is_cut = cause == Some(Code::RequestCut);
    if let (Some(cause), Format::WebSocket, State::Open) = (cause, format, down.state) {
        let caller = Peer { connection: &mut *exchange.caller, sent: &mut up.position };
        let member = Peer { connection: &mut upstream, sent: &mut down.position };
        let close = websocket::close(caller, member, cause.name(), ending_time(timeouts));
        is_cut = Box::pin(assignment.unless_cut(close)).await.is_none();
    }
    if is_cut {
        return;
    }
    // Until the app has closed its side, it may be busy with a message.
    if matches!(down.state, State::Closing | State::Closed) || down.position.place() == Place::Ended {
        assignment.set_at_app(false);
    } else {
        linger(&exchange.proxy.shared, assignment, upstream, Awaited::Close);
    }
}

#[derive(Clone, Copy)]
struct Direction {
    state: State,
    position: Position,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Closing,
    Closed,
    Failed,
}

impl Direction {
    /// Says whether anything has moved.
    fn poll(&mut self, cx: &mut Context<'_>, from: &mut impl Source, to: &mut impl Sink) -> bool {
        let mut has_moved = false;
        if self.state == State::Open {
            let mut from = Tracked { source: from, position: &mut self.position, stops: false };
            let flow = pump(cx, &mut from, to, |cx, to, piece| {
                has_moved = true;
                to.send(cx, piece)
            });
            self.state = match flow {
                Flow::Done => State::Closing,
                Flow::WaitingForSource | Flow::WaitingForSink => State::Open,
                Flow::SinkFailed => State::Failed,
                Flow::SourceFailed(_) => {
                    // What came before the failure may say why, as a WebSocket's close frame does.
                    let _ = to.poll_flush(cx);
                    State::Failed
                }
            };
        }
        if self.state == State::Closing
            && let Poll::Ready(closed) = to.poll_shutdown(cx)
        {
            self.state = if closed.is_ok() { State::Closed } else { State::Failed };
        }
        has_moved
    }
}
