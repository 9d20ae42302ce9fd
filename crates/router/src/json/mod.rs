//! Finds the value at a JSON Pointer in a text that is still arriving.
//!
//! The JSON crates want the whole text, or a reader that blocks. Starting one again for each piece would take
//! quadratic time on a slow upload, so this scanner goes on from where it stopped. It checks the grammar
//! (RFC 8259) as far as the value, and not whether strings are UTF-8.
//!
//! The fuzz targets compile this folder alone, so it imports nothing from the rest of the crate.

mod query;
mod scanner;
#[cfg(test)]
mod tests;
mod tokens;

pub use query::Query;
pub use scanner::{Scan, Scanner};
