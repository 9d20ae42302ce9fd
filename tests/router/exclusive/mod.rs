//! Member sidecars of an exclusive ring, with the test as their apps.

mod guards;
mod moves;
mod scene;
mod stopping;
mod takeover;
