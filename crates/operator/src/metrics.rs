//! The operator's Prometheus metrics.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::hashring::{EXCLUSIVE, HashRingStatus};

/// Every value is a Kubernetes name or a fixed word, so none needs escaping.
type Labels = Vec<(&'static str, String)>;

#[derive(Clone)]
pub(crate) struct Metrics(Arc<Series>);

struct Series {
    registry: Registry,
    leader: Gauge,
    writes: Family<Labels, Counter>,
    write_errors: Family<Labels, Counter>,
    watch_errors: Family<Labels, Counter>,
    restores: Counter,
    plan_duration: Histogram,
    ready: Family<Labels, Gauge>,
    members: Family<Labels, Gauge>,
    generation: Family<Labels, Gauge>,
    lagging: Family<Labels, Gauge>,
    /// The labels of each ring's one `lagging` series, which change with its reason.
    lagging_labels: Mutex<HashMap<Labels, Labels>>,
    readable: Family<Labels, Gauge>,
    /// These five have series only for exclusive rings.
    exclusive: Family<Labels, Gauge>,
    moving_slots: Family<Labels, Gauge>,
    move_stuck: Family<Labels, Gauge>,
    moved_slots: Family<Labels, Counter>,
    takeovers: Family<Labels, Counter>,
}

impl Metrics {
    pub fn new() -> Self {
        fn add<M: prometheus_client::registry::Metric + Clone + Default>(
            registry: &mut Registry,
            name: &str,
            help: &str,
        ) -> M {
            let metric = M::default();
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("ringward_operator");
        let plan_duration = Histogram::new(exponential_buckets(0.0001, 4.0, 8));
        registry.register("plan_duration_seconds", "Time to work out one ring", plan_duration.clone());
        Self(Arc::new(Series {
            leader: add(&mut registry, "leader", "1 on the replica that writes"),
            writes: add(&mut registry, "writes", "Writes that the API server accepted"),
            write_errors: add(&mut registry, "write_errors", "Writes that failed or met a conflict"),
            watch_errors: add(&mut registry, "watch_errors", "Lists and watches that failed"),
            restores: add(&mut registry, "restores", "ConfigMaps put back after a deletion or an edit"),
            ready: add(&mut registry, "ring_ready", "1 if the HashRing's Ready condition is true"),
            members: add(&mut registry, "ring_members", "Members of the published ring"),
            generation: add(&mut registry, "ring_generation", "Generation of the published ring"),
            lagging: add(&mut registry, "ring_lagging", "1 if the published ring cannot follow its pods"),
            lagging_labels: Mutex::default(),
            readable: add(&mut registry, "namespace_readable", "1 if all of the namespace's watches work"),
            exclusive: add(
                &mut registry,
                "ring_exclusive",
                "1 if the HashRing's Exclusive condition is true",
            ),
            moving_slots: add(&mut registry, "ring_moving_slots", "Slots that wait to be released"),
            move_stuck: add(&mut registry, "ring_move_stuck", "1 if a release is overdue"),
            moved_slots: add(&mut registry, "moved_slots", "Slots that have begun to wait for a release"),
            takeovers: add(&mut registry, "takeovers", "Silent members whose Lease was revoked"),
            plan_duration,
            registry,
        }))
    }

    pub fn count_write(&self, kind: &str, accepted: bool) {
        let family = if accepted { &self.0.writes } else { &self.0.write_errors };
        family.get_or_create(&vec![("kind", kind.to_owned())]).inc();
    }

    pub fn count_watch_error(&self, kind: &str) {
        self.0.watch_errors.get_or_create(&vec![("kind", kind.to_owned())]).inc();
    }

    pub fn count_restore(&self) {
        self.0.restores.inc();
    }

    pub fn count_handovers(&self, namespace: &str, name: &str, moved_slots: u64, takeovers: u64) {
        let [ring, ..] = ring_labels(namespace, name);
        self.0.moved_slots.get_or_create(&ring).inc_by(moved_slots);
        self.0.takeovers.get_or_create(&ring).inc_by(takeovers);
    }

    pub fn time_plan(&self, took: Duration) {
        self.0.plan_duration.observe(took.as_secs_f64());
    }

    /// `None` is the whole cluster.
    pub fn show_namespace(&self, namespace: Option<&str>, readable: bool) {
        let labels = vec![("namespace", namespace.unwrap_or("*").to_owned())];
        self.0.readable.get_or_create(&labels).set(readable.into());
    }

    pub fn show_ring(&self, namespace: &str, name: &str, status: &HashRingStatus, lagging: bool) {
        let [ring, ready, unavailable] = ring_labels(namespace, name);
        let reason = status.ready().map(|ready| ready.reason.clone()).unwrap_or_default();
        let with_reason = [ring.as_slice(), &[("reason", reason)]].concat();
        self.forget_reason(&ring);
        self.0.lagging.get_or_create(&with_reason).set(lagging.into());
        self.0
            .lagging_labels
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(ring.clone(), with_reason);
        let generation = status.generation.unwrap_or_default();
        self.0.ready.get_or_create(&ring).set(status.is_ready().into());
        self.0.generation.get_or_create(&ring).set(generation.try_into().unwrap_or(i64::MAX));
        self.0.members.get_or_create(&ready).set(status.ready_members.into());
        self.0
            .members
            .get_or_create(&unavailable)
            .set(status.members.saturating_sub(status.ready_members).into());

        let Some(exclusive) = status.condition(EXCLUSIVE) else { return self.forget_exclusive(&ring) };
        self.0.exclusive.get_or_create(&ring).set((exclusive.status == "True").into());
        self.0.moving_slots.get_or_create(&ring).set(status.moving_slots.unwrap_or_default().into());
        self.0.move_stuck.get_or_create(&ring).set(status.stuck_move.is_some().into());
        // A rate cannot see the step with which a series begins.
        self.count_handovers(namespace, name, 0, 0);
    }

    fn forget_exclusive(&self, ring: &Labels) {
        for gauge in [&self.0.exclusive, &self.0.moving_slots, &self.0.move_stuck] {
            gauge.remove(ring);
        }
        self.0.moved_slots.remove(ring);
        self.0.takeovers.remove(ring);
    }

    pub fn forget_ring(&self, namespace: &str, name: &str) {
        let [ring, ready, unavailable] = ring_labels(namespace, name);
        self.0.ready.remove(&ring);
        self.0.generation.remove(&ring);
        self.0.members.remove(&ready);
        self.0.members.remove(&unavailable);
        self.forget_exclusive(&ring);
        self.forget_reason(&ring);
    }

    fn forget_reason(&self, ring: &Labels) {
        if let Some(labels) =
            self.0.lagging_labels.lock().unwrap_or_else(PoisonError::into_inner).remove(ring)
        {
            self.0.lagging.remove(&labels);
        }
    }

    pub fn render(&self, leads: bool) -> String {
        self.0.leader.set(leads.into());
        if !leads {
            // What a former leader knew of the rings would contradict the present one.
            self.0.ready.clear();
            self.0.generation.clear();
            self.0.members.clear();
            self.0.lagging.clear();
            self.0.exclusive.clear();
            self.0.moving_slots.clear();
            self.0.move_stuck.clear();
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.0.registry)
            .expect("writing to a String cannot fail");
        text
    }
}

fn ring_labels(namespace: &str, name: &str) -> [Labels; 3] {
    let ring = vec![("namespace", namespace.to_owned()), ("ring", name.to_owned())];
    let in_state = |state: &str| [ring.as_slice(), &[("state", state.to_owned())]].concat();
    [ring.clone(), in_state("ready"), in_state("unavailable")]
}
