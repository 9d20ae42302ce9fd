//! A HashRing and a Service that disagree, for a moment or for good.

use super::world::World;
use crate::problem::Problem;
use crate::reconcile::Severity;

fn not_found() -> Problem {
    Problem::ServiceNotFound("cache".into())
}

fn pending() -> Problem {
    Problem::EndpointsPending("cache".into())
}

fn disagreements() -> [Problem; 6] {
    let text = || "cache".to_owned();
    [
        not_found(),
        pending(),
        Problem::ServiceHasNoEndpoints(text()),
        Problem::NoTcpPort(text()),
        Problem::PortNotFound { service: text(), wanted: text(), offered: text() },
        Problem::PortAmbiguous { service: text(), offered: text() },
    ]
}

fn run_with(world: &mut World, problem: Option<Problem>, seconds: u64) {
    world.observe();
    world.inputs.service_problem = problem;
    world.run(seconds);
}

fn warnings(world: &World) -> Vec<&str> {
    let warnings = world.events.iter().filter(|event| event.severity == Severity::Warning);
    warnings.map(|event| event.reason.as_str()).collect()
}

#[test]
fn a_service_that_follows_within_moments_shows_in_the_status_and_raises_no_warning() {
    for problem in disagreements() {
        for mut world in [World::new(&["cache-0"]), World::settled(&["cache-0"])] {
            run_with(&mut world, Some(problem.clone()), 2);
            assert_eq!(world.ready().0, problem.reason());
            world.run(7);
            run_with(&mut world, None, 60);
            assert_eq!((world.ready().0, warnings(&world)), ("Published", vec![]), "{problem}");
        }
    }
}

#[test]
fn a_disagreement_that_lasts_raises_one_warning_each_time() {
    for problem in disagreements() {
        let mut world = World::settled(&["cache-0"]);
        for times in 1..=2 {
            run_with(&mut world, Some(problem.clone()), 600);
            assert_eq!(warnings(&world), vec![problem.reason(); times]);
            run_with(&mut world, None, 5);
            assert_eq!(world.event_count("Published"), times, "the recovery is announced too");
        }
    }
}

#[test]
fn a_new_ring_with_no_service_is_warned_of_after_ten_seconds() {
    let mut world = World::new(&[]);
    run_with(&mut world, Some(not_found()), 9);
    assert!(warnings(&world).is_empty());
    world.run(2);
    assert_eq!(warnings(&world), ["ServiceNotFound"]);
}

#[test]
fn each_stage_of_a_slow_apply_has_its_own_grace() {
    let mut world = World::settled(&["cache-0"]);
    run_with(&mut world, Some(not_found()), 8);
    run_with(&mut world, Some(pending()), 8);
    run_with(&mut world, None, 60);
    assert_eq!(world.events, []);
}

#[test]
fn a_change_of_leader_during_the_grace_loses_no_warning() {
    for change in [World::change_leader, World::restart_all] {
        let mut world = World::new(&[]);
        run_with(&mut world, Some(not_found()), 5);
        change(&mut world);
        world.run(600);
        assert_eq!(warnings(&world), ["ServiceNotFound"]);
    }
}

#[test]
fn a_ring_that_loses_its_members_with_its_old_service_is_warned_of() {
    let mut world = World::settled(&["cache-0"]);
    run_with(&mut world, Some(not_found()), 2);
    world.delete("cache-0");
    run_with(&mut world, None, 3);
    assert_eq!(warnings(&world), ["NoReadyMembers"]);
}
