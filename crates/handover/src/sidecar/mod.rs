//! A member sidecar's side: which requests it may hand to its app, and when it has released a slot.
//!
//! Times are those of a steady clock, counted from the sidecar's start.

mod holdings;
mod keeper;
mod machine;
mod release;
mod view;

pub use self::keeper::LeaseRequest;
pub use self::machine::{Actions, Ending, Order, Sidecar, Ticket};
pub use self::release::Call;
pub use self::view::View;
