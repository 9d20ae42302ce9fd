//! Stores one HashRing and its objects, with the API server's checks of versions.

use std::collections::BTreeMap;
use std::sync::Arc;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::Resource;
use ringward_ring::{CONFIG_MAP_KEY, Document, FullDocument};

use crate::api_error::ApiError;
use crate::member_objects::{LivePod, MemberLease};
use crate::objects::Ring;
use crate::reconcile::input::Grantee;
use crate::reconcile::{Answer, Call, Request};

#[derive(Clone)]
pub struct ApiServer {
    pub ring: Ring,
    pub config_map: Option<ConfigMap>,
    pub role: Option<Role>,
    pub binding: Option<RoleBinding>,
    pub member_role: Option<Role>,
    pub member_binding: Option<RoleBinding>,
    /// By name.
    pub leases: BTreeMap<String, Lease>,
    /// The pods that run, by UID.
    pub pods: BTreeMap<String, LivePod>,
    /// The last resource version that was given out.
    pub version: u64,
}

impl ApiServer {
    pub fn new(ring: Ring) -> Self {
        Self {
            ring,
            config_map: None,
            role: None,
            binding: None,
            member_role: None,
            member_binding: None,
            leases: BTreeMap::new(),
            pods: BTreeMap::new(),
            version: 0,
        }
    }

    pub fn serve(&mut self, request: Request) -> Answer {
        self.version += 1;
        let version = self.version.to_string();
        match request {
            Request::ConfigMap(it) => {
                Answer::ConfigMap(call(&mut self.config_map, it, version).map(|map| map.map(Into::into)))
            }
            Request::Role(to, it) => {
                let stored = if to == Grantee::Readers { &mut self.role } else { &mut self.member_role };
                Answer::Role(to, call(stored, it, version).map(|it| it.map(Arc::new)))
            }
            Request::Binding(to, it) => {
                let stored =
                    if to == Grantee::Readers { &mut self.binding } else { &mut self.member_binding };
                Answer::Binding(to, call(stored, it, version).map(|it| it.map(Arc::new)))
            }
            Request::Lease(it) => {
                let name = it.name().to_owned();
                let mut stored = self.leases.remove(&name);
                let answer = call(&mut stored, it, version);
                self.leases.extend(stored.map(|lease| (name.clone(), lease)));
                Answer::Lease(name, answer.map(|it| it.map(|lease| Arc::new(lease.into()))))
            }
            Request::AllLeases => Answer::AllLeases(Ok(self.labelled_leases())),
            Request::Pod { uid, .. } => Answer::Pod(uid.clone(), Ok(self.pods.get(&uid).cloned())),
            Request::Status(ring) if ring.version != self.ring.version => {
                Answer::Status(Err(ApiError::Conflict))
            }
            Request::Status(ring) => {
                (self.ring.status, self.ring.version) = (ring.status, version);
                Answer::Status(Ok(()))
            }
        }
    }

    pub fn labelled_leases(&self) -> Vec<Arc<MemberLease>> {
        let all = self.leases.values().map(|lease| Arc::new(MemberLease::from(lease.clone())));
        all.filter(|lease| lease.ring().is_some()).collect()
    }

    /// Writes a ConfigMap over whatever is there, as a person would.
    pub fn put(&mut self, mut map: ConfigMap) {
        self.version += 1;
        map.metadata.resource_version = Some(self.version.to_string());
        let uid = self.config_map.take().and_then(|old| old.metadata.uid);
        map.metadata.uid = uid.or_else(|| map.metadata.resource_version.clone());
        self.config_map = Some(map);
    }

    pub fn document(&self) -> Option<Document> {
        self.full_document().map(|full| full.document)
    }

    pub fn full_document(&self) -> Option<FullDocument> {
        let text = self.config_map.as_ref()?.data.as_ref()?.get(CONFIG_MAP_KEY)?;
        Some(FullDocument::parse(text).unwrap().document)
    }
}

fn call<K: Resource + Clone>(
    stored: &mut Option<K>,
    call: Call<K>,
    version: String,
) -> Result<Option<K>, ApiError> {
    let (named, mut next) = match call {
        Call::Get(_) => return Ok(stored.clone()),
        Call::Save(object) | Call::Recreate(object) => (object.meta().resource_version.clone(), Some(object)),
        Call::Delete(meta) => (meta.resource_version, None),
    };
    if named != stored.as_ref().and_then(|stored| stored.meta().resource_version.clone()) {
        return Err(ApiError::Conflict);
    }
    if let Some(meta) = next.as_mut().map(K::meta_mut) {
        meta.uid.get_or_insert_with(|| version.clone());
        meta.resource_version = Some(version);
    }
    stored.clone_from(&next);
    Ok(next)
}
