//! Follows a HashRing's ConfigMap through the API server.

use std::pin::pin;
use std::time::Duration;

use futures_util::TryStreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::{Api, Client};
use ringward_ring::{CONFIG_MAP_KEY, Document, config_map_name};
use tokio::time::{Instant, sleep, timeout};
use tracing::info;

use super::Loader;
use super::file::FileFollower;
use crate::error::with_causes;

/// How long the API server gets to answer, and to end a watch after it was due to.
const PATIENCE: Duration = Duration::from_secs(5);

/// A watch is renewed this often, which bounds how long a silently dead one goes unnoticed.
const WATCH_SECONDS: std::ops::Range<u32> = 20..40;

const FIRST_BACKOFF: Duration = Duration::from_millis(200);
/// Short, since a router is blind to changes for this long after an outage has ended.
const LONGEST_BACKOFF: Duration = Duration::from_secs(3);

/// A problem that lasts is logged again this often.
const REMINDER: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Cluster(Client);

impl Cluster {
    pub async fn find() -> Result<Self, String> {
        let unusable = |error: &dyn std::error::Error| {
            format!(
                "--ring needs Kubernetes credentials: mount a ServiceAccount token or set KUBECONFIG, or use \
                 --ring-file instead ({})",
                with_causes(error)
            )
        };
        let mut config = kube::Config::infer().await.map_err(|error| unusable(&error))?;
        config.connect_timeout = Some(PATIENCE);
        // The client's own retries back off for minutes.
        config.default_retry = false;
        Client::try_from(config).map(Self).map_err(|error| unusable(&error))
    }

    pub fn namespace(&self) -> &str {
        self.0.default_namespace()
    }
}

enum Interruption {
    /// The watch can no longer be resumed, which is routine.
    Expired,
    Problem(String),
}

pub struct ConfigMapFollower {
    api: Api<ConfigMap>,
    namespace: String,
    name: String,
    /// RBAC's `resourceNames` covers a list or watch only when it selects on the name.
    selector: String,
    loader: Loader,
    backoff: Duration,
    loaded_version: Option<String>,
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
            backoff: FIRST_BACKOFF,
            loaded_version: None,
            reported: None,
        }
    }

    /// `copy` is followed until the API server first answers.
    pub async fn follow(mut self, copy: Option<FileFollower>) {
        let mut listed = match copy {
            Some(copy) => tokio::select! {
                listed = self.list_until_answered() => listed,
                () = copy.follow() => return,
            },
            None => self.list_until_answered().await,
        };
        loop {
            let (config_map, version) = listed;
            self.accept(config_map).await;
            if let Interruption::Problem(problem) = self.watch(version).await {
                self.report(problem);
            }
            self.back_off().await;
            listed = self.list_until_answered().await;
        }
    }

    async fn list_until_answered(&mut self) -> (Option<ConfigMap>, String) {
        loop {
            match timeout(PATIENCE, self.api.list(&ListParams::default().fields(&self.selector))).await {
                Ok(Ok(mut list)) => {
                    return (list.items.pop(), list.metadata.resource_version.unwrap_or_default());
                }
                Ok(Err(error)) => self.report(self.explain(&error)),
                Err(_) => self.report(silent()),
            }
            self.back_off().await;
        }
    }

    async fn watch(&mut self, mut version: String) -> Interruption {
        loop {
            let (started, seconds) = (Instant::now(), fastrand::u32(WATCH_SECONDS));
            let bound = Duration::from_secs(seconds.into()) + PATIENCE;
            match timeout(bound, self.watch_once(&mut version, seconds)).await {
                Ok(Ok(())) if started.elapsed() < PATIENCE => self.back_off().await,
                Ok(Ok(())) => self.backoff = FIRST_BACKOFF,
                Ok(Err(kube::Error::Api(status))) if status.code == 410 => return Interruption::Expired,
                Ok(Err(error)) => return Interruption::Problem(self.explain(&error)),
                Err(_) => return Interruption::Problem(silent()),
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
                "the ConfigMap {namespace}/{} does not exist; create the HashRing {name} in that namespace, or \
                 if it exists, see `kubectl describe ring {name} -n {namespace}` and that the operator runs",
                config_map_name(name)
            ));
        };
        let origin = format!("ConfigMap {namespace}/{}", config_map_name(name));
        self.loader.set_up(true);
        if self.reported.take().is_some() {
            info!(ring = self.loader.slot.name(), "following the {origin}");
        }
        if self.loaded_version == config_map.metadata.resource_version {
            return;
        }
        let text = config_map.data.and_then(|mut data| data.remove(CONFIG_MAP_KEY));
        let parse = move || match text {
            Some(text) => Document::parse(&text).map_err(|error| format!("{origin}: {error}")),
            None => Err(format!(
                "{origin} has no key {CONFIG_MAP_KEY}; the operator restores it if it is running"
            )),
        };
        if let Err(problem) = self.loader.load(parse).await {
            self.loader.reject(&problem);
        }
        self.loaded_version = config_map.metadata.resource_version;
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

    /// The jitter keeps thousands of routers from returning to the API server in step.
    async fn back_off(&mut self) {
        sleep(self.backoff.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.backoff = LONGEST_BACKOFF.min(self.backoff * 2);
    }
}

fn silent() -> String {
    "the API server does not answer".into()
}
