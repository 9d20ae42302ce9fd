//! The HashRing resource. The doc comments on fields are what `kubectl explain` shows.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::CustomResource;
use ringward_ring::limits::MAX_WEIGHT;
use ringward_ring::{Algorithm, Exclusive, Identity, Rebalance, Routing, Settings};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) const READY: &str = "Ready";
pub(crate) const EXCLUSIVE: &str = "Exclusive";
pub(crate) const TWO_KEY_SETTINGS: &str =
    "key and routing.keys cannot both be set; move the entries of key into routing.keys";

const DEFAULT_HOLD_SECONDS: u32 = 30;
/// Long enough for a Deployment to stop an old pod after a new one has become ready.
const SLOTS_SETTLE_SECONDS: u32 = 2;
const MAX_HOLD_SECONDS: u32 = 7 * 86_400;
const MAX_SETTLE_SECONDS: u32 = 3_600;

/// Which pods form the ring, and how keys are assigned to them. A pod in the ring is called a member.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "ringward.dev", version = "v1", kind = "HashRing", shortname = "ring", namespaced)]
#[kube(status = "HashRingStatus", doc = "Gives each key one owner among the pods of a Service.")]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct HashRingSpec {
    /// The Service whose pods are the ring's members. It must be in the same namespace.
    pub service: ServiceRef,
    /// How long a pod that is not ready keeps its keys before it is removed from the ring. Default: `30`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_HOLD_SECONDS))]
    pub hold_seconds: Option<u32>,
    /// How long a new pod waits before it joins. If a member leaves meanwhile, the new pod takes its place at
    /// once, so a rolling update moves fewer keys. Default: `0`, or 2 with `algorithm: slots`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_SETTLE_SECONDS))]
    pub settle_seconds: Option<u32>,
    /// The ServiceAccounts whose routers may read this ring, as `NAME` or `NAMESPACE/NAME`. A list replaces
    /// the default, and an empty list allows none. Default: all in this namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub readers: Option<Vec<String>>,
    /// Settings for single members, by pod name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub overrides: BTreeMap<String, Override>,
    /// Where to find a request's key, and what to do with a request that has none. Routers of version 0.1.0
    /// ignore this, so upgrade them first.
    #[serde(default, skip_serializing_if = "Routing::is_empty")]
    pub routing: Routing,
    /// Guarantees that no two members work on requests for the same key at the same time. `exclusive: {}`
    /// turns it on. It needs `algorithm: slots`, `onUnavailable: wait` or `reject`, and a member sidecar in
    /// every pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exclusive: Option<Exclusive>,
    /// Evens out load by moving slots (groups of keys) from busy members to idle ones. `rebalance: {}` turns
    /// it on. It needs `algorithm: slots` and a member sidecar in every pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rebalance: Option<Rebalance>,
    /// The settings that are copied into the ring document.
    #[serde(flatten)]
    pub settings: Settings,
}

/// A Service and one of its ports.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ServiceRef {
    /// The Service's name. It may be headless, or have no selector and EndpointSlices of your own.
    pub name: String,
    /// The name or number of a port of the Service. Routers connect to that port's `targetPort` on each pod.
    /// Default: the Service's only TCP port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<IntOrString>,
}

/// What is set by hand for one member.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Override {
    /// The pod's share of the keys, relative to other pods. With 0 it gets only keys that are pinned to it.
    /// Default: the pod's annotation `ringward.dev/weight`, or 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_WEIGHT))]
    pub weight: Option<u32>,
    /// With `algorithm: ring`, the pod's positions on the hash circle. Default: positions hashed from its
    /// name or address.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<u64>,
}

/// What the operator has published.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct HashRingStatus {
    /// The `metadata.generation` that this status describes.
    pub observed_generation: Option<i64>,
    /// `Ready` is true if the ring is published as specified and has a ready member. `Exclusive` is true
    /// while the guarantee of `spec.exclusive` holds. If one is false, its message says why and how to fix
    /// it.
    pub conditions: Vec<Condition>,
    /// How many members the published ring has, including those that are not ready and still keep their keys.
    pub members: u32,
    /// How many members are ready for requests.
    pub ready_members: u32,
    /// How many ready pods are waiting for `settleSeconds` before they join.
    pub waiting_pods: u32,
    /// The version number of the published ring. It rises with every change.
    pub generation: Option<u64>,
    /// A checksum of everything that decides which member owns a key. Routers with the same digest agree on
    /// every key's owner.
    pub digest: Option<String>,
    /// Pinned keys whose pod is not in the ring. They are assigned like any other key.
    pub unplaced_pins: Vec<String>,
    /// Input that the operator ignored, such as a weight annotation that is not a number, and how to fix it.
    /// At most ten are listed.
    pub warnings: Vec<String>,
    /// With `exclusive`: how many slots (groups of keys) are paused until their old owner has released them.
    pub moving_slots: Option<u32>,
    /// With `exclusive`: the pod whose release has been awaited the longest.
    pub waiting_for: Option<String>,
    /// With `exclusive`: set once a release has taken 10 seconds more than `releaseSeconds`. It says what you
    /// can do, and the risk.
    pub stuck_move: Option<String>,
    /// With `rebalance`: the result of the latest round.
    pub rebalance: Option<RebalanceStatus>,
}

/// How the load is spread, and what rebalancing does about it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct RebalanceStatus {
    /// The busiest member's load divided by its fair share, smoothed over recent rounds. 1 is perfectly even.
    /// Absent if there is too little data.
    pub imbalance: Option<f64>,
    /// Why slots are moving or not, in one word.
    pub reason: String,
    /// A sentence that explains `reason`, with advice if there is any.
    pub message: String,
    /// When rebalancing last moved slots.
    pub last_move_time: Option<Time>,
    /// How many slots moved at `lastMoveTime`.
    pub last_move_slots: Option<u32>,
}

impl HashRingSpec {
    /// The defaults, for the Service of this name.
    pub fn new(service: impl Into<String>) -> Self {
        Self {
            service: ServiceRef { name: service.into(), port: None },
            hold_seconds: None,
            settle_seconds: None,
            readers: None,
            overrides: BTreeMap::new(),
            routing: Routing::default(),
            exclusive: None,
            rebalance: None,
            settings: Settings::default(),
        }
    }

    /// A ring document has both, for routers of any age. In a spec, one of them would have no effect.
    pub(crate) fn has_two_key_settings(&self) -> bool {
        self.settings.key.is_some() && !self.routing.keys.is_empty()
    }

    pub(crate) fn hold_seconds(&self) -> u32 {
        self.hold_seconds.unwrap_or(DEFAULT_HOLD_SECONDS)
    }

    pub(crate) fn settle_seconds(&self) -> u32 {
        let uses_slots = self.settings.scheme().algorithm == Algorithm::Slots
            || self.routing_trial().is_some_and(|trial| trial.algorithm == Algorithm::Slots);
        self.settle_seconds.unwrap_or(if uses_slots { SLOTS_SETTLE_SECONDS } else { 0 })
    }

    pub(crate) fn places_by_address(&self) -> bool {
        self.settings.scheme().identity == Identity::Address
            || self.routing_trial().is_some_and(|trial| trial.identity == Identity::Address)
    }

    /// A trial that is only measured must not change membership.
    fn routing_trial(&self) -> Option<ringward_ring::Scheme> {
        self.settings.trial_scheme().filter(|_| self.settings.trial_percent() > 0)
    }
}

impl HashRingStatus {
    pub(crate) fn ready(&self) -> Option<&Condition> {
        self.condition(READY)
    }

    pub(crate) fn condition(&self, type_: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.type_ == type_)
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.ready().is_some_and(|ready| ready.status == "True")
    }
}
