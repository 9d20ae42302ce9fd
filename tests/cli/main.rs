//! Black-box tests of the command line.

mod diff;
mod docs;
mod files;
mod habits;
mod inject;
mod lookup;
mod plan;
mod shell;
mod show;
mod simulate;
