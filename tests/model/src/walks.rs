//! Long runs in which any kind of fault may meet any other. There are too many to explore whole, so seeds choose.

use ringward_handover::operator::Phase;

use crate::api::ConfigMap;
use crate::check::{Scenario, is_deep};
use crate::rings::{Spec, fingerprint};
use crate::scenarios::TWO_SLOTS;
use crate::world::Event::{self, *};
use crate::world::World;

const STEPS: usize = 2_000;
const PODS: &str = "abca";

struct Dice(u64);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        self.0 = fingerprint(&self.0);
        choices[(self.0 % choices.len() as u64) as usize]
    }

    fn one_in(&mut self, count: u64) -> bool {
        self.0 = fingerprint(&self.0);
        self.0.is_multiple_of(count)
    }
}

fn choose_event(dice: &mut Dice, world: &World) -> Option<Event> {
    let (spec, pod) = (world.operators[0].spec, dice.pick(&[0, 1, 2, 3]));
    let member = &world.members[pod];
    let change = [
        Spec { table_size: dice.pick(&[1, 2, 3]), ..spec },
        Spec { hash: dice.pick(&["xxh3", "md5"]), ..spec },
        Spec { takeover: !spec.takeover, ..spec },
        Spec { release_path: !spec.release_path, ..spec },
        Spec { exclusive: !dice.one_in(2), ..spec },
        Spec { exclusive: true, ..spec },
    ];
    let stopping = match member.phase {
        Some(Phase::Terminating) => dice.pick(&[StopApp(pod), Exit(pod)]),
        _ => Terminate(pod),
    };
    let rare =
        [stopping, DeleteLease(pod), Damage(ConfigMap::Edited), Damage(ConfigMap::Missing), FillConfigMap];
    let events = [
        Apply(dice.pick(&change)),
        Start(pod),
        TimeOut(pod),
        RewindWatch(pod),
        FailCall(pod),
        Hangup(pod),
        dice.pick(&[RestartOperator, ChangeLeader]),
        dice.pick(&rare),
    ];
    let members = dice.pick(&["a", "b", "c", "ab", "bc", "abc", ""]);
    let choices = [Tick, Tick, Apply(Spec { members, ..spec }), dice.pick(&events), dice.pick(&events)];
    let event = dice.pick(&choices);
    (member.is_up() || event != Terminate(pod)).then_some(event)
}

#[test]
fn every_kind_of_fault_in_one_run() {
    let seeds = if is_deep() { 10_000 } else { 500 };
    let mut changes_of_owner = 0;
    for seed in 0..seeds {
        let mut dice = Dice(seed);
        let scenario = Scenario::new(Spec { takeover: dice.one_in(2), ..TWO_SLOTS }, PODS, 3);
        let (mut world, mut trace) = (scenario.start.clone(), Vec::new());
        // A pod that is cut off hears nothing and is not heard, until the next is chosen.
        let mut cut_off = None;
        let pace = dice.pick(&[10, 30, 60]);
        for _ in 0..STEPS {
            let mut next = world.clone();
            if dice.one_in(8 * pace) {
                cut_off = dice.pick(&[None, Some(0), Some(1)]);
            }
            if dice.one_in(pace) {
                let Some(event) = choose_event(&mut dice, &world) else { continue };
                let Some(()) = next.suffer(event) else { continue };
                trace.push(format!("{event:?}"));
            } else {
                let mut steps = world.steps();
                steps.retain(|step| cut_off.is_none() || step.delivers_for() != cut_off);
                let step = dice.pick(&steps);
                let Some(()) = next.take(step) else { continue };
                trace.push(format!("{step:?}"));
            }
            changes_of_owner += u64::from(next.owner.map(|it| it.0) != world.owner.map(|it| it.0));
            world = next;
            assert!(world.has_one_owner(), "seed {seed}: two owners after {trace:?}");
            assert!(!world.has_epoch_fallen, "seed {seed}: the epoch fell after {trace:?}");
        }
        assert!(scenario.recovers(&world), "seed {seed}: no progress after {trace:?}");
    }
    println!("{seeds} walks: {changes_of_owner} changes of owner");
    assert!(changes_of_owner > seeds);
}
