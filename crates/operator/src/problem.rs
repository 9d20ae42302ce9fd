//! Why a HashRing is not ready. Each message ends with the cure.

use ringward_ring::ErrorKind;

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
    pub fn reason(&self) -> &'static str {
        match self {
            Self::InvalidSpec(_) => "InvalidSpec",
            Self::ServiceNotFound(_) => "ServiceNotFound",
            Self::ServiceHasNoEndpoints(_) => "ServiceHasNoEndpoints",
            Self::PortNotFound { .. } | Self::NoTcpPort(_) => "PortNotFound",
            Self::PortAmbiguous { .. } => "PortAmbiguous",
            Self::EndpointsPending(_) => "EndpointsPending",
            Self::RingTooLarge(_) => "RingTooLarge",
            Self::NameConflict { .. } => "NameConflict",
            Self::WriteRefused { .. } => "WriteRefused",
            Self::NoReadyMembers(_) => "NoReadyMembers",
        }
    }
}
