//! What holds after any sequence of events.

use std::collections::HashSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringward_ring::{Algorithm, Ring};

use crate::world::World;

const PODS: [&str; 8] = ["cache-0", "cache-1", "cache-2", "cache-3", "web-a", "web-b", "web-c", "web-d"];
const HOLD_SECONDS: u32 = 4;

#[derive(Clone, Debug)]
enum Event {
    Start,
    FlipReadiness,
    Terminate,
    Delete,
    ListTwice,
    TakeAnAddress,
    Weigh(u32),
    Scale(u32),
    Wait(u8),
    RestartOperator,
}

fn histories() -> impl Strategy<Value = (Algorithm, Vec<(&'static str, Event)>)> {
    let event = prop_oneof![
        5 => Just(Event::Start),
        2 => Just(Event::FlipReadiness),
        1 => Just(Event::Terminate),
        1 => Just(Event::Delete),
        1 => Just(Event::ListTwice),
        1 => Just(Event::TakeAnAddress),
        1 => (0..4_u32).prop_map(Event::Weigh),
        1 => (0..5_u32).prop_map(Event::Scale),
        3 => (1..4_u8).prop_map(Event::Wait),
        1 => Just(Event::RestartOperator),
    ];
    let algorithms = vec![Algorithm::Ring, Algorithm::Slots, Algorithm::Maglev, Algorithm::Ketama];
    let events = prop::collection::vec((prop::sample::select(&PODS[..]), event), 1..60);
    (prop::sample::select(algorithms), events)
}

fn small_world(algorithm: Algorithm) -> World {
    let mut world = World::new(algorithm);
    world.spec.settings.table_size = Some(251);
    world.spec.settings.virtual_nodes = Some(8);
    world.spec.hold_seconds = Some(HOLD_SECONDS);
    world.spec.settle_seconds = Some(2);
    world
}

fn apply(world: &mut World, pod: &str, event: &Event) {
    match (event, world.observed.pods.contains_key(pod)) {
        (Event::Start, false) => world.start(pod),
        (Event::FlipReadiness, true) => world.endpoint(pod).serving ^= true,
        (Event::Terminate, true) => world.terminate(pod),
        (Event::Delete, true) => world.delete(pod),
        (Event::ListTwice, true) => {
            let copy = world.endpoint(pod).clone();
            world.observed.endpoints.push(copy);
        }
        (Event::TakeAnAddress, true) => {
            world.endpoint(pod).address = world.observed.endpoints[0].address.clone()
        }
        (Event::Weigh(weight), true) => world.pod(pod).weight = Some(weight.to_string()),
        (Event::Scale(size), _) => drop(world.observed.stateful_sets.insert("cache".into(), 0..*size)),
        (Event::Wait(seconds), _) => world.now = world.in_seconds((*seconds).into()),
        (Event::RestartOperator, _) => world.restart_operator(),
        _ => {}
    }
}

fn live_addresses(world: &World) -> HashSet<String> {
    let live = world.observed.endpoints.iter().filter(|endpoint| endpoint.serving && !endpoint.terminating);
    live.map(|endpoint| endpoint.address.clone()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn only_live_addresses_are_dialled_and_each_for_one_member((algorithm, events) in histories()) {
        let mut world = small_world(algorithm);
        for (pod, event) in &events {
            apply(&mut world, pod, event);
            let document = world.plan().document;
            let mut live = live_addresses(&world);
            let anybody_serves = !live.is_empty();
            for member in &document.members {
                match member.hold_until {
                    None => prop_assert!(member.is_ready() && live.remove(&member.address)),
                    Some(until) => prop_assert!(
                        !member.is_ready() && world.now < until && until <= world.in_seconds(HOLD_SECONDS.into())
                    ),
                }
            }
            prop_assert_eq!(document.members.iter().any(|member| member.is_ready()), anybody_serves);
            prop_assert!(Ring::new(document).is_ok());
        }
    }

    #[test]
    fn the_order_of_endpoints_never_matters((algorithm, events) in histories()) {
        let mut world = small_world(algorithm);
        for (pod, event) in &events {
            apply(&mut world, pod, event);
            let mut reversed = world.clone();
            reversed.observed.endpoints.reverse();
            prop_assert_eq!(world.plan().document, reversed.plan().document);
        }
    }

    #[test]
    fn nothing_changes_before_the_next_deadline_even_across_a_restart((algorithm, events) in histories()) {
        let mut world = small_world(algorithm);
        for (pod, event) in &events {
            apply(&mut world, pod, event);
            let plan = world.plan();
            let mut later = world.clone();
            later.now = plan.next_deadline.unwrap_or(world.in_seconds(86_400.0));
            prop_assert_eq!(&later.wait(-0.001).document, &plan.document);
            later.restart_operator();
            prop_assert_eq!(&later.plan().document, &plan.document);
        }
    }

    #[test]
    fn left_alone_the_ring_becomes_the_pods_that_serve((algorithm, events) in histories()) {
        let mut world = small_world(algorithm);
        for (pod, event) in &events {
            apply(&mut world, pod, event);
            world.plan();
        }
        let plan = world.wait(HOLD_SECONDS.into());
        prop_assert_eq!((plan.waiting, plan.next_deadline), (0, None));
        prop_assert!(plan.document.members.iter().all(|member| member.is_ready()));
        let live = live_addresses(&world);
        let listed_once = world.observed.endpoints.len() == world.observed.pods.len();
        prop_assert!(!listed_once || plan.document.members.len() == live.len());
    }
}
