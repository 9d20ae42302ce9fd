//! Tells an HTTP/1 caller that has gone from one that has only finished sending.
//!
//! Both send a FIN. The difference shows only on a write, which a closed socket answers with a reset. So
//! when the member is silent, the router sends one byte that the response can take: the `H` of its
//! status line, or a leading zero on its next chunk's size.

use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::Interest;
use tokio::time::Instant;

use super::{Caller, Framing, Phase};
use crate::net::{Alarm, Wire};

const CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// A body with a length has no byte to spare. A FIN that comes during one, followed by this many checks
/// with nothing to write, is taken as a departure.
const SILENT_CHECKS: u8 = 10;

#[derive(Default)]
pub struct Departure {
    request: u64,
    next_check: Option<Instant>,
    /// Something has been or will be written after the FIN, so a reset will tell.
    tested: bool,
    probed: bool,
    silent_checks: u8,
}

impl Departure {
    /// Ready once the caller, which has a request open, is gone.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        caller: &Caller,
        wire: &Wire,
        alarm: &mut Alarm,
    ) -> Poll<()> {
        let _ = ready!(wire.socket().poll_read_ready(cx));
        if self.request != caller.requests() {
            *self = Self { request: caller.requests(), ..Self::default() };
        }
        self.tested |= caller.phase.get() == Phase::Waiting && has_finished_sending(wire);
        // A FIN behind unread bytes wakes nobody, so from here on a timer does.
        loop {
            let next_check = *self.next_check.get_or_insert_with(|| Instant::now() + CHECK_INTERVAL);
            ready!(alarm.poll_until(cx, next_check));
            self.next_check = None;
            if self.is_gone(cx, caller, wire) {
                return Poll::Ready(());
            }
        }
    }

    fn is_gone(&mut self, cx: &mut Context<'_>, caller: &Caller, wire: &Wire) -> bool {
        if wire.socket().peer_addr().is_err() {
            return true;
        }
        if !has_finished_sending(wire) || wire.is_mid_write() {
            return false;
        }
        if wire.take_wrote() && self.silent_checks > 0 {
            self.tested = true;
            return false;
        }
        self.silent_checks = self.silent_checks.saturating_add(1);
        match caller.phase.get() {
            Phase::Sending(Framing::Sized | Framing::UntilClose) => {
                return !self.tested && self.silent_checks > SILENT_CHECKS;
            }
            _ if self.probed => return false,
            Phase::Sending(Framing::Chunked) => {
                wire.insert(b"0");
                // Lenient clients take a last line of "0" for the end of the body.
                caller.close_looks_whole.set(true);
            }
            Phase::Waiting => {
                wire.insert(b"H");
                wire.skip_next(1);
            }
        }
        self.probed = true;
        matches!(wire.poll_send(cx), Poll::Ready(Err(_)))
    }
}

fn has_finished_sending(wire: &Wire) -> bool {
    let readiness = wire.socket().ready(Interest::READABLE).now_or_never();
    matches!(readiness, Some(Ok(readiness)) if readiness.is_read_closed())
}
