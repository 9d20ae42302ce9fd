//! The series that only exclusive rings have.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::series::{Labels, add};
use crate::hashring::{EXCLUSIVE, HashRingStatus};
use crate::reconcile::Counts;

pub struct ExclusiveSeries {
    holds: Family<Labels, Gauge>,
    moving_slots: Family<Labels, Gauge>,
    move_stuck: Family<Labels, Gauge>,
    moved_slots: Family<Labels, Counter>,
    takeovers: Family<Labels, Counter>,
}

impl ExclusiveSeries {
    pub fn new(registry: &mut Registry) -> Self {
        Self {
            holds: add(registry, "ring_exclusive", "1 if the HashRing's Exclusive condition is true"),
            moving_slots: add(registry, "ring_moving_slots", "Slots that wait to be released"),
            move_stuck: add(registry, "ring_move_stuck", "1 if a release is overdue"),
            moved_slots: add(registry, "moved_slots", "Slots that have begun to wait for a release"),
            takeovers: add(registry, "takeovers", "Silent members whose Lease was revoked"),
        }
    }

    pub fn count(&self, ring: &Labels, counts: &Counts) {
        for (counter, count) in
            [(&self.moved_slots, counts.marked_slots), (&self.takeovers, counts.takeovers)]
        {
            if count > 0 {
                counter.get_or_create(ring).inc_by(count);
            }
        }
    }

    pub fn show(&self, ring: &Labels, status: &HashRingStatus) {
        let Some(condition) = status.condition(EXCLUSIVE) else { return self.forget(ring) };
        self.holds.get_or_create(ring).set((condition.status == "True").into());
        self.moving_slots.get_or_create(ring).set(status.moving_slots.unwrap_or_default().into());
        self.move_stuck.get_or_create(ring).set(status.stuck_move.is_some().into());
        // A rate cannot see the step with which a series begins.
        self.moved_slots.get_or_create(ring).inc_by(0);
        self.takeovers.get_or_create(ring).inc_by(0);
    }

    pub fn forget(&self, ring: &Labels) {
        for gauge in [&self.holds, &self.moving_slots, &self.move_stuck] {
            gauge.remove(ring);
        }
        self.moved_slots.remove(ring);
        self.takeovers.remove(ring);
    }

    pub fn clear_gauges(&self) {
        [&self.holds, &self.moving_slots, &self.move_stuck].into_iter().for_each(Family::clear);
    }
}
