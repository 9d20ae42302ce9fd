//! What the operator keeps of a HashRing and of the objects that it writes for it.

use std::fmt::Debug;
use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{ConfigMap, ObjectReference};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::Resource;
use kube::api::ObjectMeta;
use ringward_kube::seal::Sealed;
use ringward_ring::CONFIG_MAP_KEY;
use serde::de::DeserializeOwned;

use crate::hashring::{HashRing, HashRingSpec, HashRingStatus};

pub(crate) const MANAGER: &str = "ringward";
/// Labels what the operator makes, so that it need not watch every ConfigMap and Role of the cluster.
const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
pub(crate) const MANAGED_SELECTOR: &str = "app.kubernetes.io/managed-by=ringward";
/// Follows the HashRing's name in the names of its readers' Role and RoleBinding.
pub(crate) const READER_SUFFIX: &str = "-ring-reader";
/// The same for its members' rights to their Leases.
pub(crate) const MEMBER_SUFFIX: &str = "-ring-member";

/// A namespaced kind that can be read.
pub(crate) trait Object:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

impl<K> Object for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

/// A HashRing, which is kept even if its spec does not parse, so that its status can say so.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ring {
    pub namespace: String,
    pub name: String,
    pub uid: String,
    pub version: String,
    pub generation: Option<i64>,
    pub created: Option<jiff::Timestamp>,
    pub deleting: bool,
    pub spec: Result<Arc<HashRingSpec>, String>,
    pub status: HashRingStatus,
}

impl Ring {
    pub fn new(meta: ObjectMeta, spec: Result<HashRingSpec, String>, status: Option<HashRingStatus>) -> Self {
        Self {
            namespace: meta.namespace.unwrap_or_default(),
            name: meta.name.unwrap_or_default(),
            uid: meta.uid.unwrap_or_default(),
            version: meta.resource_version.unwrap_or_default(),
            generation: meta.generation,
            created: meta.creation_timestamp.map(|time| time.0),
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

    /// Whether the object has no owner but a HashRing of this name.
    pub fn has_no_rival_for(&self, meta: &ObjectMeta) -> bool {
        meta.owner_references.iter().flatten().all(|owner| self.is_namesake(owner))
    }

    /// Names are unique in a namespace, so a namesake with another UID no longer exists.
    fn is_namesake(&self, owner: &OwnerReference) -> bool {
        owner.kind == HashRing::kind(&())
            && owner.api_version == HashRing::api_version(&())
            && owner.name == self.name
    }

    /// The metadata for an object of this ring: `found`, with other people's labels, annotations and
    /// owners kept, and this ring's put right.
    pub fn claim(&self, name: &str, found: Option<&ObjectMeta>) -> ObjectMeta {
        let mut meta = found.cloned().unwrap_or_default();
        meta.namespace = Some(self.namespace.clone());
        meta.name = Some(name.to_owned());
        meta.labels.get_or_insert_default().insert(MANAGED_BY.to_owned(), MANAGER.to_owned());
        if !self.owns(&meta) {
            let owners = meta.owner_references.get_or_insert_default();
            owners.retain(|owner| !self.is_namesake(owner));
            owners.push(OwnerReference {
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

/// Whether the object has the label that the operator puts on what it makes.
pub(crate) fn is_labelled(meta: &ObjectMeta) -> bool {
    meta.labels.as_ref().and_then(|labels| labels.get(MANAGED_BY)).is_some_and(|value| value == MANAGER)
}

/// A ring's ConfigMap.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RingConfigMap {
    pub meta: ObjectMeta,
    /// Its `ring.json`.
    pub text: Option<Arc<str>>,
    /// Present if that is just as an operator wrote it.
    pub sealed: Option<Sealed>,
    pub has_other_keys: bool,
    pub immutable: bool,
}

impl From<ConfigMap> for RingConfigMap {
    fn from(map: ConfigMap) -> Self {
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
}
