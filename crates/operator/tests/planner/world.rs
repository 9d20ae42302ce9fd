//! A cluster of one Service, changed by hand.

use jiff::{SignedDuration, Timestamp};
use ringward_operator::{Endpoint, HashRingSpec, Observed, Plan, Planner, Pod, Workload};
use ringward_ring::{Algorithm, Document, Member, Ring};

pub const KEYS: usize = 2_000;

#[derive(Clone)]
pub struct World {
    pub spec: HashRingSpec,
    pub observed: Observed,
    pub now: Timestamp,
    pub planner: Planner,
    pub last: Option<Document>,
    addresses_used: usize,
}

impl World {
    pub fn new(algorithm: Algorithm) -> Self {
        let mut spec = HashRingSpec::new("cache");
        spec.settings.algorithm = Some(algorithm);
        Self {
            spec,
            observed: Observed::default(),
            now: Timestamp::from_second(1_700_000_000).unwrap(),
            planner: Planner::new("cache"),
            last: None,
            addresses_used: 0,
        }
    }

    /// A published ring of these pods.
    pub fn with(algorithm: Algorithm, pods: &[&str]) -> Self {
        let mut world = Self::new(algorithm);
        pods.iter().for_each(|name| world.start(name));
        world.plan();
        world
    }

    /// A ready pod at a new address: of the StatefulSet `cache` if it is named so, else of a Deployment.
    pub fn start(&mut self, name: &str) {
        self.addresses_used += 1;
        let address = format!("10.0.{}.{}:8080", self.addresses_used / 256, self.addresses_used % 256);
        self.observed.endpoints.push(Endpoint::new(name, address));
        let stateful = name.starts_with("cache-");
        let mut pod =
            Pod::of(if stateful { Workload::StatefulSet("cache".into()) } else { Workload::Generated });
        pod.created = Some(self.now);
        self.observed.pods.insert(name.to_owned(), pod);
    }

    pub fn endpoint(&mut self, name: &str) -> &mut Endpoint {
        self.observed.endpoints.iter_mut().find(|endpoint| endpoint.name == name).unwrap()
    }

    pub fn pod(&mut self, name: &str) -> &mut Pod {
        self.observed.pods.get_mut(name).unwrap()
    }

    pub fn terminate(&mut self, name: &str) {
        self.endpoint(name).terminating = true;
        self.pod(name).terminating = true;
    }

    pub fn delete(&mut self, name: &str) {
        self.observed.endpoints.retain(|endpoint| endpoint.name != name);
        self.observed.pods.remove(name);
    }

    pub fn in_seconds(&self, seconds: f64) -> Timestamp {
        self.now + SignedDuration::from_secs_f64(seconds)
    }

    pub fn wait(&mut self, seconds: f64) -> Plan {
        self.now = self.in_seconds(seconds);
        self.plan()
    }

    pub fn plan(&mut self) -> Plan {
        let plan = self.planner.plan(&self.spec, &self.observed, self.last.as_ref(), self.now).unwrap();
        self.last = Some(plan.document.clone());
        plan
    }

    /// Keeps only what the ConfigMap would.
    pub fn restart_operator(&mut self) {
        self.planner = Planner::new("cache");
        self.last = self.last.take().map(|last| Document::parse(&last.to_json()).unwrap().document);
    }

    pub fn ring(&self) -> &Document {
        self.last.as_ref().unwrap()
    }

    pub fn member(&self, name: &str) -> &Member {
        self.ring().member(name).unwrap()
    }

    /// Plans, and gives the members' names, each held one in brackets.
    pub fn members(&mut self) -> String {
        let show = |it: &Member| if it.is_ready() { it.name.clone() } else { format!("({})", it.name) };
        self.plan().document.members.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    pub fn owners(&self) -> Vec<String> {
        let ring = Ring::new(self.ring().clone()).unwrap();
        let owner = |key| ring.members()[ring.owner(format!("key-{key}").as_bytes()).unwrap()].name.clone();
        (0..KEYS).map(owner).collect()
    }
}
