//! What the witness tells the tests, as one line of JSON each.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

/// All pods run on one node, so they share its clock with the tests.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Began { id: u64, work: Work, at: SystemTime },
    Ended { id: u64, at: SystemTime },
}

/// What a pod does with one key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    pub key: String,
    pub pod: String,
    /// Tells a StatefulSet's pod from its successor.
    pub uid: String,
    /// `X-Ring-Epoch`.
    pub epoch: Option<u64>,
    /// It saves the key for a release call, and does not serve a request.
    pub is_release: bool,
}
