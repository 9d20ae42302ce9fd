//! The manual's examples, on a real cluster.

mod transcript;
mod walkthroughs;
mod yaml;
