//! What a pod's Lease says.

use serde::{Deserialize, Serialize};

/// A Lease as it was read, or as it is to be written over that version.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lease {
    /// Changes with every write.
    pub version: String,
    /// What it says.
    pub report: Report,
}

/// Releases of Ringward read each other's reports, so a field is never renamed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    /// The name of the ring that all else is about.
    pub ring: String,
    /// Who has the Lease.
    pub claim: Claim,
    /// The pod's sidecar never acts on an older ring than this.
    pub generation: u64,
    /// The pod has released all that was marked for it at or before this generation.
    pub released: u64,
    /// The sidecar stops serving when it has not renewed the Lease for two thirds of this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub takeover_seconds: Option<u32>,
}

/// Who has a Lease.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Claim {
    /// Nobody yet, so the pod has served no exclusive key.
    New,
    /// Nobody yet, but it replaces a Lease that was lost.
    Replaced,
    /// The run of the sidecar with this id.
    Sidecar(String),
    /// The operator, since the sidecar was silent for too long.
    Revoked,
}
