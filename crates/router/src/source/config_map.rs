//! Follows a HashRing's ConfigMap through the API server.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::{Api, Client};
use ringward_kube::seal::Sealed;
use ringward_kube::{Backoff, retry_after};
use ringward_ring::{CONFIG_MAP_KEY, FullDocument, config_map_name};
use tokio::time::{Instant, sleep, timeout};
use tracing::info;

use super::file::{FileFollower, checksum};
use super::loader::Loader;
use crate::error::with_causes;
use crate::gate::Origin;

/// How long the API server gets to answer, and to end a watch after it was due to.
const PATIENCE: Duration = Duration::from_secs(5);

/// A watch is renewed this often, which bounds how long a silently dead one goes unnoticed.
const WATCH_SECONDS: std::ops::Range<u32> = 20..40;

const FIRST_BACKOFF: Duration = Duration::from_millis(200);
/// Short, since a router is blind to changes for this long after an outage has ended.
const LONGEST_BACKOFF: Duration = Duration::from_secs(3);

/// A mounted copy may be from before its ring became exclusive. So a member sidecar that has just started gives the
/// API server this long to answer first.
const HEAD_START: Duration = Duration::from_secs(2);

/// A problem that lasts is logged again this often.
const REMINDER: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Cluster(pub Client);

impl Cluster {
    pub fn find(api_server: Option<SocketAddr>) -> Result<Self, String> {
        let unusable = |error: &dyn std::error::Error| {
            format!(
                "--ring needs Kubernetes credentials: mount a ServiceAccount token or set KUBECONFIG, or use \
                 --ring-file instead ({})",
                with_causes(error)
            )
        };
        let mut config = match api_server {
            Some(address) => {
                kube::Config::new(format!("http://{address}").parse().map_err(|error| unusable(&error))?)
            }
            None => ringward_kube::infer_config().map_err(|error| unusable(error.as_ref()))?,
        };
        config.connect_timeout = Some(PATIENCE);
        ringward_kube::client(config).map(Self).map_err(|error| unusable(&error))
    }

    pub fn namespace(&self) -> &str {
        self.0.default_namespace()
    }
}

pub struct ConfigMapFollower {
    api: Api<ConfigMap>,
    namespace: String,
    name: String,
    /// RBAC's `resourceNames` covers a list or watch only when it selects on the name.
    selector: String,
    loader: Loader,
    backoff: Backoff,
    /// Of the text that was last loaded. A resource version would not do: they repeat after etcd is restored.
    loaded_checksum: Option<u64>,
    reported: Option<(String, Instant)>,
}

impl ConfigMapFollower {
    pub(super) fn new(cluster: Cluster, namespace: String, name: String, loader: Loader) -> Self {
        Self {
            api: Api::namespaced(cluster.0, &namespace),
            selector: format!("metadata.name={}", config_map_name(&name)),
            namespace,
            name,
            loader,
            backoff: Backoff::new(FIRST_BACKOFF, LONGEST_BACKOFF),
            loaded_checksum: None,
            reported: None,
        }
    }

    /// `copy` is followed whenever there is no watch.
    pub async fn follow(mut self, mut copy: Option<FileFollower>) {
        let mut wait = Duration::ZERO;
        let mut head_start = if self.loader.gate.is_some() { HEAD_START } else { Duration::ZERO };
        loop {
            let (config_map, version) = match &mut copy {
                Some(copy) => tokio::select! {
                    listed = self.list_until_answered(wait) => listed,
                    () = async {
                        sleep(std::mem::take(&mut head_start)).await;
                        copy.poll().await;
                    } => return,
                },
                None => self.list_until_answered(wait).await,
            };
            if copy.as_ref().is_some_and(FileFollower::is_serving) {
                self.loaded_checksum = None;
            }
            self.accept(config_map).await;
            let asked = self.watch(version).await;
            wait = self.backoff.next_wait(asked);
            if let Some(copy) = copy.as_mut().filter(|_| self.loaded_checksum.is_some()) {
                copy.wait_for_newer();
            }
        }
    }

    async fn list_until_answered(&mut self, mut wait: Duration) -> (Option<ConfigMap>, String) {
        loop {
            sleep(wait).await;
            let parameters = ListParams::default().fields(&self.selector);
            let asked = match timeout(PATIENCE, self.api.list(&parameters)).await {
                Ok(Ok(mut list)) => {
                    return (list.items.pop(), list.metadata.resource_version.unwrap_or_default());
                }
                Ok(Err(error)) => self.failed(Some(&error)),
                Err(_) => self.failed(None),
            };
            wait = self.backoff.next_wait(asked);
        }
    }

    /// Watches until a new list is needed. Returns how long the API server asked to wait, if it did.
    async fn watch(&mut self, mut version: String) -> Option<Duration> {
        loop {
            let (started, seconds) = (Instant::now(), fastrand::u32(WATCH_SECONDS));
            let length = Duration::from_secs(seconds.into());
            match timeout(length + PATIENCE, self.watch_once(&mut version, seconds)).await {
                // If etcd was restored meanwhile, a watch from the old version would be silent, with no error.
                Ok(Ok(())) if started.elapsed() + Duration::from_secs(1) < length => return None,
                Ok(Ok(())) => self.backoff.reset(),
                Ok(Err(kube::Error::Api(status))) if status.code == 410 => return None,
                Ok(Err(error)) => return self.failed(Some(&error)),
                Err(_) => return self.failed(None),
            }
        }
    }

    async fn watch_once(&mut self, version: &mut String, seconds: u32) -> kube::Result<()> {
        let parameters = WatchParams::default().fields(&self.selector).timeout(seconds);
        let (api, from) = (self.api.clone(), version.clone());
        let mut events = pin!(api.watch(&parameters, &from).await?);
        while let Some(event) = events.try_next().await? {
            let (config_map, exists) = match event {
                WatchEvent::Added(config_map) | WatchEvent::Modified(config_map) => (config_map, true),
                WatchEvent::Deleted(config_map) => (config_map, false),
                WatchEvent::Bookmark(bookmark) => {
                    *version = bookmark.metadata.resource_version;
                    continue;
                }
                WatchEvent::Error(status) => return Err(kube::Error::Api(status)),
            };
            let seen = config_map.metadata.resource_version.clone();
            self.accept(exists.then_some(config_map)).await;
            *version = seen.unwrap_or_default();
        }
        Ok(())
    }

    async fn accept(&mut self, config_map: Option<ConfigMap>) {
        let Self { namespace, name, .. } = &*self;
        let Some(config_map) = config_map else {
            return self.report(format!(
                "the ConfigMap {namespace}/{} does not exist; create the HashRing {name} in that namespace, or if it exists, see `kubectl describe ring {name} -n {namespace}` and check that the operator is running",
                config_map_name(name)
            ));
        };
        let origin = format!("ConfigMap {namespace}/{}", config_map_name(name));
        self.loader.set_up(true);
        if self.reported.take().is_some() {
            info!(ring = self.loader.slot.name(), "following the {origin}");
        }
        let text = config_map.data.and_then(|mut data| data.remove(CONFIG_MAP_KEY));
        let text = text.map(Arc::<str>::from);
        let seal = text.as_ref().filter(|_| self.loader.gate.is_some());
        let seal = seal.and_then(|text| Sealed::check(&config_map.metadata, text));
        // A seal may be put back with no change to the text.
        let checksum =
            Some(checksum(text.as_deref().unwrap_or_default().as_bytes()) ^ u64::from(seal.is_some()));
        if std::mem::replace(&mut self.loaded_checksum, checksum) == checksum {
            return;
        }
        let parse = move || match text {
            Some(text) => FullDocument::parse(&text).map_err(|error| format!("{origin}: {error}")),
            None => Err(format!(
                "{origin} has no key {CONFIG_MAP_KEY}; the operator restores it if it is running"
            )),
        };
        let origin = seal.map_or(Origin::Edited, |seal| Origin::Sealed(seal.ring_uid));
        if let Err(problem) = self.loader.load(origin, parse).await {
            self.loader.reject(&problem);
        }
    }

    fn explain(&self, error: &kube::Error) -> String {
        let Self { namespace, name, .. } = self;
        match error {
            // The Role that allows reading is made with the ring, so a missing ring looks like this too.
            kube::Error::Api(status) if status.code == 403 => format!(
                "not allowed to read the ring; check that the HashRing {namespace}/{name} exists, and that its \
                 spec.readers includes this pod's ServiceAccount ({})",
                status.message
            ),
            kube::Error::Api(status) if status.code == 401 => {
                "the API server does not accept this router's token; check its ServiceAccount or kubeconfig"
                    .into()
            }
            kube::Error::Api(status) if status.code == 429 => {
                format!("the API server is overloaded, and asks this router to wait ({})", status.message)
            }
            error => format!("cannot reach the API server ({})", with_causes(error)),
        }
    }

    fn report(&mut self, problem: String) {
        self.loader.set_up(false);
        if !self.reported.as_ref().is_some_and(|(last, at)| *last == problem && at.elapsed() < REMINDER) {
            self.loader.wait(&problem);
            self.reported = Some((problem, Instant::now()));
        }
    }

    /// Reports an error, or with `None` a timeout. Returns how long the API server asked to wait, if it did.
    fn failed(&mut self, error: Option<&kube::Error>) -> Option<Duration> {
        self.report(error.map_or_else(|| "the API server does not answer".into(), |it| self.explain(it)));
        error.and_then(retry_after)
    }
}
