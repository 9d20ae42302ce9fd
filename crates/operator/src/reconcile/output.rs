//! What comes out of a step.

use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::Resource;
use kube::api::ObjectMeta;
use ringward_ring::balance::Ignored;

use super::input::{Grantee, Now};
use crate::hashring::HashRingStatus;
use crate::objects::Ring;
use crate::problem::Problem;

#[derive(Default)]
pub(crate) struct Output {
    /// To be sent side by side. Each needs an answer, and no object has two under way.
    pub requests: Vec<Request>,
    pub events: Vec<Event>,
    /// For the metrics; `None` if there is nothing new to say.
    pub report: Option<Report>,
    /// When to take the next step, if nothing else happens first.
    pub wake_in: Option<Duration>,
    /// Whether this step worked out a ring.
    pub planned: bool,
    pub counts: Counts,
    /// For the metrics, at the end of a round.
    pub loads: Option<Loads>,
}

/// What has happened in a step, for the metrics.
#[derive(Default)]
pub(crate) struct Counts {
    /// Slots that have begun to wait for a release.
    pub marked_slots: u64,
    /// Leases that have been revoked.
    pub takeovers: u64,
    /// Slots that a round has moved.
    pub rebalanced_slots: u64,
    pub ignored_reports: Vec<Ignored>,
}

pub(crate) struct Loads {
    /// `None` if the round could not judge the load.
    pub imbalance: Option<f64>,
    pub members: Vec<MemberShares>,
}

/// A member's parts of the load and of the slots, from 0 to 1.
pub(crate) struct MemberShares {
    pub name: String,
    pub load: f64,
    pub slots: f64,
}

pub(crate) enum Request {
    ConfigMap(Call<ConfigMap>),
    Role(Grantee, Call<Role>),
    Binding(Grantee, Call<RoleBinding>),
    Lease(Call<Lease>),
    /// Lists the members' Leases of the namespace, past the cache.
    AllLeases,
    /// Reads a pod, past the cache.
    Pod {
        name: String,
        uid: String,
    },
    /// The HashRing as it was read, with its new status.
    Status(Ring),
}

#[expect(clippy::large_enum_variant, reason = "a ring has only a few, for a moment")]
pub(crate) enum Call<K> {
    /// By name.
    Get(String),
    /// Replaces the version that the object names, or creates it if it names none.
    Save(K),
    /// Deletes the version that the object names, and creates it anew.
    Recreate(K),
    Delete(ObjectMeta),
}

impl<K: Resource> Call<K> {
    pub fn name(&self) -> &str {
        match self {
            Self::Get(name) => name,
            Self::Save(object) | Self::Recreate(object) => object.meta().name.as_deref().unwrap_or_default(),
            Self::Delete(meta) => meta.name.as_deref().unwrap_or_default(),
        }
    }
}

pub(crate) struct Report {
    pub status: HashRingStatus,
    /// The published ring is not following the pods, for the reason in the `Ready` condition.
    pub lagging: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Event {
    pub severity: Severity,
    pub reason: String,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Severity {
    /// Too frequent for a Kubernetes Event.
    LogOnly,
    Normal,
    Warning,
}

/// How far the work on some of a ring's objects has come.
#[derive(Debug, PartialEq)]
pub(super) enum Progress {
    Done,
    /// It waits for an answer, or for a time.
    Busy,
    /// Somebody has to act.
    Blocked(Problem),
}

impl Event {
    pub fn new(severity: Severity, reason: &str, message: impl Into<String>) -> Self {
        Self { severity, reason: reason.to_owned(), message: message.into() }
    }
}

impl Output {
    pub(super) fn wake_after(&mut self, wait: Duration) {
        self.wake_in = Some(self.wake_in.map_or(wait, |other| other.min(wait)));
    }

    /// Whether `deadline` has come. If not, there will be a step when it does.
    pub(super) fn is_due(&mut self, deadline: Instant, now: Now) -> bool {
        let wait = deadline.saturating_duration_since(now.steady);
        if !wait.is_zero() {
            self.wake_after(wait);
        }
        wait.is_zero()
    }
}
