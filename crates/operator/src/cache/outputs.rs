//! What the operator keeps of the objects that it writes.

use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, ObjectReference};
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::Resource;
use kube::api::ObjectMeta;
use ringward_ring::{CONFIG_MAP_KEY, config_map_name};
use serde::Deserialize;
use serde_json::Value;

use super::table::{Cached, Table};
use super::{Namespace, report_change};
use crate::api::MANAGER;
use crate::hashring::{HashRing, HashRingSpec, HashRingStatus};
use crate::seal::Sealed;

/// Labels what the operator makes, so that it need not watch every ConfigMap and Role of the cluster.
const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
const OURS: Option<&str> = Some("app.kubernetes.io/managed-by=ringward");
/// Follows the HashRing's name in the names of its Role and RoleBinding.
pub(crate) const ACCESS_SUFFIX: &str = "-ring-reader";

/// A HashRing, which is kept even if its spec does not parse, so that its status can say so.
#[derive(Clone, PartialEq)]
pub(crate) struct Ring {
    pub namespace: String,
    pub name: String,
    pub uid: String,
    pub version: String,
    pub generation: Option<i64>,
    pub deleting: bool,
    pub spec: Result<Arc<HashRingSpec>, String>,
    pub status: HashRingStatus,
}

impl Ring {
    fn new(meta: ObjectMeta, spec: Result<HashRingSpec, String>, status: Option<HashRingStatus>) -> Self {
        Self {
            namespace: meta.namespace.unwrap_or_default(),
            name: meta.name.unwrap_or_default(),
            uid: meta.uid.unwrap_or_default(),
            version: meta.resource_version.unwrap_or_default(),
            generation: meta.generation,
            deleting: meta.deletion_timestamp.is_some(),
            spec: spec.map(Arc::new),
            status: status.unwrap_or_default(),
        }
    }

    pub fn reference(&self) -> ObjectReference {
        ObjectReference {
            api_version: Some(HashRing::api_version(&()).into()),
            kind: Some(HashRing::kind(&()).into()),
            namespace: Some(self.namespace.clone()),
            name: Some(self.name.clone()),
            uid: Some(self.uid.clone()),
            ..ObjectReference::default()
        }
    }

    pub fn owns(&self, meta: &ObjectMeta) -> bool {
        meta.owner_references.iter().flatten().any(|owner| owner.uid == self.uid)
    }

    /// The metadata for an object of this ring: `found`, with other people's labels, annotations and
    /// owners kept, and this ring's put right.
    pub fn claim(&self, name: &str, found: Option<&ObjectMeta>) -> ObjectMeta {
        let mut meta = found.cloned().unwrap_or_default();
        meta.namespace = Some(self.namespace.clone());
        meta.name = Some(name.to_owned());
        meta.labels.get_or_insert_default().insert(MANAGED_BY.to_owned(), MANAGER.to_owned());
        if !self.owns(&meta) {
            meta.owner_references.get_or_insert_default().push(OwnerReference {
                api_version: HashRing::api_version(&()).into(),
                kind: HashRing::kind(&()).into(),
                name: self.name.clone(),
                uid: self.uid.clone(),
                controller: Some(true),
                block_owner_deletion: None,
            });
        }
        meta
    }
}

impl Cached for Ring {
    type Source = HashRing;

    fn trim(ring: HashRing) -> Self {
        Self::new(ring.metadata, Ok(ring.spec), ring.status)
    }

    fn read(json: &Value) -> Result<Self, serde_json::Error> {
        let spec = HashRingSpec::deserialize(&json["spec"]).map_err(|error| error.to_string());
        let status = HashRingStatus::deserialize(&json["status"]).ok();
        Ok(Self::new(ObjectMeta::deserialize(&json["metadata"])?, spec, status))
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.rings
    }

    fn changed(namespace: &mut Namespace, name: &str, old: Option<&Self>, new: Option<&Self>) {
        if let Some(new) = new {
            if old.is_none_or(|old| old.uid != new.uid) {
                namespace.inbox(name).sealed = None;
                let map = namespace.config_maps.get(&config_map_name(name));
                if let Some(sealed) = map.and_then(|map| map.sealed.clone()) {
                    namespace.remember(name, &sealed);
                }
            }
            if old.is_none_or(|old| old.spec != new.spec) {
                report_change(&mut namespace.inboxes, &[name.to_owned()]);
            }
        }
        namespace.ring_bell(name);
    }
}

/// A ring's ConfigMap.
#[derive(Clone, PartialEq)]
pub(crate) struct RingMap {
    pub meta: ObjectMeta,
    /// Its `ring.json`.
    pub text: Option<Arc<str>>,
    /// Present if that is just as an operator wrote it.
    pub sealed: Option<Sealed>,
    pub has_other_keys: bool,
    pub immutable: bool,
}

impl Cached for RingMap {
    type Source = ConfigMap;
    const LABEL_SELECTOR: Option<&str> = OURS;

    fn trim(map: ConfigMap) -> Self {
        let mut data = map.data.unwrap_or_default();
        let text = data.remove(CONFIG_MAP_KEY).map(Arc::from);
        Self {
            sealed: text.as_ref().and_then(|text| Sealed::check(&map.metadata, text)),
            has_other_keys: !data.is_empty() || map.binary_data.is_some_and(|data| !data.is_empty()),
            immutable: map.immutable.unwrap_or(false),
            meta: ObjectMeta { managed_fields: None, ..map.metadata },
            text,
        }
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.config_maps
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, new: Option<&Self>) {
        let Some(ring) = name.strip_suffix(&config_map_name("")) else { return };
        if let Some(sealed) = new.and_then(|map| map.sealed.as_ref()) {
            namespace.remember(ring, sealed);
        }
        namespace.ring_bell(ring);
    }
}

impl Cached for Arc<Role> {
    type Source = Role;
    const LABEL_SELECTOR: Option<&str> = OURS;

    fn trim(mut role: Role) -> Self {
        role.metadata.managed_fields = None;
        Self::new(role)
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.roles
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        access_changed(namespace, name);
    }
}

impl Cached for Arc<RoleBinding> {
    type Source = RoleBinding;
    const LABEL_SELECTOR: Option<&str> = OURS;

    fn trim(mut binding: RoleBinding) -> Self {
        binding.metadata.managed_fields = None;
        Self::new(binding)
    }

    fn table(namespace: &mut Namespace) -> &mut Table<Self> {
        &mut namespace.bindings
    }

    fn changed(namespace: &mut Namespace, name: &str, _: Option<&Self>, _: Option<&Self>) {
        access_changed(namespace, name);
    }
}

fn access_changed(namespace: &Namespace, name: &str) {
    if let Some(ring) = name.strip_suffix(ACCESS_SUFFIX) {
        namespace.ring_bell(ring);
    }
}
