//! Stores one HashRing and its objects, with the API server's checks of versions.

use std::sync::Arc;

use k8s_openapi::api::core::v1::ConfigMap;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::Resource;
use ringward_ring::{CONFIG_MAP_KEY, Document, FullDocument};

use crate::api_error::ApiError;
use crate::objects::Ring;
use crate::reconcile::{Answer, Call, Request};

#[derive(Clone)]
pub struct ApiServer {
    pub ring: Ring,
    pub config_map: Option<ConfigMap>,
    pub role: Option<Role>,
    pub binding: Option<RoleBinding>,
    /// The last resource version that was given out.
    pub version: u64,
}

impl ApiServer {
    pub fn serve(&mut self, request: Request) -> Answer {
        self.version += 1;
        let version = self.version.to_string();
        match request {
            Request::ConfigMap(it) => {
                Answer::ConfigMap(call(&mut self.config_map, it, version).map(|map| map.map(Into::into)))
            }
            Request::Role(it) => Answer::Role(call(&mut self.role, it, version).map(|it| it.map(Arc::new))),
            Request::Binding(it) => {
                Answer::Binding(call(&mut self.binding, it, version).map(|it| it.map(Arc::new)))
            }
            Request::Status(ring) if ring.version != self.ring.version => {
                Answer::Status(Err(ApiError::Conflict))
            }
            Request::Status(ring) => {
                (self.ring.status, self.ring.version) = (ring.status, version);
                Answer::Status(Ok(()))
            }
        }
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
