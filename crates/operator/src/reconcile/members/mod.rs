//! For a ring whose sidecars report to the operator: its pods, a Lease for each, and their right to write it.

mod census;
mod leases;
mod live_pods;
mod roster;
mod upkeep;

pub(super) use self::roster::{Roster, Urgency, is_behind};
pub(super) use self::upkeep::Members;
