//! The router's decisions, as pure functions: a request's key, its member, and what follows a failure or a move.

mod choose;
mod deadline;
mod ejection;
mod failure;
mod key;
mod moves;
mod refusal;
mod request;
mod retry;
mod streams;
#[cfg(test)]
mod tests;

pub use choose::{Diversion, MemberState, NoChoice, Policy, Wanted, choose};
pub use deadline::Wait;
pub use ejection::{Ejection, KeyHash, most_ejected};
pub use failure::{Circumstances, Failure, Health};
pub use key::{KeyFinder, decode};
pub use moves::is_misplaced;
pub use refusal::{Code, Refusal};
pub use request::{Facts, check, replica, ring_name};
pub use retry::{Next, Repeatable, Retries};
pub use streams::{Ends, Move, Stream, ending_time, last_moment};
