//! The I/O round one HashRing's reconciler: reads the cache, takes a step, and sends what it asks for.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::{Resource, ResourceExt};
use ringward_ring::Member;
use serde::Serialize;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tracing::{debug, warn};

use crate::api_error::ApiError;
use crate::cache::{Cache, Cached, Health, NewRing, observe};
use crate::events::Events;
use crate::hashring::ServiceRef;
use crate::leadership::Leadership;
use crate::member_objects::{CachedPod, LivePod, RING_LABEL};
use crate::metrics::Metrics;
use crate::objects::Ring;
use crate::problem::Problem;
use crate::reconcile::{
    Answer, Call, Cluster, Input, Now, Observation, Output, RESTORED, Reconciler, Request,
};
use crate::requests::Requests;
use crate::retry::LogLimit;
use crate::step_pool::{Size, StepPool};

/// What all workers share.
pub(crate) struct Context {
    pub requests: Arc<Requests>,
    pub events: Events,
    pub steps: StepPool,
    pub metrics: Metrics,
    pub leadership: Leadership,
}

#[derive(Clone)]
struct Worker {
    context: Arc<Context>,
    cache: Cache,
    health: watch::Receiver<Health>,
    namespace: String,
    name: String,
}

/// Runs until there is no HashRing of this name.
pub(crate) async fn run(context: Arc<Context>, cache: Cache, health: watch::Receiver<Health>, new: NewRing) {
    let NewRing { namespace, name, notify } = new;
    let worker = Worker { context, cache, health, namespace, name };
    // A HashRing that is made again under the same name starts afresh.
    while let Some(ring) = worker.cache.with(&worker.namespace, |cache| cache.ring_or_forget(&worker.name)) {
        worker.reconcile(ring, &notify).await;
    }
    worker.context.metrics.forget_ring(&worker.namespace, &worker.name);
}

impl Worker {
    /// Runs until the HashRing with this UID is gone.
    async fn reconcile(&self, mut ring: Ring, notify: &Notify) {
        let (mut leadership, mut health) = (self.context.leadership.clone(), self.health.clone());
        let mut reconciler = Reconciler::new(&ring, fastrand::u64(..));
        let (mut under_way, mut answers) = (JoinSet::new(), Vec::new());
        let (mut last_plan, mut log_limit) = (Duration::ZERO, LogLimit::default());
        loop {
            // The input is read on the step's thread, so that it has not aged while waiting for one.
            let (worker, uid, arrived) = (self.clone(), ring.uid.clone(), std::mem::take(&mut answers));
            let step = move || {
                let input = worker.input(&uid, arrived)?;
                Some((reconciler.step(&input, &worker), reconciler, input.stored.ring))
            };
            let stepped = self.context.steps.run(Size::of(&ring, last_plan), step).await;
            let Some((Some(stepped), took)) = stepped else { return };
            let output;
            (output, reconciler, ring) = stepped;
            if output.planned {
                self.context.metrics.time_plan(took);
                last_plan = took;
            }

            let wake_in = output.wake_in;
            self.carry_out(output, &ring, &mut under_way).await;
            let mut finished = tokio::select! {
                Some(finished) = under_way.join_next() => Some(finished),
                () = notify.notified() => None,
                () = leadership.changed() => None,
                Ok(()) = health.changed() => None,
                () = tokio::time::sleep(wake_in.unwrap_or_default()), if wake_in.is_some() => None,
            };
            while let Some(answer) = finished.take().or_else(|| under_way.try_join_next()) {
                let answer = answer.expect("a request's task ends only with an answer");
                self.log(answer.error(), &mut log_limit);
                answers.push(answer);
            }
        }
    }

    /// `None` if the HashRing with this UID is gone.
    fn input(&self, uid: &str, answers: Vec<Answer>) -> Option<Input> {
        // Read first: once every kind is listed, the cache is sure to hold them.
        let watches = self.health.borrow().watches();
        let (stored, changes) =
            self.cache.with(&self.namespace, |cache| cache.take_input(&self.name, uid))?;
        let now = Now { wall: Timestamp::now(), steady: Instant::now() };
        let lead_confirmed_at = self.context.leadership.confirmed_at();
        Some(Input { now, lead_confirmed_at, stored, watches, changes, answers })
    }

    async fn carry_out(&self, output: Output, ring: &Ring, under_way: &mut JoinSet<Answer>) {
        let Context { requests, events, metrics, .. } = &*self.context;
        for event in output.events {
            if event.reason == RESTORED {
                metrics.count_restore();
            }
            events.emit(&ring.reference(), event);
        }
        metrics.count_for_ring(&self.namespace, &self.name, &output.counts);
        if let Some(loads) = &output.loads {
            metrics.show_loads(&self.namespace, &self.name, loads);
        }
        if let Some(report) = output.report {
            metrics.show_ring(&self.namespace, &self.name, &report.status, report.lagging);
        }
        for request in output.requests {
            // Waiting here keeps a ring from adding to the queue by reporting how long the queue is.
            let turn = requests.turn().await;
            under_way.spawn(turn.spend_on(self.clone().send(request)));
        }
    }

    async fn send(self, request: Request) -> Answer {
        match request {
            Request::ConfigMap(call) => Answer::ConfigMap(self.call(call).await),
            Request::Role(grantee, call) => Answer::Role(grantee, self.call(call).await),
            Request::Binding(grantee, call) => Answer::Binding(grantee, self.call(call).await),
            Request::Lease(call) => Answer::Lease(call.name().to_owned(), self.call(call).await),
            Request::AllLeases => {
                let listed = self.context.requests.list::<Lease>(&self.namespace, RING_LABEL).await;
                Answer::AllLeases(listed.map(|all| all.into_iter().map(|it| Arc::new(it.into())).collect()))
            }
            Request::Pod { name, uid } => {
                let found = self.context.requests.get(&self.namespace, &name).await;
                let running = found.map(|pod| LivePod::if_running(&pod?, &uid));
                Answer::Pod(uid, running)
            }
            Request::Status(ring) => {
                let saved = self.context.requests.save_status(&ring).await;
                Answer::Status(saved.map(|version| {
                    let saved = Ring { version: version.clone(), ..ring };
                    self.cache.with(&self.namespace, |cache| cache.wrote(&self.name, &version, saved));
                }))
            }
        }
    }

    async fn call<T: Cached<Source: Serialize>>(&self, call: Call<T::Source>) -> Result<Option<T>, ApiError> {
        let requests = &self.context.requests;
        let object = match call {
            Call::Get(name) => return Ok(requests.get(&self.namespace, &name).await?.map(T::trim)),
            Call::Delete(meta) => return requests.delete::<T::Source>(&meta).await.map(|()| None),
            Call::Save(object) => object,
            Call::Recreate(mut object) => {
                let meta = object.meta_mut();
                requests.delete::<T::Source>(meta).await?;
                (meta.uid, meta.resource_version) = (None, None);
                object
            }
        };
        let saved = requests.save(&object).await?;
        let (name, version) = (saved.name_any(), saved.resource_version().unwrap_or_default());
        let saved = T::trim(saved);
        self.cache.with(&self.namespace, |cache| cache.wrote(&name, &version, saved.clone()));
        Ok(Some(saved))
    }

    fn log(&self, error: Option<&ApiError>, limit: &mut LogLimit) {
        let Self { namespace, name, .. } = self;
        match error {
            Some(error @ (ApiError::Conflict | ApiError::NotLeading)) => {
                debug!(namespace, ring = name, %error, "starting over");
            }
            Some(error) if limit.allows() => {
                warn!(namespace, ring = name, %error, "cannot bring the ring up to date; trying again");
            }
            _ => {}
        }
    }
}

impl Cluster for Worker {
    fn observe(
        &self,
        service: &ServiceRef,
        members: &[Member],
        now: Timestamp,
    ) -> Result<Observation, Problem> {
        self.cache.with(&self.namespace, |cache| observe(cache, &self.name, service, members, now))
    }

    fn pods(&self, names: &BTreeSet<&str>) -> Vec<CachedPod> {
        self.cache.with(&self.namespace, |cache| cache.follow_pods(&self.name, names))
    }

    fn has_hash_ring(&self, uid: &str) -> bool {
        self.cache.has_hash_ring(uid)
    }
}
