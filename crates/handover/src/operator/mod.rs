//! The operator's side: which pods hold and release slots in the next ring, and what it writes to their Leases.

mod leases;
mod marks;
mod pod;

pub use self::leases::{Takeover, first_report};
pub use self::marks::{has_same_slots, next_ring, with_fewest_marks};
pub use self::pod::{Phase, Pod};
