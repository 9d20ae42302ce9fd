//! Gives up quickly on a host that drops packets, and not on one that is only slow or quiet.
//!
//! `TCP_USER_TIMEOUT` does the first. But the kernel also counts a full receive window against it, and
//! lets it end a quiet connection on one lost keepalive probe. So it is lifted where either can happen.

use std::cell::Cell;
use std::time::Duration;

use tokio::net::TcpStream;

use crate::config::NEVER;

/// More than this, sent with nothing coming back, can fill the window of a member that is slow to read.
const WINDOW_FILLING_BYTES: usize = 32 * 1024;

/// The kernel takes milliseconds that fit an `int`.
const LONGEST: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
pub struct AckTimeout {
    applies: Cell<bool>,
    unanswered: Cell<usize>,
}

impl AckTimeout {
    pub fn applies(&self) -> bool {
        self.applies.get()
    }

    pub fn apply(&self, socket: &TcpStream, timeout: Duration) {
        if timeout != NEVER && !self.applies.replace(true) {
            set(socket, Some(timeout.min(LONGEST)));
        }
    }

    pub fn lift(&self, socket: &TcpStream) {
        if self.applies.replace(false) {
            set(socket, None);
        }
    }

    pub fn note_read(&self) {
        self.unanswered.set(0);
    }

    pub fn note_write(&self, socket: &TcpStream, bytes: usize) {
        self.unanswered.update(|unanswered| unanswered.saturating_add(bytes));
        if self.unanswered.get() > WINDOW_FILLING_BYTES {
            self.lift(socket);
        }
    }
}

#[cfg(target_os = "linux")]
fn set(socket: &TcpStream, timeout: Option<Duration>) {
    let _ = socket2::SockRef::from(socket).set_tcp_user_timeout(timeout);
}

#[cfg(not(target_os = "linux"))]
fn set(_: &TcpStream, _: Option<Duration>) {}
