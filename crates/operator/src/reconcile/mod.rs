//! One worker for each HashRing, which keeps its ConfigMap, its readers' rights and its status true.

mod access;
mod news;
mod pace;
mod publish;
mod resume;
mod status;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use kube::ResourceExt;
use ringward_ring::config_map_name;
use serde::Serialize;
use tokio::time::sleep;
use tracing::{debug, warn};

use self::pace::Pacer;
use self::publish::Findings;
use self::resume::Published;
use crate::api::{ApiError, Object, Requests};
use crate::backoff::Backoff;
use crate::cache::{Cache, Cached, NewRing, Ring, RingMap};
use crate::election::Leadership;
use crate::events::Events;
use crate::metrics::Metrics;
use crate::planner::Planner;
use crate::problem::Problem;

/// Other people's objects are not watched, so one that is in the way is looked at this often.
const CONFLICT_POLL: Duration = Duration::from_secs(3);

/// What all workers share.
pub(crate) struct Tools {
    pub requests: Arc<Requests>,
    pub events: Events,
    pub metrics: Metrics,
    pub leadership: Leadership,
}

/// Runs until the HashRing is gone.
pub(crate) async fn work(tools: Arc<Tools>, cache: Cache, NewRing { namespace, name, bell }: NewRing) {
    let mut leadership = tools.leadership.clone();
    let mut current: Option<Worker> = None;
    let mut backoff = Backoff::default();
    loop {
        let ring = cache.with(&namespace, |cache| {
            let ring = cache.get::<Ring>(&name);
            if ring.is_none() {
                cache.forget(&name);
            }
            ring
        });
        let Some(ring) = ring else { return tools.metrics.forget_ring(&namespace, &name) };
        // A HashRing that is made again under the same name starts afresh.
        current.take_if(|worker| worker.ring.uid != ring.uid);
        let worker = current.get_or_insert_with(|| Worker::new(tools.clone(), cache.clone(), ring.clone()));
        worker.ring = ring;

        let outcome = worker.reconcile().await;
        worker.reread = outcome.is_err();
        let look_again_in = match outcome {
            Ok(look_again_in) => {
                backoff.reset();
                look_again_in
            }
            Err(error @ (ApiError::Stale | ApiError::NotLeading)) => {
                debug!(namespace, ring = name, %error, "starting over");
                Some(backoff.next_wait())
            }
            Err(error) => {
                if backoff.should_log() {
                    warn!(namespace, ring = name, %error, "cannot bring the ring up to date; trying again");
                }
                sleep(backoff.next_wait()).await;
                continue;
            }
        };
        tokio::select! {
            () = bell.notified() => {}
            () = leadership.gained() => {}
            () = sleep(look_again_in.unwrap_or_default()), if look_again_in.is_some() => {}
        }
        worker.pacer.wait(&bell).await;
    }
}

struct Worker {
    tools: Arc<Tools>,
    cache: Cache,
    ring: Ring,
    planner: Planner,
    pacer: Pacer,
    /// The newest ring that is known to have reached the ConfigMap.
    published: Option<Published>,
    /// The highest generation that another process was seen to publish.
    highest_seen: u64,
    /// Identifies the ConfigMap even after an edit has stripped it of its owner and its seal.
    config_map_uid: Option<String>,
    /// What the last plan found; `None` if a new plan is needed even though no input has changed.
    findings: Option<Findings>,
    /// The last pass failed, perhaps because the cache lags, so this one asks the API server.
    reread: bool,
}

/// Why a step did not finish.
enum Setback {
    /// Somebody has to act; the status tells them.
    Problem(Problem),
    /// Trying again may be enough.
    Api(ApiError),
}

impl From<ApiError> for Setback {
    fn from(error: ApiError) -> Self {
        Self::Api(error)
    }
}

impl Worker {
    fn new(tools: Arc<Tools>, cache: Cache, ring: Ring) -> Self {
        Self {
            planner: Planner::new(&ring.name),
            pacer: Pacer::new(),
            published: None,
            highest_seen: 0,
            config_map_uid: None,
            findings: None,
            reread: false,
            tools,
            cache,
            ring,
        }
    }

    /// Returns how long until time alone changes something.
    async fn reconcile(&mut self) -> Result<Option<Duration>, ApiError> {
        if self.ring.deleting || !self.tools.leadership.leads() {
            self.findings = None;
            return Ok(None);
        }
        let problem = match self.write_objects().await {
            Ok(()) => None,
            Err(Setback::Problem(problem)) => Some(problem),
            Err(Setback::Api(error)) => return Err(error),
        };
        self.write_status(problem.as_ref()).await?;

        let deadline = self.findings.as_ref().and_then(|findings| findings.next_deadline);
        let until_deadline =
            deadline.map(|at| Timestamp::now().duration_until(at).try_into().unwrap_or_default());
        match problem {
            Some(Problem::WriteRefused { why, .. }) => Err(ApiError::Refused(why)),
            Some(_) => Ok(Some(until_deadline.map_or(CONFLICT_POLL, |wait| CONFLICT_POLL.min(wait)))),
            None => Ok(until_deadline),
        }
    }

    async fn write_objects(&mut self) -> Result<(), Setback> {
        let found = self.find::<RingMap>(&config_map_name(&self.ring.name)).await?;
        match self.publish(found).await {
            Err(Setback::Problem(
                conflict @ (Problem::NameConflict { .. } | Problem::ForeignRing { .. }),
            )) => {
                self.revoke_access().await?;
                Err(Setback::Problem(conflict))
            }
            // A reader that was removed must lose its right even while the ring cannot be written.
            Err(refusal @ Setback::Problem(_)) => {
                // The status tells of the first refusal, and both steps are tried again.
                let _ = self.update_access().await;
                Err(refusal)
            }
            Err(setback) => Err(setback),
            Ok(()) => self.update_access().await,
        }
    }

    async fn update_access(&self) -> Result<(), Setback> {
        match self.config_map_uid {
            Some(_) => self.grant_access().await,
            // A right to a name would also cover whatever somebody else makes under that name.
            None => self.revoke_access().await,
        }
    }

    /// The cache holds only labelled objects, so absence from it proves nothing.
    async fn find<T: Cached>(&self, name: &str) -> Result<Option<T>, Setback> {
        let cached = self.cache.with(&self.ring.namespace, |cache| cache.get(name));
        if cached.is_some() && !self.reread {
            return Ok(cached);
        }
        let found = self.tools.requests.get(&self.ring.namespace, name).await;
        Ok(found.map_err(setback::<T::Source>)?.map(T::trim))
    }

    /// Returns the object's UID.
    async fn save<T: Cached<Source: Serialize>>(
        &self,
        object: &T::Source,
    ) -> Result<Option<String>, Setback> {
        let saved = self.tools.requests.save(object).await.map_err(setback::<T::Source>)?;
        let uid = saved.uid();
        let (name, version) = (saved.name_any(), saved.resource_version().unwrap_or_default());
        self.cache.with(&self.ring.namespace, |cache| cache.wrote(&name, &version, T::trim(saved)));
        Ok(uid)
    }

    async fn delete<K: Object>(&self, object: &K) -> Result<(), Setback> {
        self.tools.requests.delete(object).await.map_err(setback::<K>)
    }
}

fn setback<K: Object>(error: ApiError) -> Setback {
    match error {
        ApiError::Refused(why) => Setback::Problem(Problem::WriteRefused { kind: K::kind(&()).into(), why }),
        error => Setback::Api(error),
    }
}
