//! What the kernel has counted of a process's memory.

use std::io;

/// The most memory that a process has had resident, in KiB.
pub fn peak_memory(process: u32) -> io::Result<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    peak.ok_or_else(|| io::Error::other(format!("process {process} has ended")))
}
