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
    "key and routing.keys both say where the key is; move the sources of key into routing.keys";

const DEFAULT_HOLD_SECONDS: u32 = 30;
/// Long enough for a Deployment to stop an old pod after a new one has become ready.
const SLOTS_SETTLE_SECONDS: u32 = 2;
const MAX_HOLD_SECONDS: u32 = 7 * 86_400;
const MAX_SETTLE_SECONDS: u32 = 3_600;

/// Which pods form the ring, and how keys are placed on them.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "ringward.dev", version = "v1", kind = "HashRing", shortname = "ring", namespaced)]
#[kube(status = "HashRingStatus", doc = "Gives each key one owner among the pods of a Service.")]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct HashRingSpec {
    /// The Service, in this namespace, whose endpoints are the members.
    pub service: ServiceRef,
    /// How long a member that has stopped serving keeps its keys. Default: 30.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_HOLD_SECONDS))]
    pub hold_seconds: Option<u32>,
    /// How long a new pod waits to take the place of one that leaves. Default: 0, or 2 with slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_SETTLE_SECONDS))]
    pub settle_seconds: Option<u32>,
    /// The ServiceAccounts, as NAME or NAMESPACE/NAME, that may watch the ring. Default: all of this
    /// namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub readers: Option<Vec<String>>,
    /// Weights and tokens, by the name of the pod.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub overrides: BTreeMap<String, Override>,
    /// How a request's key is found, and where a request with none goes. Upgrade all routers of the ring first:
    /// older ones ignore it.
    #[serde(default, skip_serializing_if = "Routing::is_empty")]
    pub routing: Routing,
    /// Promises that no two members work on requests for one key at the same time; `exclusive: {}` is enough. It
    /// needs algorithm: slots, onUnavailable: wait or reject, and a member sidecar in every pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exclusive: Option<Exclusive>,
    /// Moves slots from busy members to idle ones, by the load that they measure; `rebalance: {}` is enough. It needs
    /// algorithm: slots and a member sidecar in every pod.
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
    /// The Service's name.
    pub name: String,
    /// The name or number of one of its ports. Optional if it has only one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<IntOrString>,
}

/// What is set by hand for one member.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Override {
    /// Its share relative to the others; 0 owns nothing. Default: the pod's annotation
    /// ringward.dev/weight, or 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_WEIGHT))]
    pub weight: Option<u32>,
    /// For ring: positions that replace its hashed points.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<u64>,
}

/// What the operator has published.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct HashRingStatus {
    /// The metadata.generation that this status describes.
    pub observed_generation: Option<i64>,
    /// Ready is true if the ring is published as specified and has a ready member. Exclusive is true if the promise
    /// of spec.exclusive holds now. If one is not, its reason and message say what is wrong.
    pub conditions: Vec<Condition>,
    /// Members of the published ring, held ones included.
    pub members: u32,
    /// Members that take requests.
    pub ready_members: u32,
    /// Pods that serve but wait out settleSeconds.
    pub waiting_pods: u32,
    /// The generation of the published ring, which rises with every change.
    pub generation: Option<u64>,
    /// A checksum of all that decides placement: equal digests, equal owners.
    pub digest: Option<String>,
    /// Pinned keys whose member is not in the ring, and that are placed as usual.
    pub unplaced_pins: Vec<String>,
    /// Input that was ignored, such as a weight annotation that is not a number.
    pub warnings: Vec<String>,
    /// With exclusive: the slots that nobody serves until their last owner has released them.
    pub moving_slots: Option<u32>,
    /// With exclusive: the pod that moving slots have waited for the longest.
    pub waiting_for: Option<String>,
    /// With exclusive: what to do about a release that is overdue, and what that risks.
    pub stuck_move: Option<String>,
    /// With rebalance: what the last round found.
    pub rebalance: Option<RebalanceStatus>,
}

/// How the load is spread, and what rebalancing does about it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct RebalanceStatus {
    /// The busiest member's smoothed load over its weighted share; 1 is perfect. Absent if the load cannot be judged.
    pub imbalance: Option<f64>,
    /// Why slots move, or why none does, in one word.
    pub reason: String,
    /// The same as a sentence, with what to do if anything helps.
    pub message: String,
    /// When a round last moved slots.
    pub last_move_time: Option<Time>,
    /// How many it moved.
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
