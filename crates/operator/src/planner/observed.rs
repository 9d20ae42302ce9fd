//! What the planner is told about the cluster.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use ringward_ring::{Member, Protocol};

pub(crate) const WEIGHT_ANNOTATION: &str = "ringward.dev/weight";

/// The state of one Service's pods at one moment.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Observed {
    /// The endpoints of all the Service's slices, in any order. A pod may be listed twice.
    pub endpoints: Vec<Endpoint>,
    /// The pods that exist, by name. Only those that are endpoints or members matter.
    pub pods: HashMap<String, Pod>,
    /// The ordinals that each StatefulSet wants, by its name.
    pub stateful_sets: HashMap<String, Range<u32>>,
    /// The slices are still being filled, so a live pod that is missing from them has not stopped.
    pub incomplete: bool,
    /// Pods that exist, but that the Service no longer selects, or that lack its target port.
    pub excluded: HashSet<String>,
    /// Pods of an exclusive ring that were silent for too long. They leave at once, whatever the slices say.
    pub revoked: HashSet<String>,
}

impl Observed {
    /// These endpoints, with nothing known about their pods.
    pub fn new(endpoints: Vec<Endpoint>) -> Self {
        Self { endpoints, ..Self::default() }
    }

    /// Whether a member that leaves may serve again some day, as after a scale-up or a switch back.
    pub(super) fn may_return(&self, member: &Member) -> bool {
        let is_ending = |endpoint: &Endpoint| endpoint.terminating && endpoint.name == member.name;
        match self.pods.get(&member.name) {
            Some(pod) if pod.workload != Some(Workload::Generated) => true,
            Some(pod) => !pod.terminating && !self.endpoints.iter().any(is_ending),
            None => member.workload.as_deref() != Some(GENERATED),
        }
    }

    /// Whether a pod of this name may exist again once it is gone. In doubt, it may.
    pub(super) fn can_come_back(&self, name: &str, workload: Option<&Workload>) -> bool {
        match workload {
            None => true,
            Some(Workload::Generated) => false,
            Some(Workload::StatefulSet(set)) => {
                let ordinal = name.rsplit_once('-').and_then(|(_, ordinal)| ordinal.parse().ok());
                let wanted = self.stateful_sets.get(set);
                wanted.zip(ordinal).is_none_or(|(wanted, ordinal)| wanted.contains(&ordinal))
            }
        }
    }
}

/// One entry of an EndpointSlice.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The pod's name, or the address if there is no pod behind it.
    pub name: String,
    /// `host:port`.
    pub address: String,
    /// The zone that the pod runs in.
    pub zone: Option<String>,
    /// What the port speaks.
    pub protocol: Protocol,
    /// It passes its readiness probe.
    pub serving: bool,
    /// It is shutting down.
    pub terminating: bool,
}

impl Endpoint {
    /// An HTTP/1 endpoint that is serving.
    pub fn new(name: impl Into<String>, address: impl Into<String>) -> Self {
        let (name, address) = (name.into(), address.into());
        Self { name, address, zone: None, protocol: Protocol::Http1, serving: true, terminating: false }
    }

    pub(super) fn is_live(&self) -> bool {
        self.serving && !self.terminating
    }
}

/// What a pod's metadata says.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pod {
    /// The text of its `ringward.dev/weight` annotation.
    pub weight: Option<String>,
    /// What made it; `None` for a pod that somebody may make again under the same name.
    pub workload: Option<Workload>,
    /// It has been told to stop.
    pub terminating: bool,
    /// When it was made.
    pub created: Option<jiff::Timestamp>,
}

impl Pod {
    /// A running pod of this workload.
    pub fn of(workload: Workload) -> Self {
        Self { workload: Some(workload), ..Self::default() }
    }
}

/// What makes a pod, as far as that decides whether its name can come back.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Workload {
    /// A Deployment, DaemonSet, Job or the like, which never uses a name twice.
    Generated,
    /// The StatefulSet of this name.
    StatefulSet(String),
}

const GENERATED: &str = "generated";
const STATEFUL_SET: &str = "StatefulSet/";

impl Workload {
    /// The form kept in the ring, which has to outlast both the pod and the operator.
    pub(crate) fn to_note(&self) -> String {
        match self {
            Self::Generated => GENERATED.to_owned(),
            Self::StatefulSet(name) => format!("{STATEFUL_SET}{name}"),
        }
    }

    pub(crate) fn from_note(note: &str) -> Option<Self> {
        match note.strip_prefix(STATEFUL_SET) {
            Some(name) => Some(Self::StatefulSet(name.to_owned())),
            None => (note == GENERATED).then_some(Self::Generated),
        }
    }
}
