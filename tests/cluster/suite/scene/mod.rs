//! The cast of the tests: members, their ring, and callers.

mod callers;
mod gateway;
mod load;
mod members;
mod rings;

use ringward_ring::yaml;
use serde_json::Value;

pub use callers::{
    Forward, PortForward, apply_with_sidecar, await_injection, await_ready, container, pod, proxy,
};
pub use gateway::Gateway;
pub use load::{Load, Report};
pub use members::Members;
pub use rings::{History, await_full_ring, await_ring, await_router, follow_change, owner, owners};

use crate::harness::{IMAGE, Namespace, Release, repository};

/// A file of `manifests/examples`, with the tests' image.
pub fn example(name: &str) -> String {
    manifest(&format!("examples/{name}"))
}

/// A file of `manifests`, with the tests' image.
pub fn manifest(name: &str) -> String {
    let text = std::fs::read_to_string(repository(&format!("manifests/{name}.yaml"))).unwrap();
    text.replace(concat!("ringward:", env!("CARGO_PKG_VERSION")), IMAGE)
}

pub fn objects(stream: &str) -> Vec<Value> {
    let documents: Vec<Value> = yaml::from_stream(stream).unwrap();
    documents.into_iter().filter(Value::is_object).collect()
}

/// Installs one operator for the namespace, for tests that are not about the operator's own faults.
pub async fn install(namespace: &Namespace) -> Release<'_> {
    Release::install(namespace, &["replicas=1"]).await
}
