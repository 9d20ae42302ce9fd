//! Finds a request's key.

mod client_ip;
mod finder;
mod values;

pub use finder::{KeyFinder, Request, Search};
pub use values::{cookie_values, decode};
