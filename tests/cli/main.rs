//! Black-box tests of the command line.

mod diff;
mod files;
mod inject;
mod lookup;
mod plan;
mod shell;
mod show;
mod simulate;
