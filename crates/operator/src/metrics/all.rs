//! The registry, and the series of the operator and of every ring.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::balance::BalanceSeries;
use super::exclusive::ExclusiveSeries;
use super::series::{Labels, add, with};
use crate::hashring::HashRingStatus;
use crate::reconcile::{Counts, Loads};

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
    exclusive: ExclusiveSeries,
    balance: BalanceSeries,
}

impl Metrics {
    pub fn new() -> Self {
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
            exclusive: ExclusiveSeries::new(&mut registry),
            balance: BalanceSeries::new(&mut registry),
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

    pub fn count_for_ring(&self, namespace: &str, name: &str, counts: &Counts) {
        let [ring, ..] = ring_labels(namespace, name);
        self.0.exclusive.count(&ring, counts);
        self.0.balance.count(&ring, counts);
    }

    pub fn show_loads(&self, namespace: &str, name: &str, loads: &Loads) {
        let [ring, ..] = ring_labels(namespace, name);
        self.0.balance.show_loads(&ring, loads);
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
        let with_reason = with(&ring, "reason", &reason);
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
        self.0.exclusive.show(&ring, status);
        self.0.balance.show(&ring, status);
    }

    pub fn forget_ring(&self, namespace: &str, name: &str) {
        let [ring, ready, unavailable] = ring_labels(namespace, name);
        self.0.ready.remove(&ring);
        self.0.generation.remove(&ring);
        self.0.members.remove(&ready);
        self.0.members.remove(&unavailable);
        self.0.exclusive.forget(&ring);
        self.0.balance.forget(&ring);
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
            self.0.exclusive.clear_gauges();
            self.0.balance.clear_gauges();
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.0.registry)
            .expect("writing to a String cannot fail");
        text
    }
}

fn ring_labels(namespace: &str, name: &str) -> [Labels; 3] {
    let ring = vec![("namespace", namespace.to_owned()), ("ring", name.to_owned())];
    let in_state = |state: &str| with(&ring, "state", state);
    [ring.clone(), in_state("ready"), in_state("unavailable")]
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::reconcile::MemberShares;

    /// Has a series of every metric.
    fn busy_operator() -> Metrics {
        let exclusive = json!({
            "type": "Exclusive", "status": "True", "reason": "Enforced", "message": "",
            "lastTransitionTime": "2026-01-01T00:00:00Z",
        });
        let status = serde_json::from_value(json!({"conditions": [exclusive], "rebalance": {}})).unwrap();
        let members = vec![MemberShares { name: "cache-0".into(), load: 1.0, slots: 1.0 }];
        let metrics = Metrics::new();
        metrics.show_ring("shop", "cache", &status, false);
        metrics.show_loads("shop", "cache", &Loads { imbalance: Some(1.0), members });
        metrics.show_namespace(None, true);
        metrics.count_write("ConfigMap", true);
        metrics.count_write("ConfigMap", false);
        metrics.count_watch_error("Pod");
        metrics
    }

    #[test]
    fn the_reference_lists_each_metric_with_its_type_and_labels() {
        let page = include_str!("../../../../docs/reference/metrics.md");
        let listed =
            ringward_test_support::listed_metrics(page, |name| name.starts_with("ringward_operator_"));
        let served = ringward_test_support::served_metrics(&busy_operator().render(true));
        assert_eq!(listed, served);
    }
}
