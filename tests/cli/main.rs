//! Ringward.

mod inject;
