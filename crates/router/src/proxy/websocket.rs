//! Closes a WebSocket with a handshake on each side.
//!
//! The caller gets the close frame. What it sends until it has read that still reaches the member, and so does
//! the close frame with which it answers. What the member sends from then on has nowhere to go.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::timeout;

use super::tracked::Tracked;
use crate::messages::{GOING_AWAY, Place, Position, SERVICE_RESTART, close_frame};
use crate::transport::{Flow, Piece, Sink, Source, pump};

/// One side of a WebSocket, and how far what it sends has come.
pub struct Peer<'a, S> {
    pub connection: &'a mut S,
    pub sent: &'a mut Position,
}

/// Each of the three steps gets `patience`. If the first runs out, the caller gets no close frame.
pub async fn close<C: Source + Sink, M: Source + Sink>(
    mut caller: Peer<'_, C>,
    mut member: Peer<'_, M>,
    reason: &str,
    patience: Duration,
) {
    let rest_of_message = poll_fn(|cx| {
        let _ = caller.poll_until_closed(cx, member.connection);
        let flow = member.pass_on(cx, caller.connection, true);
        ready_if(member.sent.place() != Place::Within || is_over(&flow))
    });
    let _ = timeout(patience, rest_of_message).await;

    if member.sent.place() == Place::Between {
        send(caller.connection, &close_frame(SERVICE_RESTART, reason, None)).await;
    }
    if member.sent.place() != Place::Within {
        let answer = poll_fn(|cx| {
            let _ = caller.connection.poll_flush(cx);
            // A member whose writes are stuck may not read.
            let _ = member.pass_on(cx, &mut Discard, false);
            caller.poll_until_closed(cx, member.connection)
        });
        let _ = timeout(patience, answer).await;
    }

    if caller.sent.place() == Place::Between {
        send(member.connection, &close_frame(GOING_AWAY, reason, Some(fastrand::u32(..).to_be_bytes())))
            .await;
    }
    // Closing a socket with unread bytes resets it, which could destroy the caller's last messages.
    let answer = poll_fn(|cx| {
        let _ = match caller.sent.place() {
            Place::Ended => caller.connection.poll_flush(cx),
            _ => caller.connection.poll_shutdown(cx),
        };
        let flushed = match caller.sent.place() {
            Place::Within => member.connection.poll_shutdown(cx),
            _ => member.connection.poll_flush(cx),
        };
        ready_if(member.poll_until_closed(cx, &mut Discard).is_ready() && flushed.is_ready())
    });
    let _ = timeout(patience, answer).await;
}

impl<S: Source> Peer<'_, S> {
    fn pass_on(&mut self, cx: &mut Context<'_>, to: &mut impl Sink, stops: bool) -> Flow {
        let mut from = Tracked { source: self.connection, position: self.sent, stops };
        pump(cx, &mut from, to, |cx, to, piece| to.send(cx, Piece::Data(piece.data())))
    }

    /// Ready once its close frame has been passed on, or none can come.
    fn poll_until_closed(&mut self, cx: &mut Context<'_>, to: &mut impl Sink) -> Poll<()> {
        ready_if(is_over(&self.pass_on(cx, to, false)) || self.sent.place() == Place::Ended)
    }
}

fn is_over(flow: &Flow) -> bool {
    !matches!(flow, Flow::WaitingForSource | Flow::WaitingForSink)
}

fn ready_if(condition: bool) -> Poll<()> {
    if condition { Poll::Ready(()) } else { Poll::Pending }
}

/// A connection that has failed shows that in the next step too.
async fn send(to: &mut impl Sink, frame: &[u8]) {
    let _ = poll_fn(|cx| Poll::Ready(to.send(cx, Piece::Data(frame)))).await;
}

struct Discard;

impl Sink for Discard {
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn send(&mut self, _: &mut Context<'_>, _: Piece<'_>) -> io::Result<()> {
        Ok(())
    }

    fn poll_flush(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
