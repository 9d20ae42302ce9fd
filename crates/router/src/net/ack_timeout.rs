//! Gives up quickly on a host that drops packets, and not on one that is only slow or quiet.
//!
//! `TCP_USER_TIMEOUT` does the first. But the kernel also counts a full receive window against it, and
//! lets it end a quiet connection on one lost keepalive probe. So it is lifted where either can happen.

use std::time::Duration;

use super::stream::Stream;

/// More than this, sent with nothing coming back, can fill the window of a peer that is slow to read.
const WINDOW_FILLING_BYTES: usize = 32 * 1024;

/// The kernel takes milliseconds that fit an `int`. A longer timeout counts as none.
const LONGEST: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
pub struct AckTimeout {
    /// In milliseconds; 0 while it is lifted.
    applied: u32,
    unanswered: usize,
}

impl AckTimeout {
    pub fn applies(&self) -> bool {
        self.applied > 0
    }

    #[inline]
    pub fn apply(&mut self, socket: &Stream, timeout: Duration) {
        let millis = (timeout.min(LONGEST).as_millis() as u32).max(1);
        if self.applied != millis && timeout <= LONGEST && self.unanswered <= WINDOW_FILLING_BYTES {
            self.applied = millis;
            set(socket, Some(timeout));
        }
    }

    pub fn lift(&mut self, socket: &Stream) {
        if std::mem::take(&mut self.applied) > 0 {
            set(socket, None);
        }
    }

    pub fn note_read(&mut self) {
        self.unanswered = 0;
    }

    #[inline]
    pub fn note_write(&mut self, socket: &Stream, bytes: usize) {
        self.unanswered = self.unanswered.saturating_add(bytes);
        if self.unanswered > WINDOW_FILLING_BYTES {
            self.lift(socket);
        }
    }
}

#[cfg(target_os = "linux")]
fn set(socket: &Stream, timeout: Option<Duration>) {
    let _ = socket.tcp().map(|tcp| socket2::SockRef::from(tcp).set_tcp_user_timeout(timeout));
}

#[cfg(not(target_os = "linux"))]
fn set(_: &Stream, _: Option<Duration>) {}
