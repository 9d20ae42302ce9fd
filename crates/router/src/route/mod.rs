//! The router's decisions, as pure functions: a request's key, its member, and what follows a failure or a move.

mod aim;
mod choose;
mod deadline;
mod ejection;
mod failure;
mod key;
mod keyless;
mod least_loaded;
mod misplaced;
mod note;
mod refusal;
mod request;
mod reserved;
mod retry;
mod rules;
mod session;
mod sidecar;
mod streams;
#[cfg(test)]
mod tests;

pub use aim::{Aim, Wanted};
pub use choose::{Diversion, MemberState, NoChoice, Policy, choose};
pub use deadline::Wait;
pub use ejection::{Ejection, KeyHash, most_ejected};
pub use failure::{Circumstances, Failure, Health};
pub use key::{Request, Search, decode};
pub use keyless::{KEYLESS_RUN, KeylessWatch, announces_ring_name};
pub use misplaced::is_misplaced;
pub use note::{NOTE, Note, Told, Why, escape};
pub use refusal::{Code, Refusal};
pub use request::{Facts, MOST_HOPS, check, replica, ring_name};
pub use reserved::{RELEASE, ReservedPath};
pub use retry::{Next, Repeatable, Retries};
pub use rules::{Decision, Reason, Rules};
pub use sidecar::{Verdict, judge};
pub use streams::{Ends, Move, Stream, drain_ends_streams_after, ending_time, last_moment};
