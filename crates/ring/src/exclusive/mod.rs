//! Exclusive ownership in the ring document: the settings, and the state of the slots that are moving.

mod handover;
mod section;

pub use self::handover::{Handover, Mark};
pub use self::section::Exclusive;
