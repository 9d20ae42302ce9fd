//! Stands between a member sidecar and its app, and lets a request of an exclusive ring pass only while this pod
//! holds its slot. The rules are those of [`ringward_handover::sidecar`]; this shares them between threads.
//! What passes is counted, for a ring that is rebalanced.

mod keys;
mod meter;
mod offer;
mod permit;
mod place;
mod shared;
mod state;
mod stats;

pub use self::keys::Parcel;
pub use self::meter::{Account, Tally};
pub use self::offer::Origin;
pub use self::permit::Permit;
pub use self::place::Place;
pub use self::shared::{Gate, Step};
