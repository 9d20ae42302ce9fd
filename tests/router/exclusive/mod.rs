//! Member sidecars of an exclusive or rebalanced ring, with the test as their apps.

mod guards;
mod load;
mod moves;
mod scene;
mod stopping;
mod streams;
mod takeover;
