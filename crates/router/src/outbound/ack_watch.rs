//! When an HTTP/1.1 request needs its connection's ack timeout, and when that would do harm.
//!
//! A request that is still open after the timeout has been acknowledged, and needs it no more. On a new
//! connection there is a second case. A member whose queue is full can leave a connection that the router sees as
//! open unacknowledged for a long time, so the timeout is lifted for as long as that member answers others.

use std::task::Context;
use std::time::Duration;

use tokio::time::Instant;

use super::endpoint::Endpoint;
use crate::net::{Alarm, Socket};

/// The kernel looks at the timeout only when it retransmits.
const SLACK: Duration = Duration::from_secs(1);

/// A new connection is looked at this many times within the timeout, so that it is lifted in time.
const LOOKS: u32 = 3;

pub(super) enum AckWatch {
    Over,
    Until(Instant),
    New(Box<NewConnection>),
}

pub(super) struct NewConnection {
    began: Instant,
    next_look: Instant,
    until: Instant,
    seen: Option<u64>,
    /// When the member was last seen to be busy, while the timeout is lifted for that.
    busy_at: Option<Instant>,
}

impl AckWatch {
    #[inline]
    pub fn start(socket: &mut Socket, timeout: Duration, now: Instant) -> Self {
        socket.apply_ack_timeout(timeout);
        let until = now + timeout + SLACK;
        if socket.sent() > 0 {
            Self::Until(until)
        } else {
            let next_look = now + timeout / LOOKS;
            Self::New(Box::new(NewConnection { began: now, next_look, until, seen: None, busy_at: None }))
        }
    }

    #[inline]
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        alarm: &mut Alarm,
        socket: &mut Socket,
        timeout: Duration,
        endpoint: &Endpoint,
    ) {
        while let Self::New(new) = self
            && alarm.poll_until(cx, new.next_look).is_ready()
        {
            let NewConnection { began, next_look, until, seen, busy_at } = &mut **new;
            let now = Instant::now();
            // What came before the first look may have been sent before the packets began to be dropped.
            let is_first_look = seen.is_none();
            let is_busy = endpoint.has_shown_life(seen.get_or_insert(0)) && !is_first_look;
            *next_look = now + timeout / LOOKS;
            if socket.received() > 0 || (now >= *until && !is_busy) {
                *self = Self::Until(*until);
            } else if is_busy {
                socket.lift_ack_timeout();
                (*busy_at, *until) = (Some(now), now + timeout * 2 + SLACK);
            } else if busy_at.take_if(|at| now >= *at + timeout).is_some() {
                // The member may only have run out of work. The kernel counts from the first sending and doubles
                // its pauses, so this lets it try once more.
                let patience = (now - *began) * 2 + timeout;
                socket.apply_ack_timeout(patience);
                *until = *began + patience + SLACK;
            }
        }
        if let Self::Until(until) = *self
            && (!socket.has_ack_timeout() || alarm.poll_until(cx, until).is_ready())
        {
            socket.lift_ack_timeout();
            *self = Self::Over;
        }
    }
}
