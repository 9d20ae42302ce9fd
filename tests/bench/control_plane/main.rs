//! Ringward.

fn main() {}
