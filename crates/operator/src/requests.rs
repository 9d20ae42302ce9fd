//! Single requests to the API server: bounded in time and in number, and counted.

use std::sync::Arc;
use std::time::Duration;

use kube::api::{Api, DeleteParams, ListParams, ObjectMeta, Patch, PatchParams, Preconditions};
use kube::core::PartialObjectMeta;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::api_error::ApiError;
use crate::connection::{Connection, LONG_TIMEOUT, SHORT_TIMEOUT, post_params};
use crate::hashring::HashRing;
use crate::leadership::Leadership;
use crate::metrics::Metrics;
use crate::objects::{MANAGER, Object, Ring};

/// Each open request is a connection, and a thousand rings may all want one at once.
const OPEN_REQUESTS: usize = 16;
/// A slower request no longer counts as open, so that rings behind a hanging webhook do not stop the others.
const LONGEST_TURN: Duration = Duration::from_millis(500);

pub(crate) struct Requests {
    connection: Connection,
    turns: Arc<Semaphore>,
    leadership: Leadership,
    metrics: Metrics,
}

/// The right to send requests now, for as long as it is held.
pub(crate) struct Turn(Option<OwnedSemaphorePermit>);

impl Turn {
    pub async fn spend_on<T>(self, request: impl Future<Output = T>) -> T {
        let mut request = std::pin::pin!(request);
        if let Ok(answer) = tokio::time::timeout(LONGEST_TURN, &mut request).await {
            return answer;
        }
        drop(self.0);
        request.await
    }
}

impl Requests {
    pub fn new(connection: Connection, leadership: Leadership, metrics: Metrics) -> Self {
        Self { connection, turns: Arc::new(Semaphore::new(OPEN_REQUESTS)), leadership, metrics }
    }

    pub async fn turn(&self) -> Turn {
        Turn(self.turns.clone().acquire_owned().await.ok())
    }

    pub async fn get<K: Object>(&self, namespace: &str, name: &str) -> Result<Option<K>, ApiError> {
        let session = self.connection.session();
        let api = Api::namespaced(session.client.clone(), namespace);
        Ok(session.answer(SHORT_TIMEOUT, api.get_opt(name)).await??)
    }

    /// The objects that have this label, as they are now.
    pub async fn list<K: Object>(&self, namespace: &str, label: &str) -> Result<Vec<K>, ApiError> {
        let session = self.connection.session();
        let api = Api::namespaced(session.client.clone(), namespace);
        Ok(session.answer(LONG_TIMEOUT, api.list(&ListParams::default().labels(label))).await??.items)
    }

    /// Replaces the version that the object names, or creates it if it names none.
    pub async fn save<K: Object + Serialize>(&self, object: &K) -> Result<K, ApiError> {
        let meta = object.meta();
        self.write(meta.namespace.as_deref().unwrap_or_default(), |api: Api<K>| async move {
            match meta.name.as_deref().filter(|_| meta.resource_version.is_some()) {
                Some(name) => api.replace(name, &post_params(), object).await,
                None => api.create(&post_params(), object).await,
            }
        })
        .await
    }

    /// Saves the status of this version of a HashRing, and returns the next version.
    pub async fn save_status(&self, ring: &Ring) -> Result<String, ApiError> {
        let mut status = json!(ring.status);
        // A merge patch removes the fields that are null, which keeps empty lists out of sight.
        for field in status.as_object_mut().into_iter().flat_map(|fields| fields.values_mut()) {
            if field.as_array().is_some_and(Vec::is_empty) {
                *field = Value::Null;
            }
        }
        let patch = Patch::Merge(json!({"metadata": {"resourceVersion": ring.version}, "status": status}));
        let params = PatchParams { field_manager: Some(MANAGER.to_owned()), ..PatchParams::default() };
        // Only the answer's metadata is read, since the spec may be one that does not parse.
        let save = |api: Api<PartialObjectMeta<HashRing>>| async move {
            api.patch_status(&ring.name, &params, &patch).await
        };
        Ok(self.write(&ring.namespace, save).await?.metadata.resource_version.unwrap_or_default())
    }

    /// Deletes the version that `meta` names, and no other.
    pub async fn delete<K: Object>(&self, meta: &ObjectMeta) -> Result<(), ApiError> {
        let only_this = Preconditions { resource_version: meta.resource_version.clone(), uid: None };
        let params = DeleteParams::default().preconditions(only_this);
        self.write(meta.namespace.as_deref().unwrap_or_default(), |api: Api<K>| async move {
            api.delete(meta.name.as_deref().unwrap_or_default(), &params).await.map(drop)
        })
        .await
    }

    /// A write may take longer than the Lease lasts, so it is cut off when the lead is lost. One that still
    /// arrives names the version that it replaces, and so cannot undo what a later leader wrote.
    async fn write<K: Object, T, F: Future<Output = kube::Result<T>>>(
        &self,
        namespace: &str,
        request: impl FnOnce(Api<K>) -> F,
    ) -> Result<T, ApiError> {
        if !self.leadership.leads() {
            return Err(ApiError::NotLeading);
        }
        let session = self.connection.session();
        let request = request(Api::namespaced(session.client.clone(), namespace));
        let outcome = tokio::select! {
            biased;
            () = self.leadership.clone().lost() => Err(ApiError::NotLeading),
            answer = session.answer(LONG_TIMEOUT, request) => answer.and_then(|answer| Ok(answer?)),
        };
        self.metrics.count_write(&K::kind(&()), outcome.is_ok());
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;
    use std::time::Instant;

    use k8s_openapi::api::core::v1::ConfigMap;
    use kube::client::Body;
    use tokio::sync::mpsc;

    use super::*;
    use crate::leadership::Role;

    const PATIENCE: Duration = Duration::from_secs(30);

    /// Requests to a server that tells of each one, and answers none.
    fn unanswered(leadership: Leadership) -> (Arc<Requests>, mpsc::UnboundedReceiver<()>) {
        let (arrived, arrivals) = mpsc::unbounded_channel();
        let server = tower::service_fn(move |_| {
            arrived.send(()).ok();
            std::future::pending::<Result<http::Response<Body>, Infallible>>()
        });
        let connection = Connection::new(move || Ok(kube::Client::new(server.clone(), "shop"))).unwrap();
        (Arc::new(Requests::new(connection, leadership, Metrics::new())), arrivals)
    }

    #[tokio::test]
    async fn a_write_under_way_is_cut_off_when_the_lead_is_lost() {
        let (election, leadership) = Leadership::new(Role::Leader { renewed: Instant::now() });
        let (requests, mut arrivals) = unanswered(leadership);
        let write = tokio::spawn(async move { requests.save(&ConfigMap::default()).await });
        arrivals.recv().await;
        election.send_replace(Role::Standby);
        assert_eq!(tokio::time::timeout(PATIENCE, write).await.unwrap().unwrap(), Err(ApiError::NotLeading));
    }

    #[tokio::test]
    async fn writes_that_hang_leave_turns_for_others() {
        let (requests, _arrivals) = unanswered(Leadership::uncontested());
        for _ in 0..OPEN_REQUESTS {
            let (turn, requests) = (requests.turn().await, requests.clone());
            tokio::spawn(turn.spend_on(async move { requests.save(&ConfigMap::default()).await }));
        }
        tokio::time::timeout(PATIENCE, requests.turn()).await.expect("a turn, before any write times out");
    }
}
