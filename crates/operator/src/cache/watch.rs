//! Keeps the cache filled from the API server.

use std::borrow::Cow;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::api::{ListParams, ObjectMeta, WatchEvent, WatchParams};
use kube::{Api, Resource};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

use super::health::{Failure, Health};
use super::namespace::Cached;
use super::store::{Cache, Listing};
use super::table::{Version, parse_version};
use super::trim::{LabelledPod, Ordinals, Service, Slice, Trim};
use crate::api_error::{ApiError, with_root_cause};
use crate::connection::{Connection, LONG_TIMEOUT, SHORT_TIMEOUT, Session};
use crate::member_objects::MemberLease;
use crate::metrics::Metrics;
use crate::objects::{Ring, RingConfigMap};
use crate::problem::Problem;
use crate::retry::{LogLimit, backoff};

/// A watch is renewed this often, from where it was; one that stays silent 5 s longer is given up as dead.
const WATCH_SECONDS: u32 = 15;
/// A page is held in memory untrimmed, and one EndpointSlice can be 300 kB.
const PAGE_SIZE: u32 = 250;
/// How often to see whether the right to an optional kind has been granted.
const WITHHELD_RETRY: Duration = Duration::from_secs(10);

/// The watches of one namespace, or of the whole cluster.
#[derive(Clone)]
pub(crate) struct Watcher {
    pub connection: Connection,
    pub namespace: Option<String>,
    pub cache: Cache,
    pub metrics: Metrics,
    pub health: watch::Sender<Health>,
}

/// Why a list or a watch did not run to its end.
enum Interruption {
    /// The API server ended the watch early, or no longer has its version. This is routine.
    Closed,
    Silent(ApiError),
    Error(kube::Error),
}

impl From<kube::Error> for Interruption {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if status.code == 410 => Self::Closed,
            error => Self::Error(error),
        }
    }
}

impl Interruption {
    /// After any other break, etcd may have been restored from a backup. A watch from the old version would
    /// then get no error, and miss every change until the versions have caught up.
    fn allows_resuming(&self) -> bool {
        matches!(self, Self::Error(kube::Error::Api(status)) if status.code < 500)
    }

    fn is_forbidden(&self) -> bool {
        matches!(self, Self::Error(kube::Error::Api(status)) if status.code == 403)
    }
}

impl Watcher {
    /// The tasks run for ever.
    pub fn start(&self) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        // All are expected before any runs, so that the first list does not pass for the last.
        let watches = [
            self.prepare::<Ring>(),
            self.prepare::<Service>(),
            self.prepare::<Slice>(),
            self.prepare::<LabelledPod>(),
            self.prepare::<Ordinals>(),
            self.prepare::<RingConfigMap>(),
            self.prepare::<Arc<Role>>(),
            self.prepare::<Arc<RoleBinding>>(),
            self.prepare::<Arc<MemberLease>>(),
        ];
        for watch in watches {
            tasks.spawn(watch);
        }
        tasks
    }

    fn prepare<T: Cached>(&self) -> futures_util::future::BoxFuture<'static, ()> {
        self.health.send_if_modified(|health| health.expect(&T::Source::plural(&())));
        Box::pin(self.clone().follow::<T>())
    }

    async fn follow<T: Cached>(self) {
        let (mut backoff, mut log_limit) = (backoff(), LogLimit::default());
        let mut version = None;
        loop {
            let session = self.connection.session();
            let outcome = match &mut version {
                Some(version) => self.watch::<T>(&session, version).await.map(|()| {
                    backoff.reset();
                    log_limit = LogLimit::default();
                }),
                None => self.list::<T>(&session).await.map(|listed| version = Some(listed)),
            };
            let Err(interruption) = outcome else { continue };
            if T::IS_OPTIONAL && interruption.is_forbidden() {
                version = None;
                self.health
                    .send_if_modified(|health| health.withheld(&T::Source::plural(&()), Instant::now()));
                sleep(WITHHELD_RETRY).await;
                continue;
            }
            version.take_if(|_| !interruption.allows_resuming());
            let asked = match &interruption {
                Interruption::Error(error) => ringward_kube::retry_after(error),
                _ => None,
            };
            self.report::<T>(&interruption, &mut log_limit);
            if matches!(interruption, Interruption::Silent(_)) {
                self.connection.reconnect(&session);
            }
            sleep(backoff.next_wait(asked)).await;
        }
    }

    /// Returns the version to watch from.
    async fn list<T: Cached>(&self, session: &Session) -> Result<String, Interruption> {
        let api = self.api::<T>(session);
        let mut params = ListParams {
            label_selector: T::LABEL_SELECTOR.map(str::to_owned),
            field_selector: T::FIELD_SELECTOR.map(str::to_owned),
            limit: Some(PAGE_SIZE),
            ..ListParams::default()
        };
        let mut listing = Listing::new();
        loop {
            let page =
                session.answer(LONG_TIMEOUT, api.list(&params)).await.map_err(Interruption::Silent)??;
            for found in page.items {
                if let (namespace, name, version, Some(object)) = found.into_parts() {
                    listing.entry(namespace).or_default().insert(name, (version, object));
                }
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                self.cache.replace(listing);
                self.health.send_if_modified(|health| health.listed(&T::Source::plural(&())));
                return Ok(page.metadata.resource_version.unwrap_or_default());
            }
        }
    }

    /// Succeeds if the watch lasted for its whole time. `version` follows its events.
    async fn watch<T: Cached>(&self, session: &Session, version: &mut String) -> Result<(), Interruption> {
        let params = WatchParams {
            label_selector: T::LABEL_SELECTOR.map(str::to_owned),
            field_selector: T::FIELD_SELECTOR.map(str::to_owned),
            ..WatchParams::default().timeout(WATCH_SECONDS)
        };
        let length = Duration::from_secs(WATCH_SECONDS.into());
        let (api, from, began) = (self.api::<T>(session), version.clone(), Instant::now());
        let silent = |_| Interruption::Silent(ApiError::NoAnswer("the watch went silent".to_owned()));

        let mut events =
            pin!(timeout(length + SHORT_TIMEOUT, api.watch(&params, &from)).await.map_err(silent)??);
        self.health
            .send_if_modified(|health| health.set_failure(&T::Source::plural(&()), None, Instant::now()));
        while let Some(event) = timeout(length + SHORT_TIMEOUT, events.try_next()).await.map_err(silent)?? {
            let (found, exists) = match event {
                WatchEvent::Added(found) | WatchEvent::Modified(found) => (found, true),
                WatchEvent::Deleted(found) => (found, false),
                WatchEvent::Bookmark(bookmark) => {
                    advance(version, bookmark.metadata.resource_version)?;
                    continue;
                }
                WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
            };
            advance(version, found.meta.resource_version.clone().unwrap_or_default())?;
            let (namespace, name, version, object) = found.into_parts();
            self.cache.with(&namespace, |cache| cache.watched(&name, version, object.filter(|_| exists)));
        }
        if began.elapsed() + Duration::from_millis(500) < length { Err(Interruption::Closed) } else { Ok(()) }
    }

    fn api<T: Cached>(&self, session: &Session) -> Api<Trimmed<T>> {
        match &self.namespace {
            Some(namespace) => Api::namespaced(session.client.clone(), namespace),
            None => Api::all(session.client.clone()),
        }
    }

    fn report<T: Cached>(&self, interruption: &Interruption, log_limit: &mut LogLimit) {
        let plural = T::Source::plural(&());
        let (code, why) = match interruption {
            Interruption::Closed => return debug!("the watch of {plural} has ended; listing again"),
            Interruption::Silent(error) => (None, error.to_string()),
            Interruption::Error(kube::Error::Api(status)) => (Some(status.code), status.message.clone()),
            Interruption::Error(error) => (None, with_root_cause(error)),
        };
        let fix = match code {
            Some(403) => "grant the operator list and watch on them, or name its namespaces in --namespaces",
            Some(404) => "install the CRD: ringward crd | kubectl apply -f -",
            _ => "if this lasts, check the API server and the network to it",
        };
        self.metrics.count_watch_error(&T::Source::kind(&()));
        if log_limit.allows() {
            warn!(namespace = self.namespace, error = why, "cannot read {plural}; {fix}");
        }
        let problem = Problem::WatchFailed { plural: plural.to_string(), why, fix };
        let failure = Failure { problem, answered: code.is_some() };
        self.health.send_if_modified(|health| health.set_failure(&plural, Some(failure), Instant::now()));
    }
}

/// A version that goes back shows that etcd was restored, so nothing that was cached before can be trusted.
fn advance(version: &mut String, next: String) -> Result<(), Interruption> {
    if parse_version(&next) < parse_version(version) {
        return Err(Interruption::Closed);
    }
    *version = next;
    Ok(())
}

/// An object that is trimmed as it is parsed. Parsing never fails, since one bad object would fail the
/// whole list, for ever.
#[derive(Clone)]
struct Trimmed<T> {
    meta: ObjectMeta,
    object: Option<T>,
}

impl<T: Trim> Trimmed<T> {
    fn into_parts(self) -> (String, String, Version, Option<T>) {
        let version = parse_version(&self.meta.resource_version.unwrap_or_default());
        (self.meta.namespace.unwrap_or_default(), self.meta.name.unwrap_or_default(), version, self.object)
    }
}

impl<'de, T: Trim> Deserialize<'de> for Trimmed<T> {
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

impl<T: Trim> Resource for Trimmed<T> {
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
