//! Planned changes under steady load.

use k8s_openapi::api::core::v1::Pod;
use ringward_ring::Ring;

use crate::harness::{Namespace, measured};
use crate::scene::{History, Load, Members, await_injection, install, owners};

/// `onUnavailable: wait` would hold a request this long if a scaled-away pod kept its place.
const HOLD_SECONDS: f64 = 30.0;

/// A pod keeps its keys only if it is back within the hold, and on a busy node that can take over 30 seconds.
const ROLLOUT_HOLD: u32 = 300;

#[tokio::test]
async fn a_deployment_of_ten_rolls_with_one_move_per_key() {
    let namespace = Namespace::new("deployment").await;
    let moves =
        roll_ten(&namespace, Members::deployment(&namespace).that_drain_long(), "maxUnavailable 0").await;
    assert!(moves <= 1.05, "{moves} moves per key");
}

/// Pods then leave before their replacements are ready, so some keys move twice.
#[tokio::test]
async fn a_deployment_of_ten_rolls_with_the_default_strategy() {
    let namespace = Namespace::new("strategy").await;
    roll_ten(&namespace, Members::deployment(&namespace).with_default_strategy(), "default strategy").await;
}

/// Fails if a request does. Gives the moves per key, as published or as seen, whichever is more.
async fn roll_ten(namespace: &Namespace, members: Members<'_>, strategy: &str) -> f64 {
    install(namespace).await;
    let members = members.with_replicas(10).start().await;
    let load = Load::start(namespace, &members.ring().await).await;
    let history = History::record(namespace, members.name).await;

    let ring = members.roll().await;

    let report = load.settled_on(&ring).await;
    let (published, seen) = (history.moves_per_key(&ring).await, report.moves_per_key());
    let figures = format!("{report}; {published:.2} moves per key, {seen:.2} seen");
    measured(&format!("Deployment of 10 rolled, {strategy}"), figures);
    report.assert_no_failure();
    published.max(seen)
}

#[tokio::test]
async fn members_that_do_not_drain_fail_no_get() {
    let namespace = Namespace::new("no-drain").await;
    install(&namespace).await;
    let members = Members::deployment(&namespace).with_replicas(10).that_do_not_drain().start().await;
    let load = Load::start(&namespace, &members.ring().await).await;

    let report = load.settled_on(&members.roll().await).await;

    measured("Deployment of 10 rolled, members not draining", &report);
    assert!(report.failures.iter().all(|failure| failure.method == "POST"), "{:?}", report.failures);
}

#[tokio::test]
async fn a_stateful_set_rolls_and_every_key_ends_where_it_was() {
    let namespace = Namespace::new("stateful").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).with_setting("holdSeconds", ROLLOUT_HOLD).start().await;
    let load = Load::start(&namespace, &members.ring().await).await;
    let history = History::record(&namespace, members.name).await;

    let ring = members.roll().await;

    let report = load.settled_on(&ring).await;
    measured("StatefulSet rolled, failover", &report);
    report.assert_no_failure();
    assert_eq!(history.moves_per_key(&ring).await, 0.0);
    assert!(report.members.values().all(|seen| seen.first() == seen.last()), "{:?}", report.members);
}

#[tokio::test]
async fn with_wait_no_other_pod_answers_while_a_stateful_set_rolls() {
    let namespace = Namespace::new("stateful-wait").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).with_setting("onUnavailable", "wait");
    let members = members.with_setting("holdSeconds", ROLLOUT_HOLD).start().await;
    let load = Load::start(&namespace, &members.ring().await).await;

    let report = load.settled_on(&members.roll().await).await;

    measured("StatefulSet rolled, wait", &report);
    report.assert_undisturbed();
}

#[tokio::test]
async fn scaling_from_three_to_ten_and_back_moves_the_least_and_sits_out_no_hold() {
    let namespace = Namespace::new("scale").await;
    install(&namespace).await;
    let mut members = Members::stateful_set(&namespace).with_setting("onUnavailable", "wait").start().await;
    let three = members.ring().await;
    let load = Load::start(&namespace, &three).await;
    let history = History::record(&namespace, members.name).await;

    let ten = members.scale(10).await;
    load.settled_on(&ten).await;
    let three_again = members.scale(3).await;

    let report = load.settled_on(&three_again).await;
    let moved =
        owners(&three).iter().zip(owners(&ten)).map(|(old, new)| f64::from(*old != new)).collect::<Vec<_>>();
    let percent = 100.0 * moved.iter().sum::<f64>() / moved.len() as f64;
    measured("Scaled 3 to 10 to 3, wait", format!("{report}; {percent:.1}% of keys moved each way"));
    report.assert_no_failure();
    history
        .until(&three_again)
        .await
        .windows(2)
        .for_each(|step| assert_only_needed_moves(&step[0], &step[1]));
    assert_eq!(owners(&three_again), owners(&three));
    assert!(report.longest_wait() < HOLD_SECONDS / 3.0);
}

fn assert_only_needed_moves(before: &Ring, after: &Ring) {
    for (old, new) in owners(before).into_iter().zip(owners(after)) {
        let needed = after.index_of(old).is_none() || before.index_of(new).is_none();
        assert!(old == new || needed, "a key moved from {old} to {new}, which both stayed");
    }
}

/// The app sends from its first moment until a second after SIGTERM, so this also shows that the sidecar
/// starts before it and outlives it.
#[tokio::test]
async fn callers_roll_and_take_a_new_router_image() {
    let namespace = Namespace::new("callers").await;
    let release = install(&namespace).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let mut load = Load::start(&namespace, &ring).await;

    let first = load.roll().await;
    measured("Callers rolled", &first);
    first.assert_undisturbed();

    release.upgrade(&["image.tag=next"]).await;
    await_injection(&namespace, "localhost/ringward:next").await;
    let second = load.roll().await;
    measured("Router's image rolled", &second);
    second.assert_undisturbed();

    load.settled_on(&ring).await.assert_undisturbed();
    let pod: Pod = namespace.get(&load.pod).await.unwrap();
    assert_eq!(
        pod.spec.unwrap().init_containers.unwrap()[0].image.as_deref(),
        Some("localhost/ringward:next")
    );
}
