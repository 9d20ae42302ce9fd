//! What the operator keeps of each kind of object.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::sync::Arc;

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use k8s_openapi::api::{core::v1 as core, discovery::v1 as discovery};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::api::ObjectMeta;
use kube::core::PartialObjectMeta;
use ringward_ring::Protocol;
use serde::Deserialize;
use serde_json::Value;

use crate::hashring::{HashRing, HashRingSpec, HashRingStatus};
use crate::member_objects::{MemberLease, RING_LABEL};
use crate::objects::{MANAGED_SELECTOR, Object, Ring, RingConfigMap};
use crate::planner::{Pod, WEIGHT_ANNOTATION, Workload};

const SERVICE_LABEL: &str = "kubernetes.io/service-name";
const STATEFUL_POD_LABEL: &str = "statefulset.kubernetes.io/pod-name";

/// The trimmed form of one kind of object.
pub(crate) trait Trim: Clone + PartialEq + Send + Sync + 'static {
    type Source: Object;
    /// These narrow the watch.
    const LABEL_SELECTOR: Option<&str> = None;
    const FIELD_SELECTOR: Option<&str> = None;
    /// The right to read it may be withheld, and most rings do without.
    const IS_OPTIONAL: bool = false;

    fn trim(source: Self::Source) -> Self;

    fn read(json: &Value) -> Result<Self, serde_json::Error> {
        Self::Source::deserialize(json).map(Self::trim)
    }
}

/// A hash of each label, since every pod of the cluster is cached. A collision can only make a selector
/// seem to match, which costs a pod that has left one hold.
#[derive(Clone, PartialEq)]
struct Labels(Box<[u64]>);

impl Labels {
    fn new(labels: Option<&BTreeMap<String, String>>) -> Self {
        let hash = |label| BuildHasherDefault::<DefaultHasher>::default().hash_one(label);
        Self(labels.into_iter().flatten().map(hash).collect())
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Service {
    pub ports: Vec<Port>,
    pub families: Vec<String>,
    pub external_name: bool,
    selector: Labels,
    pub deleting: bool,
    pub created: Option<jiff::Timestamp>,
}

impl Service {
    /// Kubernetes writes its slices, rather than a person or another controller.
    pub fn has_selector(&self) -> bool {
        !self.selector.0.is_empty()
    }

    /// True of every pod if there is no selector.
    pub fn selects(&self, pod: &LabelledPod) -> bool {
        self.selector.0.iter().all(|label| pod.labels.0.contains(label))
    }
}

/// A TCP port of a Service or of a slice.
#[derive(Clone, PartialEq)]
pub(super) struct Port {
    /// Empty if it has none.
    pub name: String,
    pub number: i32,
    pub protocol: Option<Protocol>,
    /// A Service's `targetPort`, if that is a name.
    pub target_name: Option<String>,
}

impl Port {
    fn new(
        name: Option<String>,
        number: Option<i32>,
        transport: Option<String>,
        app_protocol: Option<String>,
    ) -> Option<Self> {
        let protocol = app_protocol.map(|text| match text.to_ascii_lowercase().as_str() {
            "kubernetes.io/h2c" | "grpc" | "http2" | "h2c" => Protocol::Http2,
            _ => Protocol::Http1,
        });
        let port = Self { name: name.unwrap_or_default(), number: number?, protocol, target_name: None };
        let usable = transport.is_none_or(|it| it == "TCP") && (1..=65535).contains(&port.number);
        usable.then_some(port)
    }
}

impl Trim for Service {
    type Source = core::Service;

    fn trim(service: core::Service) -> Self {
        let spec = service.spec.unwrap_or_default();
        let port = |port: core::ServicePort| {
            let target_name = match port.target_port {
                Some(IntOrString::String(name)) => Some(name),
                _ => None,
            };
            Some(Port {
                target_name,
                ..Port::new(port.name, Some(port.port), port.protocol, port.app_protocol)?
            })
        };
        Self {
            ports: spec.ports.into_iter().flatten().filter_map(port).collect(),
            families: spec.ip_families.unwrap_or_default(),
            external_name: spec.type_.as_deref() == Some("ExternalName"),
            selector: Labels::new(spec.selector.as_ref()),
            deleting: service.metadata.deletion_timestamp.is_some(),
            created: service.metadata.creation_timestamp.map(|time| time.0),
        }
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Slice {
    pub service: String,
    /// `IPv4`, `IPv6` or `FQDN`.
    pub family: String,
    pub ports: Vec<Port>,
    pub entries: Arc<[Entry]>,
}

#[derive(PartialEq)]
pub(super) struct Entry {
    pub pod: Option<String>,
    pub host: String,
    pub zone: Option<String>,
    pub serving: bool,
    pub terminating: bool,
}

impl Entry {
    fn new(endpoint: discovery::Endpoint, namespace: Option<&str>) -> Option<Self> {
        let conditions = endpoint.conditions.unwrap_or_default();
        let pod = endpoint.target_ref.filter(|target| {
            target.kind.as_deref() == Some("Pod")
                && target.namespace.as_deref().is_none_or(|other| Some(other) == namespace)
        });
        Some(Self {
            pod: pod.and_then(|pod| pod.name).filter(|name| !name.is_empty()),
            host: endpoint.addresses.into_iter().next()?,
            zone: endpoint.zone.filter(|zone| !zone.is_empty()),
            // `ready` alone will not do: publishNotReadyAddresses sets it on dead pods.
            serving: conditions.serving.or(conditions.ready).unwrap_or(true),
            terminating: conditions.terminating.unwrap_or(false),
        })
    }
}

impl Trim for Slice {
    type Source = discovery::EndpointSlice;
    const LABEL_SELECTOR: Option<&str> = Some(SERVICE_LABEL);

    fn trim(slice: discovery::EndpointSlice) -> Self {
        let namespace = slice.metadata.namespace.as_deref();
        let ports = slice.ports.into_iter().flatten();
        Self {
            service: slice.metadata.labels.and_then(|mut it| it.remove(SERVICE_LABEL)).unwrap_or_default(),
            family: slice.address_type,
            ports: ports.filter_map(|it| Port::new(it.name, it.port, it.protocol, it.app_protocol)).collect(),
            entries: slice
                .endpoints
                .into_iter()
                .flatten()
                .filter_map(|it| Entry::new(it, namespace))
                .collect(),
        }
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct LabelledPod {
    pub pod: Pod,
    pub uid: Box<str>,
    labels: Labels,
}

impl Trim for LabelledPod {
    type Source = PartialObjectMeta<core::Pod>;
    /// A pod that has ended for good, as by an eviction, counts as gone. Its metadata would not show that.
    const FIELD_SELECTOR: Option<&str> = Some("status.phase!=Failed,status.phase!=Succeeded");

    fn trim(pod: Self::Source) -> Self {
        let meta = pod.metadata;
        let labels = Labels::new(meta.labels.as_ref());
        let controller = meta.owner_references.into_iter().flatten().find(|it| it.controller == Some(true));
        let workload = match controller {
            Some(owner) if owner.kind == "StatefulSet" => {
                // Other projects have a kind of this name, whose size the operator does not know.
                (owner.api_version == "apps/v1").then_some(Workload::StatefulSet(owner.name))
            }
            Some(owner) if owner.kind == "ReplicaSet" => Some(Workload::Generated),
            // Orphaned, as while its StatefulSet is made again. It has a `generateName` but a fixed name.
            None if meta.labels.is_some_and(|labels| labels.contains_key(STATEFUL_POD_LABEL)) => None,
            _ => meta.generate_name.map(|_| Workload::Generated),
        };
        let pod = Pod {
            weight: meta.annotations.and_then(|mut all| all.remove(WEIGHT_ANNOTATION)),
            workload,
            terminating: meta.deletion_timestamp.is_some(),
            created: meta.creation_timestamp.map(|time| time.0),
        };
        Self { pod, uid: meta.uid.unwrap_or_default().into(), labels }
    }
}

/// The ordinals that a StatefulSet wants.
#[derive(Clone, PartialEq)]
pub(super) struct Ordinals(pub Range<u32>);

impl Trim for Ordinals {
    type Source = StatefulSet;

    fn trim(set: StatefulSet) -> Self {
        let spec = set.spec;
        let start = spec.ordinals.and_then(|ordinals| ordinals.start).unwrap_or(0).unsigned_abs();
        Self(start..start.saturating_add(spec.replicas.unwrap_or(1).unsigned_abs()))
    }
}

impl Trim for Ring {
    type Source = HashRing;

    fn trim(ring: HashRing) -> Self {
        Self::new(ring.metadata, Ok(ring.spec), ring.status)
    }

    fn read(json: &Value) -> Result<Self, serde_json::Error> {
        let spec = HashRingSpec::deserialize(&json["spec"]).map_err(|error| error.to_string());
        let status = HashRingStatus::deserialize(&json["status"]).ok();
        Ok(Self::new(ObjectMeta::deserialize(&json["metadata"])?, spec, status))
    }
}

impl Trim for RingConfigMap {
    type Source = core::ConfigMap;
    const LABEL_SELECTOR: Option<&str> = Some(MANAGED_SELECTOR);

    fn trim(map: core::ConfigMap) -> Self {
        map.into()
    }
}

impl Trim for Arc<Role> {
    type Source = Role;
    const LABEL_SELECTOR: Option<&str> = Some(MANAGED_SELECTOR);

    fn trim(mut role: Role) -> Self {
        role.metadata.managed_fields = None;
        Self::new(role)
    }
}

impl Trim for Arc<RoleBinding> {
    type Source = RoleBinding;
    const LABEL_SELECTOR: Option<&str> = Some(MANAGED_SELECTOR);

    fn trim(mut binding: RoleBinding) -> Self {
        binding.metadata.managed_fields = None;
        Self::new(binding)
    }
}

impl Trim for Arc<MemberLease> {
    type Source = Lease;
    const LABEL_SELECTOR: Option<&str> = Some(RING_LABEL);
    const IS_OPTIONAL: bool = true;

    fn trim(lease: Lease) -> Self {
        Self::new(lease.into())
    }
}
