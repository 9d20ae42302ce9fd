//! Two replicas, the pods and the API server. A replica takes a step only when a worker would.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::api::ObjectMeta;
use ringward_kube::seal::Sealed;
use ringward_ring::balance::Ignored;
use ringward_ring::{Algorithm, Document, Member};

use super::api_server::ApiServer;
use crate::api_error::ApiError;
use crate::hashring::{HashRingSpec, ServiceRef};
use crate::member_objects::{CachedPod, LivePod, MemberLease};
use crate::objects::{Ring, RingConfigMap, is_labelled};
use crate::planner::{Endpoint, Pod, Workload};
use crate::problem::Problem;
use crate::reconcile::{
    Answer, Call, Cluster, Event, Input, Now, Observation, Reconciler, Request, Stored, StoredAccess, Watches,
};

pub const HOLD_SECONDS: u64 = 30;
const LATENCY: Duration = Duration::from_millis(5);

/// What happens to each write of the ConfigMap.
#[derive(Clone, Debug)]
pub enum Fault {
    /// It takes this many seconds.
    Slow(u64),
    Fails(ApiError),
    /// It is stored, but the answer is an error.
    LosesAnswer,
}

/// What the operator watches but does not write.
#[derive(Default)]
pub struct Inputs {
    pub observation: Observation,
    /// Why the Service cannot be observed.
    pub service_problem: Option<Problem>,
    /// The UIDs of the other HashRings.
    pub other_rings: Vec<String>,
    /// The UID of the latest pod of each name.
    pub uids: HashMap<String, String>,
    pub leases: Vec<Arc<MemberLease>>,
}

impl Cluster for Inputs {
    fn observe(&self, _: &ServiceRef, _: &[Member], _: Timestamp) -> Result<Observation, Problem> {
        self.service_problem.clone().map_or_else(|| Ok(self.observation.clone()), Err)
    }

    fn pods(&self, names: &BTreeSet<&str>) -> Vec<CachedPod> {
        let cached = |name: &&str| {
            let (pod, uid) = (self.observation.observed.pods.get(*name)?, self.uids.get(*name)?);
            let lease = self.leases.iter().find(|lease| lease.pod_uid() == Some(uid)).cloned();
            Some(CachedPod { name: (*name).into(), uid: uid.clone(), terminating: pod.terminating, lease })
        };
        names.iter().filter_map(cached).collect()
    }

    fn has_hash_ring(&self, uid: &str) -> bool {
        self.other_rings.iter().any(|other| other == uid)
    }
}

struct Replica {
    /// Tells its requests from those of the process that it replaced.
    process: u64,
    reconciler: Reconciler,
    newest: Option<(Sealed, Instant)>,
    changes: usize,
    answers: Vec<Answer>,
    wake_at: Option<Instant>,
}

struct Sent {
    process: u64,
    arrives_at: Instant,
    request: Request,
    fault: Option<Fault>,
}

pub struct World {
    pub now: Now,
    pub api: ApiServer,
    pub inputs: Inputs,
    pub watches: Watches,
    pub fault: Option<Fault>,
    /// The answer to every write of a Lease, if they fail.
    pub lease_error: Option<ApiError>,
    /// The cache hears of no change to a Lease.
    pub lease_watch_hangs: bool,
    /// See [`Stored::restored`].
    pub restored: Option<RingConfigMap>,
    pub events: Vec<Event>,
    /// Every ring that an operator stored, and when.
    pub published: Vec<(Instant, Document)>,
    /// When each request was sent, and whether it was for the ConfigMap.
    pub requests: Vec<(Instant, bool)>,
    /// What the metrics say.
    pub lagging: bool,
    pub ignored_reports: Vec<Ignored>,
    pub rebalanced_slots: u64,
    /// The leader, then the standby.
    replicas: Vec<Replica>,
    under_way: Vec<Sent>,
    processes: u64,
}

impl World {
    /// A `slots` ring that has yet to be published, with these pods.
    pub fn new(pods: &[&str]) -> Self {
        let now = Now { wall: Timestamp::from_second(1_800_000_000).unwrap(), steady: Instant::now() };
        let mut spec = HashRingSpec::new("cache");
        (spec.settings.algorithm, spec.settings.table_size) = (Some(Algorithm::Slots), Some(251));
        let meta = ObjectMeta {
            namespace: Some("shop".into()),
            name: Some("cache".into()),
            generation: Some(1),
            ..ObjectMeta::default()
        };
        let ring = Ring::new(meta, Ok(spec), None);
        let mut world = Self {
            now,
            api: ApiServer::new(ring),
            inputs: Inputs::default(),
            watches: Watches { listed: true, ..Watches::default() },
            fault: None,
            lease_error: None,
            lease_watch_hangs: false,
            restored: None,
            events: Vec::new(),
            published: Vec::new(),
            requests: Vec::new(),
            lagging: false,
            ignored_reports: Vec::new(),
            rebalanced_slots: 0,
            replicas: Vec::new(),
            under_way: Vec::new(),
            processes: 0,
        };
        world.recreate_hash_ring("first");
        pods.iter().for_each(|pod| world.start(pod));
        world
    }

    /// Published, with a table that a fresh start would not make.
    pub fn settled(pods: &[&str]) -> Self {
        let mut world = Self::new(&[]);
        for pod in pods.iter().rev() {
            world.start(pod);
            world.run(3);
        }
        world.events.clear();
        world
    }

    /// A HashRing with a new UID and no status. The objects of the last one stay.
    pub fn recreate_hash_ring(&mut self, uid: &str) {
        let ring = &mut self.api.ring;
        (ring.uid, ring.created, ring.status) = (uid.into(), Some(self.now.wall), Default::default());
        self.restart_all();
    }

    pub fn change_spec(&mut self, change: impl FnOnce(&mut HashRingSpec)) {
        let ring = &mut self.api.ring;
        change(Arc::make_mut(ring.spec.as_mut().unwrap()));
        ring.generation = ring.generation.map(|generation| generation + 1);
        self.observe();
    }

    /// A ready pod: of a StatefulSet if its name starts with `cache-`, else of a Deployment.
    pub fn start(&mut self, name: &str) {
        let stateful = name.starts_with("cache-");
        let workload = if stateful { Workload::StatefulSet("cache".into()) } else { Workload::Generated };
        let observed = &mut self.observe().observed;
        observed.endpoints.push(Endpoint::new(name, format!("{name}.test:80")));
        observed.pods.insert(name.into(), Pod::of(workload));
        self.api.version += 1;
        let uid = format!("{name}-uid-{}", self.api.version);
        let pod = LivePod {
            service_account: "cache".into(),
            app_port: Some(8080),
            sidecar_port: 80,
            stops_with_app: false,
        };
        self.api.pods.insert(uid.clone(), pod);
        self.inputs.uids.insert(name.into(), uid);
    }

    pub fn delete(&mut self, name: &str) {
        let observed = &mut self.observe().observed;
        observed.endpoints.retain(|endpoint| endpoint.name != name);
        observed.pods.remove(name);
        self.api.pods.retain(|uid, _| Some(uid) != self.inputs.uids.get(name));
    }

    /// For a change that the replicas are told of.
    pub fn observe(&mut self) -> &mut Observation {
        self.replicas.iter_mut().for_each(|replica| replica.changes += 1);
        &mut self.inputs.observation
    }

    /// What the old process has sent still arrives.
    pub fn restart_leader(&mut self) {
        self.replicas[0] = self.new_replica();
    }

    pub fn restart_all(&mut self) {
        self.replicas = vec![self.new_replica(), self.new_replica()];
    }

    /// What the old leader has sent still arrives.
    pub fn change_leader(&mut self) {
        self.replicas.reverse();
    }

    pub fn is_idle(&self) -> bool {
        self.under_way.is_empty()
    }

    pub fn ring(&self) -> Document {
        self.api.document().unwrap()
    }

    /// The members' names, each held one in brackets.
    pub fn members(&self) -> String {
        let show = |it: &Member| if it.is_ready() { it.name.clone() } else { format!("({})", it.name) };
        self.ring().members.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    /// The reason and message of the `Ready` condition.
    pub fn ready(&self) -> (&str, &str) {
        let ready = self.api.ring.status.ready().unwrap();
        assert_eq!(ready.status == "True", ready.reason == "Published");
        (&ready.reason, &ready.message)
    }

    pub fn event_count(&self, reason: &str) -> usize {
        self.events.iter().filter(|event| event.reason == reason).count()
    }

    /// Tells the replicas of all that the test has changed, and lets this many seconds pass.
    pub fn run(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
    }

    pub fn run_for(&mut self, time: Duration) {
        let end = self.now.steady + time;
        self.wake_all();
        for _ in 0..100_000 {
            let wakes = self.replicas.iter().filter_map(|replica| replica.wake_at);
            let next = wakes.chain(self.under_way.iter().map(|sent| sent.arrives_at)).min();
            let next = next.filter(|next| *next <= end);
            let steady = next.unwrap_or(end);
            self.now = Now { wall: self.now.wall + (steady - self.now.steady), steady };
            if next.is_none() {
                return;
            }
            let arrived: Vec<_> = self.under_way.extract_if(.., |sent| sent.arrives_at <= steady).collect();
            arrived.into_iter().for_each(|sent| self.serve(sent));
            for index in 0..self.replicas.len() {
                if self.replicas[index].wake_at.is_some_and(|at| at <= steady) {
                    self.step(index);
                }
            }
        }
        panic!("the reconciler never rests");
    }

    fn wake_all(&mut self) {
        self.replicas.iter_mut().for_each(|replica| replica.wake_at = Some(self.now.steady));
    }

    fn new_replica(&mut self) -> Replica {
        self.processes += 1;
        let (process, reconciler) = (self.processes, Reconciler::new(&self.api.ring, self.processes));
        Replica { process, reconciler, newest: None, changes: 0, answers: Vec::new(), wake_at: None }
    }

    fn serve(&mut self, Sent { process, request, fault, .. }: Sent) {
        let before = self.api.config_map.as_ref().map(|map| map.data.clone());
        let answer = match fault {
            Some(Fault::Fails(error)) => Answer::ConfigMap(Err(error)),
            Some(Fault::LosesAnswer) => {
                self.api.serve(request);
                Answer::ConfigMap(Err(ApiError::NoAnswer("connection reset".into())))
            }
            _ => match (&request, &self.lease_error) {
                (Request::Lease(call @ Call::Save(_)), Some(error)) => {
                    Answer::Lease(call.name().into(), Err(error.clone()))
                }
                _ => self.api.serve(request),
            },
        };
        if self.api.config_map.as_ref().is_some_and(|map| Some(&map.data) != before.as_ref()) {
            self.published.push((self.now.steady, self.ring()));
        }
        if let Some(sender) = self.replicas.iter_mut().find(|replica| replica.process == process) {
            sender.answers.push(answer);
        }
        self.wake_all();
    }

    fn step(&mut self, index: usize) {
        if !self.lease_watch_hangs {
            self.inputs.leases = self.api.labelled_leases();
        }
        let (now, api, replica) = (self.now, &self.api, &mut self.replicas[index]);
        let config_map =
            api.config_map.clone().filter(|it| is_labelled(&it.metadata)).map(RingConfigMap::from);
        if let Some(sealed) = config_map.as_ref().and_then(|map| map.sealed.as_ref())
            && sealed.ring_uid == api.ring.uid
            && replica.newest.as_ref().is_none_or(|(known, _)| sealed.supersedes(known))
        {
            replica.newest = Some((sealed.clone(), now.steady));
        }
        let access = |role: &Option<Role>, binding: &Option<RoleBinding>| StoredAccess {
            role: role.clone().filter(|it| is_labelled(&it.metadata)).map(Arc::new),
            binding: binding.clone().filter(|it| is_labelled(&it.metadata)).map(Arc::new),
        };
        let stored = Stored {
            ring: api.ring.clone(),
            config_map,
            readers: access(&api.role, &api.binding),
            members: access(&api.member_role, &api.member_binding),
            leases: self.inputs.leases.clone(),
            newest: replica.newest.clone(),
            restored: self.restored.clone(),
        };
        let input = Input {
            now,
            lead_confirmed_at: (index == 0).then_some(now.steady),
            stored,
            watches: self.watches.clone(),
            changes: std::mem::take(&mut replica.changes),
            answers: std::mem::take(&mut replica.answers),
        };
        let output = replica.reconciler.step(&input, &self.inputs);
        assert!(index == 0 || output.requests.is_empty(), "a standby sends nothing");
        replica.wake_at = output.wake_in.map(|wait| now.steady + wait);
        self.events.extend(output.events);
        self.ignored_reports.extend(output.counts.ignored_reports);
        self.rebalanced_slots += output.counts.rebalanced_slots;
        self.lagging = output.report.map_or(self.lagging, |report| report.lagging);
        for request in output.requests {
            self.requests.push((now.steady, matches!(request, Request::ConfigMap(_))));
            let fault = self.fault.clone().filter(|_| matches!(request, Request::ConfigMap(Call::Save(_))));
            let takes =
                if let Some(Fault::Slow(seconds)) = fault { Duration::from_secs(seconds) } else { LATENCY };
            self.under_way.push(Sent {
                process: replica.process,
                arrives_at: now.steady + takes,
                request,
                fault,
            });
        }
    }
}
