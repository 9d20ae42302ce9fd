//! What goes into a step.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use ringward_kube::seal::Sealed;
use ringward_ring::Member;

use crate::api_error::ApiError;
use crate::hashring::ServiceRef;
use crate::member_objects::{CachedPod, LivePod, MemberLease};
use crate::objects::{Ring, RingConfigMap};
use crate::planner::Observed;
use crate::problem::Problem;

/// Trouble that is over within this time is routine, and stays out of the status.
pub(super) const TOLERATED_LAG: Duration = Duration::from_secs(5);

pub(crate) struct Input {
    pub now: Now,
    /// The last moment at which the Lease is known to have been ours; `None` on a standby.
    pub lead_confirmed_at: Option<Instant>,
    pub stored: Stored,
    pub watches: Watches,
    /// How often something that the plan is made from has changed since the last step.
    pub changes: usize,
    /// The answers to earlier steps' requests that have come in since the last step.
    pub answers: Vec<Answer>,
}

#[derive(Clone, Copy)]
pub(crate) struct Now {
    /// For what other processes read.
    pub wall: Timestamp,
    /// For this process's own waits, which a clock that is set back must not stretch.
    pub steady: Instant,
}

/// The cache's copy of a HashRing and its objects. The cache holds only objects with the operator's label,
/// so `None` does not prove that there is none.
#[derive(Clone)]
pub(crate) struct Stored {
    pub ring: Ring,
    pub config_map: Option<RingConfigMap>,
    pub readers: StoredAccess,
    pub members: StoredAccess,
    /// The Leases that were made for a ring of this name.
    pub leases: Vec<Arc<MemberLease>>,
    /// The newest ring that any replica was seen to publish for this HashRing, and when it was seen.
    pub newest: Option<(Sealed, Instant)>,
    /// The ConfigMap of an earlier HashRing that appeared lately. The garbage collector may have deleted it
    /// since, for naming an owner that is gone.
    pub restored: Option<RingConfigMap>,
}

#[derive(Clone, Default)]
pub(crate) struct StoredAccess {
    pub role: Option<Arc<Role>>,
    pub binding: Option<Arc<RoleBinding>>,
}

/// Whom a Role and its RoleBinding are for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Grantee {
    /// Routers, which watch the ConfigMap.
    Readers,
    /// Member sidecars, which write their Leases.
    Members,
}

/// How far the cache can be trusted.
#[derive(Clone, Default)]
pub(crate) struct Watches {
    /// Every kind has been listed. A plan made from half of them would throw members out.
    pub listed: bool,
    /// Since when a watch has been failing although the API server is there, and why.
    pub failing: Option<(Instant, Problem)>,
    /// The operator may not read members' Leases.
    pub leases_withheld: bool,
}

/// The object as it is after a request; `None` if there is none.
#[expect(clippy::large_enum_variant, reason = "a ring has only a few, for a moment")]
pub(crate) enum Answer {
    ConfigMap(Result<Option<RingConfigMap>, ApiError>),
    Role(Grantee, Result<Option<Arc<Role>>, ApiError>),
    Binding(Grantee, Result<Option<Arc<RoleBinding>>, ApiError>),
    /// For the Lease of this name.
    Lease(String, Result<Option<Arc<MemberLease>>, ApiError>),
    AllLeases(Result<Vec<Arc<MemberLease>>, ApiError>),
    /// For the pod with this UID; `None` if it is gone or has ended.
    Pod(String, Result<Option<LivePod>, ApiError>),
    Status(Result<(), ApiError>),
}

impl Answer {
    pub fn error(&self) -> Option<&ApiError> {
        match self {
            Self::ConfigMap(answer) => answer.as_ref().err(),
            Self::Role(_, answer) => answer.as_ref().err(),
            Self::Binding(_, answer) => answer.as_ref().err(),
            Self::Lease(_, answer) => answer.as_ref().err(),
            Self::AllLeases(answer) => answer.as_ref().err(),
            Self::Pod(_, answer) => answer.as_ref().err(),
            Self::Status(answer) => answer.as_ref().err(),
        }
    }
}

/// The rest of the cache. It is asked, rather than copied into every [`Input`], since few steps need it.
pub(crate) trait Cluster {
    /// The endpoints of a Service, with their pods and those of `members`.
    fn observe(
        &self,
        service: &ServiceRef,
        members: &[Member],
        now: Timestamp,
    ) -> Result<Observation, Problem>;

    /// Those of these pods that have not ended, with their Leases. A change to one of them brings a step.
    fn pods(&self, names: &BTreeSet<&str>) -> Vec<CachedPod>;

    /// Whether a HashRing with this UID exists.
    fn has_hash_ring(&self, uid: &str) -> bool;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Observation {
    pub observed: Observed,
    /// When a new Service's slices count as filled.
    pub filled_at: Option<Timestamp>,
    pub lag: Option<SliceLag>,
    pub warnings: Vec<String>,
    /// The pods' ports that any port of the Service leads to.
    pub target_ports: BTreeSet<i32>,
}

/// The slices lack the Service's port, as they do for a moment after it is named, renamed or added.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SliceLag {
    /// Some have it.
    Partial,
    /// None has it. This is what is wrong if that lasts.
    Total(Problem),
}
