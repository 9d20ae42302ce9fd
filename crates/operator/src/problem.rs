//! Why a HashRing is not ready. Each message ends with the cure.

use ringward_ring::{ErrorKind, config_map_name};
use serde_json::json;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Problem {
    #[error("correct the spec: {0}")]
    InvalidSpec(String),
    #[error("there is no Service {0} in this namespace; create it, or correct spec.service.name")]
    ServiceNotFound(String),
    #[error("Service {0} is an ExternalName and has no endpoints; name one that has in spec.service.name")]
    ServiceHasNoEndpoints(String),
    #[error("Service {service} has no TCP port {wanted}; set spec.service.port to one of: {offered}")]
    PortNotFound { service: String, wanted: String, offered: String },
    #[error("Service {0} has no TCP port; add the members' port to it")]
    NoTcpPort(String),
    #[error("Service {service} has several ports; set spec.service.port to one of: {offered}")]
    PortAmbiguous { service: String, offered: String },
    #[error("Service {0} has no EndpointSlice yet; if this lasts, look at kube-controller-manager")]
    EndpointsPending(String),
    #[error("{0}")]
    RingTooLarge(String),
    #[error("{kind} {name} exists and does not belong to this HashRing; delete it, or rename the HashRing")]
    NameConflict { kind: &'static str, name: String },
    #[error(
        "ConfigMap {name} exists and holds the ring of an earlier HashRing, as after a restore; deleting it \
         loses any slot table, which moves keys, so hand it over: {command}"
    )]
    ForeignRing { name: String, command: String },
    #[error(
        "cannot write the {kind}: {why}; check the operator's RBAC, and quotas and policies in this namespace"
    )]
    WriteRefused { kind: String, why: String },
    #[error("no ready pod of Service {0} has a weight above 0; check its selector and its pods' readiness")]
    NoReadyMembers(String),
}

impl From<ringward_ring::Error> for Problem {
    fn from(error: ringward_ring::Error) -> Self {
        match error.kind() {
            ErrorKind::TooLarge => Self::RingTooLarge(format!("{error}; the last ring that fitted stays")),
            _ => Self::InvalidSpec(error.to_string()),
        }
    }
}

impl Problem {
    /// The ConfigMap of this HashRing is sealed for another UID.
    pub fn foreign_ring(namespace: &str, ring: &str, uid: &str) -> Self {
        let name = config_map_name(ring);
        let owner = json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing", "name": ring, "uid": uid});
        let patch = json!({"metadata": {"ownerReferences": [owner]}});
        let command = format!("kubectl -n {namespace} patch configmap {name} --type merge -p '{patch}'");
        Self::ForeignRing { name, command }
    }

    pub fn reason(&self) -> &'static str {
        match self {
            Self::InvalidSpec(_) => "InvalidSpec",
            Self::ServiceNotFound(_) => "ServiceNotFound",
            Self::ServiceHasNoEndpoints(_) => "ServiceHasNoEndpoints",
            Self::PortNotFound { .. } | Self::NoTcpPort(_) => "PortNotFound",
            Self::PortAmbiguous { .. } => "PortAmbiguous",
            Self::EndpointsPending(_) => "EndpointsPending",
            Self::RingTooLarge(_) => "RingTooLarge",
            Self::NameConflict { .. } | Self::ForeignRing { .. } => "NameConflict",
            Self::WriteRefused { .. } => "WriteRefused",
            Self::NoReadyMembers(_) => "NoReadyMembers",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cure_for_an_earlier_ring_is_to_hand_it_over() {
        let problem = Problem::foreign_ring("shop", "cache", "1234");
        assert_eq!(problem.reason(), "NameConflict");
        let message = problem.to_string();
        let (warning, patch) =
            message.split_once("kubectl -n shop patch configmap cache-ring --type merge -p ").unwrap();
        assert!(warning.contains("moves keys"), "{warning}");
        let patch: serde_json::Value = serde_json::from_str(patch.trim_matches('\'')).unwrap();
        let owner =
            json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing", "name": "cache", "uid": "1234"});
        assert_eq!(patch["metadata"]["ownerReferences"], json!([owner]));
    }
}
