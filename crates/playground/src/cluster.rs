//! The pods and their Leases, and the operator's part.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use ringward_handover::Report;
use ringward_handover::operator::{Phase, Pod, Takeover, first_report, next_ring};
use ringward_kube::member_lease;
use ringward_ring::balance::Balancer;
use ringward_ring::{Error, FullDocument, Member, evolve_full};
use tokio::sync::watch;

const TICK: Duration = Duration::from_millis(50);

pub struct Cluster {
    state: Mutex<State>,
    pub published: watch::Sender<Arc<FullDocument>>,
}

pub struct State {
    pub wanted: FullDocument,
    pub members: BTreeMap<String, Member>,
    /// That of the Lease which was written last.
    pub version: u64,
    /// By UID.
    pods: BTreeMap<String, StoredPod>,
    ring: Arc<FullDocument>,
    takeover: Takeover,
    balancer: Balancer,
    started: Instant,
    last_round: Instant,
}

struct StoredPod {
    name: String,
    phase: Phase,
    lease: Lease,
}

impl Cluster {
    pub fn new(wanted: FullDocument) -> Result<Self, Error> {
        let now = Timestamp::now();
        let ring = Arc::new(next_ring(evolve_full(wanted.clone(), None, now, &|_| false)?, None, &[], now));
        let state = State {
            wanted,
            members: BTreeMap::new(),
            version: 0,
            pods: BTreeMap::new(),
            ring: ring.clone(),
            takeover: Takeover::default(),
            balancer: Balancer::default(),
            started: Instant::now(),
            last_round: Instant::now(),
        };
        Ok(Self { state: Mutex::new(state), published: watch::Sender::new(ring) })
    }

    pub fn read<T>(&self, read: impl FnOnce(&State) -> T) -> T {
        read(&self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// The operator acts on the change at once.
    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = change(&mut state);
        state.reconcile();
        if !Arc::ptr_eq(&state.ring, &self.published.borrow()) {
            self.published.send_replace(state.ring.clone());
        }
        outcome
    }

    pub async fn keep_time(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICK).await;
            if self.read(State::is_round_due) {
                self.change(State::end_round);
            } else if self.read(State::has_deadlines) {
                self.change(|_| ());
            }
        }
    }
}

impl State {
    /// Gives its UID.
    pub fn add_pod(&mut self, name: &str) -> String {
        let uid = format!("uid-{}", self.pods.len());
        let mut lease = Lease::default();
        lease.metadata.name = Some(member_lease::name(&uid));
        self.pods.insert(uid.clone(), StoredPod { name: name.into(), phase: Phase::Running, lease });
        self.write_report(&uid, &first_report(&self.ring.document.name, &uid, None));
        uid
    }

    pub fn make_lease_again(&mut self, uid: &str) {
        self.write_report(uid, &first_report(&self.ring.document.name, uid, Some(&self.ring)));
    }

    pub fn set_phase(&mut self, uid: &str, phase: Phase) {
        if let Some(pod) = self.pods.get_mut(uid) {
            pod.phase = phase;
        }
    }

    pub fn pod(&self, uid: &str) -> Option<Pod> {
        let StoredPod { name, phase, lease } = self.pods.get(uid)?;
        Some(Pod {
            name: name.clone(),
            uid: uid.into(),
            phase: *phase,
            lease: Some(member_lease::read(lease)),
        })
    }

    pub fn lease(&self, uid: &str) -> Option<Lease> {
        Some(self.pods.get(uid)?.lease.clone())
    }

    /// A compare-and-swap.
    pub fn replace_lease(&mut self, uid: &str, mut lease: Lease) -> Option<Lease> {
        let stored = &mut self.pods.get_mut(uid)?.lease;
        if stored.metadata.resource_version != lease.metadata.resource_version {
            return None;
        }
        self.version += 1;
        lease.metadata.resource_version = Some(self.version.to_string());
        stored.clone_from(&lease);
        Some(lease)
    }

    fn write_report(&mut self, uid: &str, report: &Report) {
        if let Some(mut lease) = self.lease(uid) {
            member_lease::write(&mut lease, report, Timestamp::now());
            self.replace_lease(uid, lease);
        }
    }

    fn is_round_due(&self) -> bool {
        self.ring.round_seconds().is_some_and(|seconds| self.last_round.elapsed().as_secs() >= seconds.into())
    }

    fn end_round(&mut self) {
        for pod in self.pods.values().filter(|pod| pod.phase == Phase::Running) {
            if let Some(report) = member_lease::read_load(&pod.lease) {
                let _ = self.balancer.receive(&self.ring, &pod.name, report);
            }
        }
        self.balancer.round(&self.ring);
        self.last_round = Instant::now();
    }

    fn has_deadlines(&self) -> bool {
        self.wanted.exclusive.as_ref().is_some_and(|exclusive| exclusive.takeover_seconds.is_some())
    }

    /// A ring that cannot be made leaves the last one in place.
    fn reconcile(&mut self) {
        let (now, name) = (Timestamp::now(), &self.ring.document.name);
        let pods: Vec<_> = self.pods.keys().filter_map(|uid| self.pod(uid)).collect();
        let is_revoked = |member: &Member| {
            pods.iter().any(|pod| pod.name == member.name && pod.phase != Phase::Gone && pod.is_revoked(name))
        };
        let mut wanted = self.wanted.clone();
        wanted.handover.clone_from(&self.ring.handover);
        wanted.document.members =
            self.members.values().filter(|member| !is_revoked(member)).cloned().collect();
        if let Ok(planned) = self.balancer.evolve(wanted, Some(&self.ring), now, &|_| false) {
            let next = next_ring(planned, Some(&self.ring), &pods, now);
            if next != *self.ring {
                self.ring = Arc::new(next);
            }
        }
        for (uid, lease) in self.takeover.step(&self.ring, &pods, self.started.elapsed()).0 {
            self.write_report(&uid, &lease.report);
        }
    }
}
