//! Plays the member sidecars of an exclusive ring, by writing their Leases.

use k8s_openapi::api::coordination::v1::Lease;
use ringward_handover::{Claim, Report};
use ringward_kube::member_lease;
use ringward_kube::seal::{SEAL_ANNOTATION, Sealed};
use ringward_ring::{CONFIG_MAP_KEY, Exclusive, FullDocument, OnUnavailable};

use super::world::World;
use crate::hashring::{EXCLUSIVE, HashRingSpec};

pub const PODS: [&str; 3] = ["cache-0", "cache-1", "cache-2"];

pub fn make_exclusive(spec: &mut HashRingSpec) {
    (spec.exclusive, spec.settings.on_unavailable) = (Some(Exclusive::default()), Some(OnUnavailable::Wait));
}

impl World {
    /// A ring in which each of these pods holds its slots.
    pub fn exclusive(pods: &[&str]) -> Self {
        let mut world = Self::settled(pods);
        world.change_spec(make_exclusive);
        world.run(1);
        world.answer_all(pods);
        assert_eq!((world.holders().len(), world.marks().len()), (pods.len(), 0));
        world.events.clear();
        world
    }

    pub fn full(&self) -> FullDocument {
        self.api.full_document().unwrap()
    }

    /// Stores this ring as another operator would.
    pub fn put_sealed(&mut self, ring: &FullDocument) {
        let (text, generation) = (ring.to_json(), ring.document.generation);
        let sealed = Sealed { ring_uid: self.api.ring.uid.clone(), generation, text: text.as_str().into() };
        let mut map = self.api.config_map.clone().unwrap();
        map.metadata.annotations.get_or_insert_default().insert(SEAL_ANNOTATION.into(), sealed.annotation());
        map.data = Some([(CONFIG_MAP_KEY.into(), text)].into());
        self.api.put(map);
    }

    pub fn holders(&self) -> Vec<String> {
        self.full().handover.holders.into_keys().collect()
    }

    /// The pods that are waited for, with a star if for every slot.
    pub fn marks(&self) -> Vec<String> {
        let marks = self.full().handover.marks.into_iter();
        marks.map(|mark| mark.pod + if mark.slots.is_none() { "*" } else { "" }).collect()
    }

    pub fn lease_name(&self, pod: &str) -> String {
        member_lease::name(&self.inputs.uids[pod])
    }

    pub fn report(&self, pod: &str) -> Report {
        member_lease::read(&self.api.leases[&self.lease_name(pod)]).report
    }

    pub fn write_report(&mut self, pod: &str, change: impl FnOnce(&mut Report)) {
        let (mut report, now) = (self.report(pod), self.now.wall);
        change(&mut report);
        self.write_lease(pod, |lease| member_lease::write(lease, &report, now));
    }

    pub fn write_lease(&mut self, pod: &str, change: impl FnOnce(&mut Lease)) {
        self.api.version += 1;
        let name = self.lease_name(pod);
        let lease = self.api.leases.get_mut(&name).unwrap();
        change(lease);
        lease.metadata.resource_version = Some(self.api.version.to_string());
    }

    /// The pod's sidecar claims its Lease, and has released all that the ring asks of it.
    pub fn answer(&mut self, pod: &str) {
        let FullDocument { document, exclusive, .. } = self.full();
        self.write_report(pod, |report| {
            (report.ring, report.claim) = (document.name, Claim::Sidecar("run".into()));
            (report.generation, report.released) = (document.generation, document.generation);
            report.takeover_seconds = exclusive.and_then(|exclusive| exclusive.takeover_seconds);
        });
    }

    pub fn answer_all(&mut self, pods: &[&str]) {
        pods.iter().for_each(|pod| self.answer(pod));
        self.run(1);
    }

    /// The reason and message of the `Exclusive` condition.
    pub fn promise(&self) -> (&str, &str) {
        let condition = self.api.ring.status.condition(EXCLUSIVE).unwrap();
        assert_eq!(condition.status == "True", condition.reason == "Enforced");
        (&condition.reason, &condition.message)
    }
}
