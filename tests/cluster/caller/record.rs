//! What the caller tells the tests, through its log.

use serde::{Deserialize, Serialize};

pub const KEYS: usize = 100;

pub fn key(index: usize) -> String {
    format!("user-{index}")
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Record {
    /// A key's first answer, or one from another member than the last.
    Answer {
        key: String,
        member: String,
    },
    Failure {
        key: String,
        method: String,
        cause: String,
    },
    /// A request that took over half a second, whether or not it failed.
    Slow {
        key: String,
        seconds: f64,
    },
    /// `rounds` is the number of requests that every key has finished.
    Progress {
        requests: u64,
        rounds: u64,
    },
    Finished,
}
