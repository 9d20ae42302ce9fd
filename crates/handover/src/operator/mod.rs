//! The operator's side: which pods hold and release slots in the next ring, and what it writes to their Leases.

mod leases;
mod marks;
mod pod;

pub use self::leases::{Takeover, first_report};
pub use self::marks::{next_ring, with_fewest_marks};
pub use self::pod::{Phase, Pod};
