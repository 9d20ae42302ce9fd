//! Black-box tests of the command line.

mod demo;
mod diff;
mod docs;
mod files;
mod habits;
mod handoff;
mod inject;
mod lookup;
mod memory;
mod plan;
mod proxy;
mod rebalance;
mod reference;
mod routing;
mod sample;
mod shell;
mod show;
mod simulate;
mod streaming;
mod switches;
