//! One operator process, with caches that may be out of date.

use std::time::Duration;

use ringward_handover::Lease;
use ringward_handover::operator::{Phase, Pod, Takeover};

use crate::api::{Api, ConfigMap};
use crate::rings::{Plan, Ring, Spec};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Operator {
    pub spec: Spec,
    /// The newest ring that it knows.
    pub published: Option<Ring>,
    /// Each pod and its Lease, as it last saw them.
    pub pods: Vec<Option<Pod>>,
    takeover: Takeover,
}

impl Operator {
    pub fn new(spec: Spec, api: &Api, pods: Vec<Option<Pod>>) -> Self {
        Self { spec, published: api.sealed().cloned(), pods, takeover: Takeover::default() }
    }

    fn pods(&self) -> Vec<Pod> {
        self.pods.iter().flatten().cloned().collect()
    }

    /// Takes up a ring that another operator has published.
    pub fn catch_up(&mut self, api: &Api) {
        if self.is_behind(api) {
            self.published = api.sealed().cloned();
        }
    }

    fn is_behind(&self, api: &Api) -> bool {
        api.sealed().map(Ring::generation) > self.published.as_ref().map(Ring::generation)
    }

    /// The ring that the next one will be written over, if it is the newest that this operator knows.
    fn trusted(&self, api: &Api) -> Option<&Ring> {
        self.published.as_ref().filter(|published| api.sealed() == Some(published))
    }

    /// Whether the next ring needs Leases that were read just now.
    pub fn needs_live_leases(&self, api: &Api) -> bool {
        self.trusted(api).is_none_or(|last| last.full.exclusive.is_none())
    }

    /// Plans a ring, and writes it by compare-and-swap. A write that fails changes nothing, so it is left out.
    pub fn publish(&mut self, api: &mut Api) -> Option<()> {
        if self.is_behind(api) {
            return None;
        }
        let salvaged =
            api.rings.last().filter(|_| self.published.is_none() && api.config_map == ConfigMap::Edited);
        let mut pods = self.pods();
        pods.iter_mut().flat_map(|pod| &mut pod.lease).for_each(|lease| lease.version.clear());
        let plan = Plan {
            spec: self.spec,
            last: self.published.clone(),
            is_last_trusted: self.trusted(api).is_some(),
            salvaged: salvaged.cloned(),
            pods,
            is_config_map_full: api.is_config_map_full,
            wall_clock_ms: api.wall_clock_ms(),
        };
        let ring = plan.ring();
        if api.sealed() == Some(&ring) {
            return None;
        }
        api.store(ring.clone());
        self.published = Some(ring);
        Some(())
    }

    /// Notes which Leases have changed, and gives those to write, by pod.
    pub fn watch_for_silence(&mut self, now: u8) -> Vec<(usize, Lease)> {
        let Some(published) = &self.published else { return Vec::new() };
        let mut pods = self.pods();
        pods.retain(|pod| pod.phase != Phase::Gone);
        let (writes, _) = self.takeover.step(&published.full, &pods, Duration::from_secs(now.into()));
        writes.into_iter().map(|(uid, lease)| (uid.parse().unwrap(), lease)).collect()
    }
}
