//! Decides what to write for one HashRing. No I/O and no clock: see [`Reconciler::step`].

mod access;
mod announcer;
mod events;
mod exclusive_status;
mod handover;
mod input;
mod last_ring;
mod members;
mod output;
mod pace;
mod plan;
mod publish;
mod reconciler;
mod remote;
mod rounds;
mod status;
#[cfg(test)]
mod tests;

pub(crate) use self::events::RESTORED;
pub(crate) use self::input::{
    Answer, Cluster, Input, Now, Observation, SliceLag, Stored, StoredAccess, Watches,
};
#[cfg(test)]
pub(crate) use self::output::MemberShares;
pub(crate) use self::output::{Call, Counts, Event, Loads, Output, Request, Severity};
pub(crate) use self::reconciler::Reconciler;
