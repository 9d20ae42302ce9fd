//! One module for each command.

pub mod completions;
pub mod crd;
pub mod demo;
pub mod diff;
pub mod inject;
pub mod lookup;
pub mod operator;
pub mod plan;
pub mod router;
pub mod sample;
pub mod show;
pub mod simulate;
