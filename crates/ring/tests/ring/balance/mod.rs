//! Rebalancing by load.

mod members;
mod properties;
mod reports;
mod rounds;
mod section;
mod world;
