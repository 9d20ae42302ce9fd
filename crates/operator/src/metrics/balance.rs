//! The series that only rings with `rebalance` have.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use ringward_ring::balance::Ignored;

use super::series::{Labels, add, with};
use crate::hashring::HashRingStatus;
use crate::reconcile::{Counts, Loads};

type Ratios = Family<Labels, Gauge<f64, AtomicU64>>;

pub struct BalanceSeries {
    imbalance: Ratios,
    load_share: Ratios,
    slot_share: Ratios,
    /// By ring, the labels of its members' series.
    members: Mutex<HashMap<Labels, Vec<Labels>>>,
    moved_slots: Family<Labels, Counter>,
    ignored_reports: Family<Labels, Counter>,
}

impl BalanceSeries {
    pub fn new(registry: &mut Registry) -> Self {
        Self {
            imbalance: add(registry, "ring_imbalance", "The busiest member's load over its weighted share"),
            load_share: add(registry, "ring_member_load_share", "A member's part of the load"),
            slot_share: add(registry, "ring_member_slot_share", "A member's part of the slots"),
            members: Mutex::default(),
            moved_slots: add(registry, "rebalanced_slots", "Slots that rounds have moved"),
            ignored_reports: add(registry, "load_reports_ignored", "Load reports that were not used"),
        }
    }

    pub fn count(&self, ring: &Labels, counts: &Counts) {
        if counts.rebalanced_slots > 0 {
            self.moved_slots.get_or_create(ring).inc_by(counts.rebalanced_slots);
        }
        for why in &counts.ignored_reports {
            self.ignored_reports.get_or_create(&with(ring, "reason", why.as_str())).inc();
        }
    }

    pub fn show(&self, ring: &Labels, status: &HashRingStatus) {
        if status.rebalance.is_none() {
            return self.forget(ring);
        }
        // A rate cannot see the step with which a series begins.
        self.moved_slots.get_or_create(ring).inc_by(0);
        for why in Ignored::ALL {
            self.ignored_reports.get_or_create(&with(ring, "reason", why.as_str())).inc_by(0);
        }
    }

    pub fn show_loads(&self, ring: &Labels, loads: &Loads) {
        self.forget_loads(ring);
        let Some(imbalance) = loads.imbalance else { return };
        self.imbalance.get_or_create(ring).set(imbalance);
        let members = loads.members.iter().map(|member| {
            let labels = with(ring, "member", &member.name);
            self.load_share.get_or_create(&labels).set(member.load);
            self.slot_share.get_or_create(&labels).set(member.slots);
            labels
        });
        self.members().insert(ring.clone(), members.collect());
    }

    pub fn forget(&self, ring: &Labels) {
        self.forget_loads(ring);
        self.moved_slots.remove(ring);
        for why in Ignored::ALL {
            self.ignored_reports.remove(&with(ring, "reason", why.as_str()));
        }
    }

    pub fn clear_gauges(&self) {
        [&self.imbalance, &self.load_share, &self.slot_share].into_iter().for_each(Family::clear);
    }

    fn forget_loads(&self, ring: &Labels) {
        self.imbalance.remove(ring);
        for labels in self.members().remove(ring).unwrap_or_default() {
            self.load_share.remove(&labels);
            self.slot_share.remove(&labels);
        }
    }

    fn members(&self) -> MutexGuard<'_, HashMap<Labels, Vec<Labels>>> {
        self.members.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
