//! Explores a scenario with stateright, and checks safety and progress in every state.

use std::collections::HashSet;
use std::sync::Mutex;

use ringward_handover::operator::Phase;
use stateright::{Checker, HasDiscoveries, Model, Property};

use crate::rings::{Spec, fingerprint};
use crate::world::{Event, Step, World};

/// With no more faults, every slot is served within this many ticks.
const RECOVERY_TICKS: u8 = 6;

type Condition = fn(&Scenario, &State) -> bool;

pub fn is_deep() -> bool {
    std::env::var_os("RINGWARD_MODEL_DEEP").is_some()
}

pub struct Scenario {
    pub start: World,
    /// The events of one list happen in its order. The lists interleave in every way.
    events: Vec<Vec<Event>>,
    prompt_pod: Option<usize>,
    reaches: Vec<(&'static str, Condition)>,
    /// The fingerprints of the states from which the cluster is known to recover.
    recovering: Mutex<HashSet<u64>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub world: World,
    /// How many events of each list have happened.
    happened: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Step(Step),
    Event(usize, Event),
}

impl Scenario {
    /// One letter of `pods` for each pod's name. The first `running` of them have come to rest under `spec`.
    pub fn new(spec: Spec, pods: &str, running: usize) -> Self {
        let mut start = World::new(spec, pods);
        for pod in 0..running {
            start.suffer(Event::Start(pod));
            while take_a_fair_step(&mut start) {}
        }
        Self {
            start,
            events: Vec::new(),
            prompt_pod: None,
            reaches: Vec::new(),
            recovering: Mutex::default(),
        }
    }

    pub fn events(mut self, events: &[Event]) -> Self {
        self.events.push(events.to_vec());
        self
    }

    /// Events that only the deep check adds.
    pub fn deep(self, events: &[Event]) -> Self {
        if is_deep() { self.events(events) } else { self }
    }

    /// No message to or from this pod is late. That spares many states, and the pod serves as soon as any could.
    pub fn prompt(self, pod: usize) -> Self {
        Self { prompt_pod: Some(pod), ..self }
    }

    /// Some state must be like this, or the scenario does not test what it is meant to.
    pub fn reaches(mut self, name: &'static str, condition: Condition) -> Self {
        self.reaches.push((name, condition));
        self
    }

    fn explore(self) -> impl Checker<Self> {
        self.checker().finish_when(HasDiscoveries::AnyOf([ONE_OWNER].into())).spawn_bfs().join()
    }

    pub fn finds_two_owners(self) -> bool {
        self.explore().discovery(ONE_OWNER).is_some()
    }

    pub fn check(self) {
        let checker = self.explore();
        for name in [ONE_OWNER, RISING_EPOCHS, PROGRESS] {
            if let Some(path) = checker.discovery(name) {
                let actions: String =
                    path.into_actions().iter().map(|action| format!("  {action:?}\n")).collect();
                panic!("counterexample to \"{name}\":\n{actions}");
            }
        }
        checker.assert_properties();
        let test = std::thread::current();
        println!("{}: {} states", test.name().unwrap_or_default(), checker.unique_state_count());
    }

    /// Whether every slot comes to be served if nothing more goes wrong, and no message is late.
    pub fn recovers(&self, world: &World) -> bool {
        let (mut world, mut path) = (world.clone(), Vec::new());
        let mut recovering = self.recovering.lock().unwrap();
        let deadline = world.now + RECOVERY_TICKS;
        loop {
            let here = fingerprint(&world);
            if recovering.contains(&here) {
                break;
            }
            path.push(here);
            if path.len() > 1000 || world.now > deadline {
                return false;
            }
            if take_a_fair_step(&mut world) {
                continue;
            }
            if serves_every_slot(&world) {
                break;
            }
            let stopping = world.members.iter().position(|member| member.phase == Some(Phase::Terminating));
            world.suffer(stopping.map_or(Event::Tick, Event::Exit));
        }
        recovering.extend(path);
        true
    }
}

/// A former leader has stopped, and no new request comes.
fn take_a_fair_step(world: &mut World) -> bool {
    let is_taken = take_first_step(world, |step| {
        !matches!(step, Step::Admit(_) | Step::Publish(1) | Step::CreateLease(1, _) | Step::TakeOver(1, _))
    });
    world.forget_old_rings();
    is_taken
}

/// Takes the first step that is allowed and possible, if there is one.
fn take_first_step(world: &mut World, is_allowed: impl Fn(&Step) -> bool) -> bool {
    let mut steps = world.steps();
    steps.retain(is_allowed);
    // A sidecar that finds no Lease asks again and again, so it must not go first.
    steps.sort_by_key(|step| matches!(step, Step::ServeRequest(pod) if world.api.leases[*pod].is_none()));
    let next = steps.into_iter().find_map(|step| {
        let mut next = world.clone();
        next.take(step).map(|()| next)
    });
    next.map(|next| *world = next).is_some()
}

fn serves_every_slot(world: &World) -> bool {
    let spec = world.operators[0].spec;
    let up = || world.members.iter().filter(|member| member.is_up());
    if !spec.exclusive {
        return up().all(|member| member.would_admit(None, world.now).is_some());
    }
    let is_served = |slot| up().any(|member| member.would_admit(Some(slot), world.now).is_some());
    !up().any(|member| spec.members.contains(member.name)) || (0..spec.table_size).all(is_served)
}

const ONE_OWNER: &str = "one app at most works on the key";
const RISING_EPOCHS: &str = "each later owner has a higher epoch";
const PROGRESS: &str = "every slot is served once faults stop";

impl Model for Scenario {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State { world: self.start.clone(), happened: vec![0; self.events.len()] }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        actions.extend(state.world.steps().into_iter().map(Action::Step));
        for (list, events) in self.events.iter().enumerate() {
            actions.extend(
                events.get(usize::from(state.happened[list])).map(|event| Action::Event(list, *event)),
            );
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        match action {
            Action::Step(step) => next.world.take(step)?,
            Action::Event(list, event) => {
                next.happened[list] += 1;
                next.world.suffer(event)?;
            }
        }
        while self.prompt_pod.is_some()
            && take_first_step(&mut next.world, |step| step.delivers_for() == self.prompt_pod)
        {}
        let mut to_come =
            self.events.iter().zip(&next.happened).flat_map(|(events, count)| &events[usize::from(*count)..]);
        if !to_come.any(Event::needs_old_rings) {
            next.world.forget_old_rings();
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = vec![
            Property::always(ONE_OWNER, |_, state: &State| state.world.has_one_owner()),
            Property::always(RISING_EPOCHS, |_, state: &State| !state.world.has_epoch_fallen),
            Property::always(PROGRESS, |scenario: &Self, state: &State| scenario.recovers(&state.world)),
            Property::sometimes("every event has happened", |scenario: &Self, state: &State| {
                scenario
                    .events
                    .iter()
                    .map(Vec::len)
                    .eq(state.happened.iter().map(|count| usize::from(*count)))
            }),
            Property::sometimes("the first pod works on the key", |_, state: &State| {
                state.world.members[0].work.is_some()
            }),
            Property::sometimes("another pod works on the key, under the promise", |_, state: &State| {
                state.world.is_promised && state.world.members[1..].iter().any(|member| member.work.is_some())
            }),
        ];
        properties.extend(self.reaches.iter().map(|(name, condition)| Property::sometimes(name, *condition)));
        properties
    }
}
