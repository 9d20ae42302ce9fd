//! Single requests to the API server: bounded in time and in number, and counted.

use std::fmt::Debug;
use std::time::Duration;

use k8s_openapi::NamespaceResourceScope;
use kube::api::{Api, DeleteParams, Patch, PatchParams, PostParams, Preconditions};
use kube::core::PartialObjectMeta;
use kube::{Client, Resource};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use crate::election::Leadership;
use crate::hashring::HashRing;
use crate::metrics::Metrics;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// Each open request is a connection, and a thousand rings may all want one at once.
const OPEN_REQUESTS: usize = 16;
pub(crate) const MANAGER: &str = "ringward";

#[derive(Debug, thiserror::Error)]
pub(crate) enum ApiError {
    #[error("the object changed meanwhile")]
    Stale,
    #[error("this replica no longer leads")]
    NotLeading,
    #[error("the API server refused: {0}")]
    Refused(String),
    #[error("the API server did not answer: {0}")]
    Unreachable(String),
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if matches!(status.code, 404 | 409) => Self::Stale,
            kube::Error::Api(status) if status.code < 500 && status.code != 429 => {
                Self::Refused(status.message)
            }
            kube::Error::Api(status) => Self::Unreachable(status.message),
            other => Self::Unreachable(with_root_cause(&other)),
        }
    }
}

/// The outer errors of an HTTP client say little more than "client error".
pub(crate) fn with_root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    match std::iter::successors(error.source(), |error| error.source()).last() {
        Some(root) if !error.to_string().contains(&root.to_string()) => format!("{error}: {root}"),
        _ => error.to_string(),
    }
}

pub(crate) async fn bounded<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    match tokio::time::timeout(REQUEST_TIMEOUT, request).await {
        Ok(answer) => Ok(answer?),
        Err(_) => Err(ApiError::Unreachable(format!("timed out after {REQUEST_TIMEOUT:?}"))),
    }
}

pub(crate) fn post_params() -> PostParams {
    PostParams { field_manager: Some(MANAGER.to_owned()), ..PostParams::default() }
}

/// A namespaced kind that can be read.
pub(crate) trait Object:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

impl<K> Object for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

pub(crate) struct Requests {
    client: Client,
    open: Semaphore,
    leadership: Leadership,
    metrics: Metrics,
}

impl Requests {
    pub fn new(client: Client, leadership: Leadership, metrics: Metrics) -> Self {
        Self { client, open: Semaphore::new(OPEN_REQUESTS), leadership, metrics }
    }

    pub async fn get<K: Object>(&self, namespace: &str, name: &str) -> Result<Option<K>, ApiError> {
        let _turn = self.open.acquire().await;
        bounded(self.api(namespace).get_opt(name)).await
    }

    /// Replaces the version that the object names, or creates it if it names none.
    pub async fn save<K: Object + Serialize>(&self, object: &K) -> Result<K, ApiError> {
        let meta = object.meta();
        let api = self.api::<K>(meta.namespace.as_deref().unwrap_or_default());
        match meta.name.as_deref().filter(|_| meta.resource_version.is_some()) {
            Some(name) => self.write::<K, _>(api.replace(name, &post_params(), object)).await,
            None => self.write::<K, _>(api.create(&post_params(), object)).await,
        }
    }

    /// Patches this version of a HashRing, and returns the next.
    pub async fn save_status(
        &self,
        namespace: &str,
        name: &str,
        version: &str,
        status: serde_json::Value,
    ) -> Result<String, ApiError> {
        // Only the answer's metadata is read, since the spec may be one that does not parse.
        let api = self.api::<PartialObjectMeta<HashRing>>(namespace);
        let patch =
            Patch::Merge(serde_json::json!({"metadata": {"resourceVersion": version}, "status": status}));
        let params = PatchParams { field_manager: Some(MANAGER.to_owned()), ..PatchParams::default() };
        let saved = self.write::<HashRing, _>(api.patch_status(name, &params, &patch)).await?;
        Ok(saved.metadata.resource_version.unwrap_or_default())
    }

    pub async fn delete<K: Object>(&self, object: &K) -> Result<(), ApiError> {
        let meta = object.meta();
        let api = self.api::<K>(meta.namespace.as_deref().unwrap_or_default());
        let only_this = Preconditions { resource_version: meta.resource_version.clone(), uid: None };
        let params = DeleteParams::default().preconditions(only_this);
        self.write::<K, _>(api.delete(meta.name.as_deref().unwrap_or_default(), &params)).await.map(drop)
    }

    fn api<K: Object>(&self, namespace: &str) -> Api<K> {
        Api::namespaced(self.client.clone(), namespace)
    }

    async fn write<K: Object, T>(
        &self,
        request: impl Future<Output = kube::Result<T>>,
    ) -> Result<T, ApiError> {
        let _turn = self.open.acquire().await;
        if !self.leadership.leads() {
            return Err(ApiError::NotLeading);
        }
        let outcome = bounded(request).await;
        self.metrics.count_write(&K::kind(&()), outcome.is_ok());
        outcome
    }
}
