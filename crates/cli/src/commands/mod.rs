//! One module for each command.

pub mod crd;
pub mod inject;
pub mod operator;
pub mod router;
