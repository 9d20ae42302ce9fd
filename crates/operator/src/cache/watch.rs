//! Keeps the cache filled from the API server.

use std::borrow::Cow;
use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use futures_util::StreamExt;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::api::ObjectMeta;
use kube::core::Status;
use kube::runtime::watcher::{self, Event};
use kube::{Api, Client, Resource};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tracing::{debug, warn};

use super::inputs::{Ordinals, Service, Slice};
use super::table::{Cached, Version, parse_version};
use super::{Cache, Ring, RingMap};
use crate::api::with_root_cause;
use crate::backoff::Backoff;
use crate::metrics::Metrics;
use crate::planner::Pod;

/// A watch is renewed this often, from where it was; one that stays silent 5 s longer is given up as dead.
const WATCH_SECONDS: u32 = 15;
/// A page is held in memory untrimmed, and one EndpointSlice can be 300 kB.
const PAGE_SIZE: u32 = 250;

/// The watches of one namespace, or of the whole cluster.
#[derive(Clone)]
pub(crate) struct Watches {
    pub client: Client,
    pub namespace: Option<String>,
    pub cache: Cache,
    pub metrics: Metrics,
}

impl Watches {
    /// Starts every watch in `tasks`. The future ends once all have listed their objects: a plan made from
    /// half of the caches would throw members out.
    pub fn start(&self, tasks: &mut JoinSet<()>) -> impl Future<Output = ()> + use<> {
        let listed = [
            self.spawn::<Ring>(tasks),
            self.spawn::<Service>(tasks),
            self.spawn::<Slice>(tasks),
            self.spawn::<Pod>(tasks),
            self.spawn::<Ordinals>(tasks),
            self.spawn::<RingMap>(tasks),
            self.spawn::<Arc<Role>>(tasks),
            self.spawn::<Arc<RoleBinding>>(tasks),
        ];
        async {
            // A watch that died ends the operator, through `tasks`.
            if futures_util::future::try_join_all(listed).await.is_err() {
                std::future::pending().await
            }
        }
    }

    fn spawn<T: Cached>(&self, tasks: &mut JoinSet<()>) -> oneshot::Receiver<()> {
        let (listed, receiver) = oneshot::channel();
        tasks.spawn(self.clone().follow::<T>(listed));
        receiver
    }

    async fn follow<T: Cached>(self, listed: oneshot::Sender<()>) {
        let api = match &self.namespace {
            Some(namespace) => Api::<Trimmed<T>>::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        };
        let mut config = watcher::Config::default().timeout(WATCH_SECONDS).page_size(PAGE_SIZE);
        config.label_selector = T::LABEL_SELECTOR.map(str::to_owned);
        let mut events = pin!(watcher::watcher(api, config));

        let mut listed = Some(listed);
        let mut listing = Listing::<T>::new();
        let mut backoff = Backoff::default();
        while let Some(event) = events.next().await {
            match event {
                Ok(Event::Init) => listing.clear(),
                Ok(Event::InitApply(found)) => {
                    if let (namespace, name, version, Some(object)) = found.into_parts() {
                        listing.entry(namespace).or_default().insert(name, (version, object));
                    }
                }
                Ok(Event::InitDone) => {
                    self.replace(std::mem::take(&mut listing));
                    backoff.reset();
                    listed.take().map(|listed| listed.send(()));
                }
                Ok(Event::Apply(found)) => {
                    let (namespace, name, version, object) = found.into_parts();
                    self.cache.with(&namespace, |cache| cache.watched(&name, version, object));
                    backoff.reset();
                }
                Ok(Event::Delete(found)) => {
                    let (namespace, name, version, _) = found.into_parts();
                    self.cache.with(&namespace, |cache| cache.watched::<T>(&name, version, None));
                }
                Err(error) => {
                    self.report::<T>(&error, &mut backoff);
                    tokio::time::sleep(backoff.next_wait()).await;
                }
            }
        }
    }

    fn replace<T: Cached>(&self, mut listing: Listing<T>) {
        for namespace in self.cache.lock().keys() {
            listing.entry(namespace.clone()).or_default();
        }
        for (namespace, objects) in listing {
            self.cache.with(&namespace, |cache| cache.listed(objects));
        }
    }

    fn report<T: Cached>(&self, error: &watcher::Error, backoff: &mut Backoff) {
        let plural = T::Source::plural(&());
        let refusal = refusal(error);
        let cure = match refusal.map(|status| status.code) {
            Some(410) => return debug!("the watch of {plural} fell behind; listing again"),
            Some(403) => "grant the operator list and watch on them, or name its namespaces in --namespaces",
            Some(404) => "install the CRD: ringward crd | kubectl apply -f -",
            _ => "trying again",
        };
        self.metrics.count_watch_error(&T::Source::kind(&()));
        if backoff.should_log() {
            let error = refusal.map_or_else(|| with_root_cause(error), |status| status.message.clone());
            warn!(namespace = self.namespace, error, "cannot read {plural}; {cure}");
        }
    }
}

fn refusal(error: &watcher::Error) -> Option<&Status> {
    use watcher::Error::{InitialListFailed, WatchError, WatchFailed, WatchStartFailed};
    match error {
        WatchError(status)
        | InitialListFailed(kube::Error::Api(status))
        | WatchStartFailed(kube::Error::Api(status))
        | WatchFailed(kube::Error::Api(status)) => Some(status),
        _ => None,
    }
}

/// By namespace, then by name.
type Listing<T> = HashMap<String, HashMap<String, (Version, T)>>;

/// An object that is trimmed as it is parsed. Parsing never fails, since one bad object would fail the
/// whole list, for ever.
#[derive(Clone)]
struct Trimmed<T> {
    meta: ObjectMeta,
    object: Option<T>,
}

impl<T: Cached> Trimmed<T> {
    fn into_parts(self) -> (String, String, Version, Option<T>) {
        let version = parse_version(&self.meta.resource_version.unwrap_or_default());
        (self.meta.namespace.unwrap_or_default(), self.meta.name.unwrap_or_default(), version, self.object)
    }
}

impl<'de, T: Cached> Deserialize<'de> for Trimmed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = Value::deserialize(deserializer)?;
        let field = |name: &str| json["metadata"][name].as_str().map(str::to_owned);
        let meta = ObjectMeta {
            name: field("name"),
            namespace: field("namespace"),
            resource_version: field("resourceVersion"),
            ..ObjectMeta::default()
        };
        let object = T::read(&json).inspect_err(|error| {
            let kind = T::Source::kind(&());
            warn!(namespace = meta.namespace, name = meta.name, %error, "ignoring an unreadable {kind}");
        });
        Ok(Self { object: object.ok(), meta })
    }
}

impl<T> std::fmt::Debug for Trimmed<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.meta.fmt(f)
    }
}

impl<T: Cached> Resource for Trimmed<T> {
    type DynamicType = ();
    type Scope = NamespaceResourceScope;

    fn kind(_: &()) -> Cow<'_, str> {
        T::Source::kind(&())
    }

    fn group(_: &()) -> Cow<'_, str> {
        T::Source::group(&())
    }

    fn version(_: &()) -> Cow<'_, str> {
        T::Source::version(&())
    }

    fn plural(_: &()) -> Cow<'_, str> {
        T::Source::plural(&())
    }

    fn metadata_api() -> bool {
        T::Source::metadata_api()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.meta
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.meta
    }
}

#[cfg(test)]
mod tests {
    use kube::api::ObjectList;
    use serde_json::json;

    use super::*;

    #[test]
    fn one_unreadable_object_does_not_fail_the_list() {
        let list = json!({"items": [
            {"metadata": {"name": "bad"}, "spec": {"replicas": "many"}},
            {"metadata": {"name": "good"}, "spec": {"replicas": 2}},
        ]});
        let list: ObjectList<Trimmed<Ordinals>> = serde_json::from_value(list).unwrap();
        let read: Vec<_> = list.items.into_iter().map(|item| item.object.map(|set| set.0)).collect();
        assert_eq!(read, [None, Some(0..2)]);
    }
}
