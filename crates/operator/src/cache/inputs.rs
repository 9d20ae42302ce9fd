//! What the operator keeps of the objects that it only reads.

use std::ops::Range;
use std::sync::Arc;

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::{core::v1 as core, discovery::v1 as discovery};
use kube::core::PartialObjectMeta;
use ringward_ring::Protocol;

use super::table::{Cached, Table};
use super::{Namespace, report_change};
use crate::planner::{Pod, WEIGHT_ANNOTATION, Workload};

const SERVICE_LABEL: &str = "kubernetes.io/service-name";
const STATEFUL_POD_LABEL: &str = "statefulset.kubernetes.io/pod-name";

#[derive(Clone, PartialEq)]
pub(super) struct Service {
    pub ports: Vec<Port>,
    pub families: Vec<String>,
    pub external_name: bool,
    /// Kubernetes writes its slices, rather than a person or another controller.
    pub has_selector: bool,
    pub deleting: bool,
    pub created: Option<jiff::Timestamp>,
}

/// A TCP port of a Service or of a slice.
#[derive(Clone, PartialEq)]
pub(super) struct Port {
    /// Empty if it has none.
    pub name: String,
    pub number: i32,
    pub protocol: Option<Protocol>,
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
        let port = Self { name: name.unwrap_or_default(), number: number?, protocol };
        let usable = transport.is_none_or(|it| it == "TCP") && (1..=65535).contains(&port.number);
        usable.then_some(port)
    }
}

impl Cached for Service {
    type Source = core::Service;

    fn trim(service: core::Service) -> Self {
        let spec = service.spec.unwrap_or_default();
        let ports = spec.ports.into_iter().flatten();
        Self {
            ports: ports
                .filter_map(|it| Port::new(it.name, Some(it.port), it.protocol, it.app_protocol))
                .collect(),
            families: spec.ip_families.unwrap_or_default(),
            external_name: spec.type_.as_deref() == Some("ExternalName"),
            has_selector: spec.selector.is_some_and(|selector| !selector.is_empty()),
            deleting: service.metadata.deletion_timestamp.is_some(),
            created: service.metadata.creation_timestamp.map(|time| time.0),
        }
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.services
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        report_change(&mut namespace.inboxes, namespace.service_users.of(name));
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

impl Cached for Slice {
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

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.slices
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        let index = &mut namespace.slices_of_service;
        if let Some(old) = old.filter(|old| new.is_none_or(|new| new.service != old.service)) {
            if index.get_mut(&old.service).is_some_and(|slices| slices.remove(name) && slices.is_empty()) {
                index.remove(&old.service);
            }
            report_change(&mut namespace.inboxes, namespace.service_users.of(&old.service));
        }
        if let Some(new) = new {
            index.entry(new.service.clone()).or_default().insert(name.to_owned());
            report_change(&mut namespace.inboxes, namespace.service_users.of(&new.service));
        }
    }
}

impl Cached for Pod {
    type Source = PartialObjectMeta<core::Pod>;

    fn trim(pod: Self::Source) -> Self {
        let meta = pod.metadata;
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
        Self {
            weight: meta.annotations.and_then(|mut all| all.remove(WEIGHT_ANNOTATION)),
            workload,
            terminating: meta.deletion_timestamp.is_some(),
            created: meta.creation_timestamp.map(|time| time.0),
        }
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.pods
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        report_change(&mut namespace.inboxes, namespace.pod_users.of(name));
    }
}

/// The ordinals that a StatefulSet wants.
#[derive(Clone, PartialEq)]
pub(super) struct Ordinals(pub Range<u32>);

impl Cached for Ordinals {
    type Source = StatefulSet;

    fn trim(set: StatefulSet) -> Self {
        let spec = set.spec;
        let start = spec.ordinals.and_then(|ordinals| ordinals.start).unwrap_or(0).unsigned_abs();
        Self(start..start.saturating_add(spec.replicas.unwrap_or(1).unsigned_abs()))
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.stateful_sets
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        report_change(&mut namespace.inboxes, namespace.stateful_set_users.of(name));
    }
}
