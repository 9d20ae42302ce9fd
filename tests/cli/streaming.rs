//! Key lists of any length take the same memory.

use std::fs::File;
use std::io::{BufWriter, Write};

use ringward_test_support::Process;

use crate::shell::Shell;

/// Held in memory, the later keys alone would take 20 MB.
#[test]
fn memory_does_not_grow_with_the_number_of_keys() {
    for command in [
        "simulate --algorithms ketama --keys -",
        "lookup --ring-file three.yaml",
        "diff three.yaml four.yaml -o json --keys -",
    ] {
        let shell = Shell::new();
        shell.text("mkfifo keys");
        let process =
            Process::start(&mut shell.command(&format!("exec ringward {command} < keys > /dev/null")));
        let mut keys = BufWriter::new(File::create(shell.path("keys")).unwrap());
        // A pipe holds little, so when a write returns nearly all of it has been read.
        let [early, late] = [0..20_000, 20_000..220_000].map(|numbers| {
            numbers.for_each(|number| writeln!(keys, "{number:0100}").unwrap());
            process.peak_memory()
        });
        assert!(late < early + 1024, "{command}: from {early} KiB to {late} KiB");
    }
}
