//! How the slots of an exclusive ring pass from pod to pod, so that no two pods serve one at the same time.
//!
//! Both sides are here, with no I/O and no clock: [`sidecar::Sidecar`] and the functions of [`operator`]. They
//! talk through two things in the API server, and never directly:
//!
//! - the ring, in which the operator names each member's pod and marks the slots that a pod must release;
//! - a [`Lease`] for each pod, which both write only by compare-and-swap.
//!
//! A slot moves in three steps. The operator publishes it with its new owner and a mark. The old owner's sidecar
//! releases it, and says so in its Lease. The operator removes the mark, and the new owner serves.
//!
//! This crate is internal to Ringward, and its interface may change.

mod lease;
pub mod operator;
pub mod sidecar;

pub use lease::{Claim, Lease, Report};
