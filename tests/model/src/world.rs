//! The state of the whole cluster, and every step that it can take.

use std::sync::Arc;

use ringward_handover::operator::{Phase, Pod, first_report};
use ringward_handover::sidecar::{LeaseRequest, Order};
use ringward_handover::{Claim, Lease};

use crate::api::{Api, ConfigMap};
use crate::member::{Exchange, Member};
use crate::operator::Operator;
use crate::rings::{RING, Spec};

/// What is done to the cluster. A scenario lists these, and each happens once. A number is a pod's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Tick,
    Apply(Spec),
    /// Makes the pod, or restarts its sidecar.
    Start(usize),
    /// The same, but the first ring that the sidecar gets may be any.
    StartStale(usize),
    Terminate(usize),
    StopApp(usize),
    Exit(usize),
    /// The sidecar gives up on its request to the API server, which may have arrived, or may yet.
    TimeOut(usize),
    /// The watch reconnects to an API server that is behind.
    RewindWatch(usize),
    FailCall(usize),
    /// The router cuts the request for a reason of its own.
    Hangup(usize),
    DeleteLease(usize),
    Damage(ConfigMap),
    /// Somebody puts back a copy of this ring, seal and all. The scenario starts with ring 0.
    PutBack(usize),
    FillConfigMap,
    /// The operator forgets everything.
    RestartOperator,
    /// Another operator leads. The old one hears nothing more, and goes on writing.
    ChangeLeader,
}

impl Event {
    pub fn needs_old_rings(&self) -> bool {
        matches!(self, Self::StartStale(_) | Self::RewindWatch(_) | Self::PutBack(_))
    }
}

/// What the cluster does by itself, as often as it can. The first number is a pod's, or an operator's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    TakeRing(usize, usize),
    ServeRequest(usize),
    TakeAnswer(usize),
    LandStrayWrite(usize, usize),
    AnswerCall(usize),
    Admit(usize),
    Finish(usize),
    Cut(usize),
    /// The leader's caches catch up with a pod and its Lease.
    Observe(usize),
    Publish(usize),
    CreateLease(usize, usize),
    TakeOver(usize, usize),
}

impl Step {
    /// The pod whose message it delivers.
    pub fn delivers_for(self) -> Option<usize> {
        match self {
            Self::TakeRing(pod, _)
            | Self::ServeRequest(pod)
            | Self::TakeAnswer(pod)
            | Self::AnswerCall(pod)
            | Self::Observe(pod)
            | Self::CreateLease(0, pod) => Some(pod),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct World {
    pub now: u8,
    pub api: Arc<Api>,
    pub members: Vec<Arc<Member>>,
    /// The leader first.
    pub operators: Vec<Arc<Operator>>,
    /// Since `exclusive` was turned on, every pod has claimed its Lease and has released what it was told to.
    pub is_promised: bool,
    /// Some Lease has been written with `takeoverSeconds`.
    leases_can_run_out: bool,
    /// The last pod that would have admitted the key, and its epoch.
    pub owner: Option<(usize, u64)>,
    pub has_epoch_fallen: bool,
}

impl World {
    /// One letter of `pods` for each pod's name. None has been made.
    pub fn new(spec: Spec, pods: &str) -> Self {
        let api = Api::new(pods.len());
        Self {
            now: 0,
            operators: vec![Operator::new(spec, &api, vec![None; pods.len()]).into()],
            api: api.into(),
            members: pods.chars().enumerate().map(|(index, name)| Member::new(name, index).into()).collect(),
            is_promised: spec.exclusive,
            leases_can_run_out: false,
            owner: None,
            has_epoch_fallen: false,
        }
    }

    fn member(&mut self, pod: usize) -> &mut Member {
        Arc::make_mut(&mut self.members[pod])
    }

    fn operator(&mut self, index: usize) -> &mut Operator {
        Arc::make_mut(&mut self.operators[index])
    }

    fn api(&mut self) -> &mut Api {
        Arc::make_mut(&mut self.api)
    }

    pub fn has_one_owner(&self) -> bool {
        !self.is_promised || self.members.iter().filter(|member| member.work.is_some()).count() <= 1
    }

    pub fn claim(&self, pod: usize) -> Option<&Claim> {
        self.api.leases[pod].as_ref().map(|lease| &lease.report.claim)
    }

    fn live_pod(&self, pod: usize) -> Option<Pod> {
        let Member { name, uid, phase, .. } = &*self.members[pod];
        Some(Pod {
            name: name.to_string(),
            uid: uid.clone(),
            phase: (*phase)?,
            lease: self.api.leases[pod].clone(),
        })
    }

    fn live_pods(&self) -> Vec<Option<Pod>> {
        (0..self.members.len()).map(|pod| self.live_pod(pod)).collect()
    }

    /// Versions are only compared, so one that nobody holds is as good as new, and keeps the states few.
    fn unused_version(&self, pod: usize) -> String {
        let member = &self.members[pod];
        let under_way = match &member.exchange {
            Some(Exchange::Sent(LeaseRequest::Write(lease)) | Exchange::Answered(Some(lease))) => Some(lease),
            _ => None,
        };
        let cached = self.operators.iter().filter_map(|operator| operator.pods[pod].as_ref()?.lease.as_ref());
        let leases = cached.chain(&self.api.leases[pod]).chain(&member.stray_writes).chain(under_way);
        let used: Vec<_> = leases.map(|lease| &lease.version).chain(&member.known_version).collect();
        ('a'..).map(String::from).find(|version| !used.contains(&version)).unwrap()
    }

    fn write_lease(&mut self, pod: usize, lease: Lease) -> Option<Lease> {
        self.leases_can_run_out |= lease.report.takeover_seconds.is_some();
        let version = self.unused_version(pod);
        self.api().replace_lease(pod, lease, version)
    }

    /// The steps that may be possible now.
    pub fn steps(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        for (pod, member) in self.members.iter().enumerate() {
            steps.extend((0..member.stray_writes.len()).map(|index| Step::LandStrayWrite(pod, index)));
            if member.is_up() {
                steps.extend(
                    (member.watch..self.api.rings.len()).rev().map(|index| Step::TakeRing(pod, index)),
                );
            }
            steps.extend(member.exchange.as_ref().map(|exchange| match exchange {
                Exchange::Sent(_) => Step::ServeRequest(pod),
                Exchange::Answered(_) => Step::TakeAnswer(pod),
            }));
            steps.extend(member.calls.first().map(|_| Step::AnswerCall(pod)));
            match member.order(self.now) {
                Some(Order::Continue) => steps.push(Step::Finish(pod)),
                Some(Order::EndStream | Order::Cut) => steps.extend([Step::Finish(pod), Step::Cut(pod)]),
                None if member.work.is_none() && member.is_up() => steps.push(Step::Admit(pod)),
                None => {}
            }
            if self.operators[0].pods[pod] != self.live_pod(pod) {
                steps.push(Step::Observe(pod));
            }
        }
        for (index, operator) in self.operators.iter().enumerate() {
            steps.push(Step::Publish(index));
            for pod in (0..self.members.len()).filter(|pod| operator.pods[*pod].is_some()) {
                match self.api.leases[pod] {
                    None if operator.spec.exclusive => steps.push(Step::CreateLease(index, pod)),
                    Some(_) if self.leases_can_run_out => steps.push(Step::TakeOver(index, pod)),
                    _ => {}
                }
            }
        }
        steps
    }

    /// `None` if the step is not possible, and then the state is not to be used.
    pub fn take(&mut self, step: Step) -> Option<()> {
        let (now, leases_can_run_out) = (self.now, self.leases_can_run_out);
        match step {
            Step::TakeRing(pod, index) => self.deliver_ring(pod, index),
            Step::ServeRequest(pod) => {
                let Some(Exchange::Sent(request)) = self.members[pod].exchange.clone() else { return None };
                let answer = match request {
                    LeaseRequest::Read => self.api.leases[pod].clone(),
                    LeaseRequest::Write(lease) => self.write_lease(pod, lease),
                };
                self.member(pod).exchange = Some(Exchange::Answered(answer));
            }
            Step::TakeAnswer(pod) => {
                let Exchange::Answered(lease) = self.member(pod).exchange.take()? else { return None };
                self.member(pod).lease_answered(lease, now);
            }
            Step::LandStrayWrite(pod, index) => {
                let lease = self.member(pod).stray_writes.remove(index);
                self.write_lease(pod, lease);
            }
            Step::AnswerCall(pod) => self.member(pod).call_answered(true, now),
            Step::Admit(pod) => self.member(pod).admit(now)?,
            Step::Finish(pod) => self.member(pod).finish(now),
            Step::Cut(pod) => self.member(pod).cut(now, leases_can_run_out),
            Step::Observe(pod) => {
                self.operator(0).pods[pod] = self.live_pod(pod);
                self.operator(0).watch_for_silence(now);
            }
            Step::Publish(index) => {
                let api = self.api.clone();
                if index == 0 {
                    self.operator(0).catch_up(&api);
                }
                if self.operators[index].needs_live_leases(&api) {
                    self.operator(index).pods = self.live_pods();
                }
                let operator = Arc::make_mut(&mut self.operators[index]);
                operator.publish(Arc::make_mut(&mut self.api))?;
                operator.watch_for_silence(now);
            }
            Step::CreateLease(index, pod) => {
                let published = self.operators[index].published.as_ref().map(|ring| &*ring.full);
                let report = first_report(RING, &self.members[pod].uid, published);
                self.api().leases[pod] = Some(Lease { version: self.unused_version(pod), report });
            }
            Step::TakeOver(index, pod) => {
                let writes = self.operator(index).watch_for_silence(now);
                let (_, lease) = writes.into_iter().find(|(other, _)| *other == pod)?;
                self.write_lease(pod, lease)?;
            }
        }
        self.take_stock();
        Some(())
    }

    /// `None` if the event cannot happen now, and then the state is not to be used.
    pub fn suffer(&mut self, event: Event) -> Option<()> {
        let (now, leases_can_run_out) = (self.now, self.leases_can_run_out);
        match event {
            Event::Tick => {
                self.now += 1;
                for member in self.members.iter_mut().filter(|member| member.is_up()).map(Arc::make_mut) {
                    member.begin_tick(now + 1);
                    // The router asks for its orders when the sidecar wakes, and obeys within the tick.
                    if member.order(now + 1) == Some(Order::Cut) {
                        member.cut(now + 1, leases_can_run_out);
                    }
                }
            }
            Event::Apply(spec) => self.operator(0).spec = spec,
            Event::Start(pod) | Event::StartStale(pod) => {
                (self.members[pod].phase != Some(Phase::Gone)).then_some(())?;
                let published = self.api.rings.len();
                self.member(pod).start(now);
                self.member(pod).watch = published;
                if event == Event::StartStale(pod) {
                    self.member(pod).watch = 0;
                } else if self.api.sealed().is_some() {
                    self.deliver_ring(pod, published - 1);
                }
            }
            Event::Terminate(pod) => self.member(pod).phase = Some(Phase::Terminating),
            Event::StopApp(pod) => self.member(pod).stop_app(now),
            Event::Exit(pod) => self.member(pod).exit(),
            Event::TimeOut(pod) => {
                self.members[pod].exchange.as_ref()?;
                self.member(pod).abandon_exchange();
                self.member(pod).lease_answered(None, now);
            }
            Event::RewindWatch(pod) => self.member(pod).watch = 0,
            Event::FailCall(pod) => {
                self.members[pod].calls.first()?;
                self.member(pod).call_answered(false, now);
            }
            Event::Hangup(pod) => {
                self.members[pod].order(now)?;
                self.member(pod).cut(now, leases_can_run_out);
            }
            Event::DeleteLease(pod) => drop(self.api().leases[pod].take()?),
            Event::Damage(config_map) => self.api().config_map = config_map,
            Event::PutBack(index) => {
                let old = self.api.rings.get(index)?.clone();
                (self.api.sealed()? != &old).then(|| self.api().rings.push(old))?;
            }
            Event::FillConfigMap => self.api().is_config_map_full = true,
            Event::RestartOperator | Event::ChangeLeader => {
                let mut leader = Operator::new(self.operators[0].spec, &self.api, self.live_pods());
                leader.watch_for_silence(now);
                self.operators.insert(0, leader.into());
                self.operators.truncate(if event == Event::ChangeLeader { 2 } else { 1 });
            }
        }
        self.take_stock();
        Some(())
    }

    fn deliver_ring(&mut self, pod: usize, index: usize) {
        let (ring, now) = (self.api.rings[index].clone(), self.now);
        self.member(pod).watch = index + 1;
        self.member(pod).take_ring(&ring, now);
    }

    /// Keeps the records that the properties are about.
    fn take_stock(&mut self) {
        if let Some(ring) = self.api.rings.last() {
            let has_claimed =
                |pod: usize| !self.members[pod].is_up() || matches!(self.claim(pod), Some(Claim::Sidecar(_)));
            self.is_promised = ring.full.exclusive.is_some()
                && (self.is_promised || !ring.marks_everything() && (0..self.members.len()).all(has_claimed));
        }
        for (pod, member) in self.members.iter().enumerate() {
            if let Some((_, epoch)) = member.would_admit_key(self.now).and_then(|ticket| ticket.held) {
                let last = self.owner.replace((pod, epoch));
                self.has_epoch_fallen |=
                    last.is_some_and(|(owner, last)| epoch < last || epoch == last && owner != pod);
            }
        }
    }

    /// Forgets the rings that no watch will deliver. They would keep equal states apart.
    pub fn forget_old_rings(&mut self) {
        let watches = self.members.iter().filter(|member| member.is_up()).map(|member| member.watch);
        let old = watches.fold(self.api.rings.len().saturating_sub(1), usize::min);
        if old > 0 {
            self.api().rings.drain(..old);
            for member in self.members.iter_mut().filter(|member| member.is_up()) {
                Arc::make_mut(member).watch -= old;
            }
        }
    }
}
