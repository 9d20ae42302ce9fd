//! Why a HashRing is not ready. Each message ends with how to fix it.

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
    #[error(
        "no pod of Service {service} has a container port named {target}; correct the Service's targetPort, \
         or give the pods' port that name"
    )]
    TargetPortNotFound { service: String, target: String },
    #[error("Service {service} has several ports; set spec.service.port to one of: {offered}")]
    PortAmbiguous { service: String, offered: String },
    #[error("Service {0} has no EndpointSlice yet; if this lasts, look at kube-controller-manager")]
    EndpointsPending(String),
    #[error(
        "no EndpointSlice of Service {service} has its port {port} yet; if this lasts, look at \
         kube-controller-manager"
    )]
    SlicesOutdated { service: String, port: String },
    #[error("{0}")]
    RingTooLarge(String),
    #[error("{kind} {name} exists and does not belong to this HashRing; delete it, or rename the HashRing")]
    NameConflict { kind: &'static str, name: String },
    #[error(
        "ConfigMap {name} exists and holds a ring of another name, namespace or owner; deleting it \
         loses any slot table, which moves keys, so if it is meant for this HashRing, hand it over: {command}"
    )]
    ForeignRing { name: String, command: String },
    #[error(
        "cannot write the {kind}: {why}; check the operator's RBAC, and quotas and policies in this namespace"
    )]
    WriteRefused { kind: String, why: String },
    #[error("cannot write the {kind}: {why}; check the API server, and the admission webhooks for this kind")]
    WriteFailed { kind: String, why: String },
    #[error("cannot read {plural}: {why}; {fix}")]
    WatchFailed { plural: String, why: String, fix: &'static str },
    #[error("cannot read {plural}: {why}; check the operator's RBAC, and the API server")]
    ReadFailed { plural: &'static str, why: String },
    #[error(
        "the operator has no permission to manage members' Leases; set the chart's value memberLeases.enabled to true, or remove \
         exclusive and rebalance from the spec"
    )]
    LeasesForbidden,
    #[error("no ready pod of Service {0} has a weight above 0; check its selector and its pods' readiness")]
    NoReadyMembers(String),
}

impl From<ringward_ring::Error> for Problem {
    fn from(error: ringward_ring::Error) -> Self {
        match error.kind() {
            ErrorKind::TooLarge => Self::RingTooLarge(format!(
                "{error}; until this is fixed, the ring keeps its last settings and does not grow"
            )),
            _ => Self::InvalidSpec(error.to_string()),
        }
    }
}

impl Problem {
    /// The ConfigMap of this HashRing is sealed for another, and is not one to adopt.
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
            Self::PortNotFound { .. } | Self::NoTcpPort(_) | Self::TargetPortNotFound { .. } => {
                "PortNotFound"
            }
            Self::PortAmbiguous { .. } => "PortAmbiguous",
            Self::EndpointsPending(_) | Self::SlicesOutdated { .. } => "EndpointsPending",
            Self::RingTooLarge(_) => "RingTooLarge",
            Self::NameConflict { .. } | Self::ForeignRing { .. } => "NameConflict",
            Self::WriteRefused { .. } => "WriteRefused",
            Self::WriteFailed { .. } => "WriteFailed",
            Self::WatchFailed { .. } => "WatchFailed",
            Self::ReadFailed { .. } => "ReadFailed",
            Self::LeasesForbidden => "LeasesForbidden",
            Self::NoReadyMembers(_) => "NoReadyMembers",
        }
    }

    /// Whether this keeps the published ring from following its pods.
    pub fn is_lag(&self, has_members: bool) -> bool {
        match self {
            Self::NoReadyMembers(_) | Self::LeasesForbidden => false,
            // A HashRing that is made ahead of its Service has nothing to follow yet.
            Self::ServiceNotFound(_) | Self::EndpointsPending(_) => has_members,
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_foreign_ring_comes_with_the_command_that_hands_it_over() {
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
