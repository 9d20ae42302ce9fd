//! What follows a failed attempt: what may be sent twice, to whom, and how often.

use ringward_ring::OnUnavailable;

use super::failure::Failure;

/// A request that makes members crash must not be carried round the whole ring.
const MOST_BREAKS: u8 = 3;

/// A healthy member turns streams away now and then, which is no reason to give its keys to another.
const MOST_UNPROCESSED: u8 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// The failure is the answer.
    GiveUp,
    /// Choose again, with this member still in the running.
    Again,
    /// The same, once the member has had a moment to finish dying, or to finish some streams.
    AfterPause,
    /// Choose again, without this member.
    Elsewhere,
}

/// What can be done with a request a second time.
#[derive(Clone, Copy, Debug)]
pub struct Repeatable {
    /// The router still has all of the body that it has read.
    pub has_body: bool,
    /// It is idempotent and small, so it may go out again even if a member has seen it.
    pub is_harmless: bool,
}

/// One request's failures so far.
#[derive(Debug, Default)]
pub struct Retries {
    breaks: u8,
    unprocessed: u8,
    was_exhausted: bool,
}

impl Retries {
    pub fn after(&mut self, failure: &Failure, request: Repeatable, policy: OnUnavailable) -> Next {
        let waits = policy == OnUnavailable::Wait;
        match failure {
            Failure::TimedOut(_) | Failure::Busy | Failure::Unsendable | Failure::Malformed { .. } => {
                Next::GiveUp
            }
            _ if !request.has_body => Next::GiveUp,
            // Closing the unused connections may free enough, once.
            Failure::Exhausted { .. } if std::mem::replace(&mut self.was_exhausted, true) => Next::GiveUp,
            Failure::Exhausted { .. } => Next::Again,
            Failure::Unreachable { .. } | Failure::Handshake { .. } if waits => Next::Again,
            Failure::Unreachable { .. } | Failure::Handshake { .. } => Next::Elsewhere,
            Failure::Unprocessed => {
                self.unprocessed = self.unprocessed.saturating_add(1);
                match self.unprocessed {
                    count if count <= MOST_UNPROCESSED / 2 => Next::Again,
                    count if count <= MOST_UNPROCESSED => Next::AfterPause,
                    _ if waits => Next::GiveUp,
                    _ => Next::Elsewhere,
                }
            }
            Failure::Broken { .. } | Failure::Reset { .. } => {
                let maybe_seen = !matches!(failure, Failure::Broken { maybe_seen: false, .. });
                let was_stale = failure.is_stale_connection();
                self.breaks += 1;
                if (maybe_seen && !request.is_harmless) || self.breaks >= MOST_BREAKS + u8::from(was_stale) {
                    Next::GiveUp
                } else if was_stale {
                    Next::Again
                } else if waits {
                    Next::AfterPause
                } else {
                    Next::Elsewhere
                }
            }
        }
    }
}
