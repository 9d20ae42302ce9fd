//! The pages of docs/reference list exactly what the code has.
//!
//! Flags and HashRing fields are generated from `--help` and the CRD. To write them again:
//!
//! ```sh
//! UPDATE_DOCS=1 cargo test --workspace reference
//! ```
//!
//! The other tables are written by hand and compared with the code. Error codes, the operator's metrics and the
//! defaults of fields are private to their crates, which compare them in tests that the same command runs.

mod fields;
mod flags;
mod metrics;
mod names;
mod page;
