//! What the API server stores.

use ringward_handover::Lease;

use crate::rings::Ring;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ConfigMap {
    /// It holds the last ring that was published.
    Sealed,
    /// No sidecar takes it, but its table can be salvaged.
    Edited,
    Missing,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Api {
    /// Every ring that a watch may still deliver, oldest first.
    pub rings: Vec<Ring>,
    highest_generation: u64,
    pub config_map: ConfigMap,
    pub is_config_map_full: bool,
    /// By pod.
    pub leases: Vec<Option<Lease>>,
}

impl Api {
    pub fn new(pods: usize) -> Self {
        Self {
            rings: Vec::new(),
            highest_generation: 0,
            config_map: ConfigMap::Missing,
            is_config_map_full: false,
            leases: vec![None; pods],
        }
    }

    pub fn store(&mut self, ring: Ring) {
        self.highest_generation = self.highest_generation.max(ring.generation());
        self.config_map = ConfigMap::Sealed;
        self.rings.push(ring);
    }

    pub fn sealed(&self) -> Option<&Ring> {
        self.rings.last().filter(|_| self.config_map == ConfigMap::Sealed)
    }

    /// The clock is ahead of every generation so far, as a real one is that counts milliseconds.
    pub fn wall_clock_ms(&self) -> u64 {
        (self.highest_generation / 100 + 1) * 100
    }

    /// Compare-and-swap, unless the write names no version. `version` is the one that the Lease gets.
    pub fn replace_lease(&mut self, pod: usize, lease: Lease, version: String) -> Option<Lease> {
        let stored = self.leases[pod]
            .as_mut()
            .filter(|stored| lease.version.is_empty() || stored.version == lease.version)?;
        *stored = Lease { version, ..lease };
        Some(stored.clone())
    }
}
