//! Rings as the operator publishes them.

use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::runtime::{WatchStreamExt, watcher};
use ringward_ring::{CONFIG_MAP_KEY, Document, FullDocument, Ring, config_map_name};
use serde_json::{Value, json};
use tokio_util::task::AbortOnDropHandle;

use super::proxy;
use crate::harness::{Namespace, eventually};

/// Enough keys to measure a share to about half a percent.
const SAMPLE_KEYS: usize = 10_000;

/// Waits until the ConfigMap holds a ring that is `wanted`.
pub async fn await_ring(namespace: &Namespace, name: &str, wanted: impl Fn(&Document) -> bool) -> Ring {
    let what = format!("the ring {name} to be as expected");
    let document = eventually(&what, async || {
        document_in(&namespace.get(&config_map_name(name)).await?).filter(&wanted)
    });
    Ring::new(document.await).unwrap()
}

/// The same with all its sections.
pub async fn await_full_ring(
    namespace: &Namespace,
    name: &str,
    wanted: impl Fn(&FullDocument) -> bool,
) -> FullDocument {
    eventually(&format!("the ring {name} to be as expected"), async || {
        let data = namespace.get::<ConfigMap>(&config_map_name(name)).await?.data?;
        Some(FullDocument::parse(data.get(CONFIG_MAP_KEY)?).ok()?.document).filter(&wanted)
    })
    .await
}

fn document_in(config_map: &ConfigMap) -> Option<Document> {
    Some(Document::parse(config_map.data.as_ref()?.get(CONFIG_MAP_KEY)?).ok()?.document)
}

pub fn owner<'a>(ring: &'a Ring, key: &str) -> &'a str {
    &ring.members()[ring.owner(key.as_bytes()).expect("the ring has members")].name
}

/// The owners of a fixed sample of keys.
pub fn owners(ring: &Ring) -> Vec<&str> {
    (0..SAMPLE_KEYS).map(|index| owner(ring, &format!("sample-{index}"))).collect()
}

/// Every version of a ring from now on, however short its life.
pub struct History {
    documents: Arc<Mutex<Vec<Document>>>,
    _watch: AbortOnDropHandle<()>,
}

impl History {
    pub async fn record(namespace: &Namespace, name: &str) -> Self {
        let documents = Arc::new(Mutex::new(Vec::new()));
        let only_this =
            watcher::Config::default().fields(&format!("metadata.name={}", config_map_name(name)));
        let versions = watcher(namespace.api::<ConfigMap>(), only_this).default_backoff().applied_objects();
        let seen = documents.clone();
        let watch = tokio::spawn(async move {
            let mut versions = pin!(versions);
            while let Some(version) = versions.next().await {
                seen.lock().unwrap().extend(version.ok().as_ref().and_then(document_in));
            }
        });
        eventually("the watch to start", async || documents.lock().unwrap().first().map(drop)).await;
        Self { documents, _watch: AbortOnDropHandle::new(watch) }
    }

    /// The versions up to and including `last`.
    pub async fn until(&self, last: &Ring) -> Vec<Ring> {
        let documents = eventually("the watch to catch up", async || {
            let documents = self.documents.lock().unwrap();
            let end = documents.iter().position(|seen| seen.generation == last.document().generation)?;
            Some(documents[..=end].to_vec())
        });
        documents.await.into_iter().map(|document| Ring::new(document).unwrap()).collect()
    }

    /// How often the average key changed owner on the way to `last`.
    pub async fn moves_per_key(&self, last: &Ring) -> f64 {
        let rings = self.until(last).await;
        let owners: Vec<_> = rings.iter().map(owners).collect();
        let moves =
            owners.windows(2).map(|step| step[0].iter().zip(&step[1]).filter(|(a, b)| a != b).count());
        moves.sum::<usize>() as f64 / SAMPLE_KEYS as f64
    }
}

/// Doubles the weight of `cache-0`, and gives the new ring once the sidecar of `pod` routes by it.
pub async fn follow_change(namespace: &Namespace, pod: &str) -> Ring {
    namespace.change_ring("cache", json!({"overrides": {"cache-0": {"weight": 2}}})).await;
    let is_changed = |ring: &Document| ring.member("cache-0").is_some_and(|member| member.weight == 2);
    let ring = await_ring(namespace, "cache", is_changed).await;
    await_router(namespace, pod, &ring).await;
    ring
}

pub async fn await_router(namespace: &Namespace, pod: &str, ring: &Ring) {
    let route = format!("/ring?ring={}", ring.document().name);
    eventually("the router to load the ring", async || {
        let loaded: Value = serde_json::from_str(&proxy(namespace, pod, 7401, &route).await?).unwrap();
        let generation = loaded["generation"].as_u64()?;
        (generation >= ring.document().generation).then_some(())
    })
    .await;
}
