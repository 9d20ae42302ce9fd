//! The ways in which an attempt at a member fails, and what each says about the member.

use super::deadline::Wait;
use super::refusal::Code;

/// What this router last saw when it tried to reach a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Reachable,
    /// It says no at once, so trying again costs little.
    Refusing,
    /// It does not answer, so trying again costs a timeout.
    Silent,
}

/// Each `problem` completes a sentence that begins with the member.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// No connection, so the member has seen nothing.
    Unreachable {
        health: Health,
        problem: String,
    },
    Handshake {
        problem: String,
    },
    /// The router could not even try, for want of descriptors or memory.
    Exhausted {
        cause: String,
    },
    /// It answers other requests, but took no connection for this one in all the time allowed.
    Busy,
    /// The request's target is too long for HTTP/2 once it is escaped.
    Unsendable,
    /// An HTTP/2 member has turned the request away untouched, as when it recycles a connection.
    Unprocessed,
    /// The connection failed before a response came. With `silent`, it was not closed but stopped answering.
    Broken {
        maybe_seen: bool,
        reused: bool,
        silent: bool,
        problem: String,
    },
    /// An HTTP/2 member has reset the request's stream. Most reasons for that lie with the request.
    Reset {
        is_internal_error: bool,
        problem: String,
    },
    /// What it sent is not a response that can be passed on.
    Malformed {
        problem: String,
    },
    /// No response began in time.
    TimedOut(Wait),
}

impl Failure {
    /// Whether the member may still be working on the request.
    pub fn may_be_in_progress(&self) -> bool {
        match self {
            Failure::Broken { maybe_seen, .. } => *maybe_seen,
            Failure::Reset { .. } | Failure::Malformed { .. } | Failure::TimedOut(_) => true,
            _ => false,
        }
    }

    /// The error that a caller gets for it, and what the member did. With `Code::Overloaded`, which is no
    /// member's doing, the text is a whole sentence.
    pub fn describe(&self) -> (Code, String) {
        match self {
            Failure::Unreachable { problem, .. } => (Code::OwnerUnavailable, problem.clone()),
            Failure::Handshake { problem }
            | Failure::Broken { problem, .. }
            | Failure::Reset { problem, .. }
            | Failure::Malformed { problem } => (Code::UpstreamFailed, problem.clone()),
            Failure::Exhausted { cause } => (
                Code::Overloaded,
                format!("the router cannot open a connection: {cause}; raise its open-file limit"),
            ),
            Failure::Busy => {
                (Code::UpstreamTimeout, "is too busy to accept a connection within --response-timeout".into())
            }
            Failure::Unsendable => {
                (Code::TargetTooLong, "speaks HTTP/2, for which the target is too long".into())
            }
            Failure::Unprocessed => (Code::UpstreamFailed, "refused the HTTP/2 stream".into()),
            Failure::TimedOut(wait) => (Code::UpstreamTimeout, format!("gave no response within {wait}")),
        }
    }

    /// The health to pass the member over with, until it accepts a connection again, and why.
    pub fn passes_over(&self) -> Option<(Health, &str)> {
        match self {
            Failure::Unreachable { health, problem } => Some((*health, problem)),
            Failure::Handshake { problem } => Some((Health::Refusing, problem)),
            Failure::Broken { silent: true, problem, .. } => Some((Health::Silent, problem)),
            _ => None,
        }
    }

    /// A member may close an idle connection at any moment, which says nothing of its health.
    pub fn is_stale_connection(&self) -> bool {
        matches!(self, Failure::Broken { reused: true, silent: false, .. })
    }

    /// Whether it counts towards the member's ejection.
    pub fn is_members_fault(&self, circumstances: Circumstances) -> bool {
        let Circumstances { caller_has_sent_all, has_answered_others, forced_protocol, is_passed_over } =
            circumstances;
        let has_failed = match self {
            // A member may hang up on a caller whose upload is too slow or too large.
            Failure::Broken { maybe_seen, reused, silent, .. } => {
                !reused && !silent && (caller_has_sent_all || !maybe_seen)
            }
            Failure::Reset { is_internal_error, .. } => *is_internal_error,
            Failure::Unprocessed => is_passed_over,
            Failure::TimedOut(wait) => !wait.is_short,
            Failure::Malformed { .. } => true,
            _ => false,
        };
        // If it has answered others meanwhile, the trouble lies with this request.
        has_failed && !has_answered_others && !forced_protocol
    }
}

/// What else is known of an attempt that has failed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Circumstances {
    pub caller_has_sent_all: bool,
    pub has_answered_others: bool,
    /// The request needed a version of HTTP that the member has never been heard to speak.
    pub forced_protocol: bool,
    /// The request goes on to another member.
    pub is_passed_over: bool,
}
