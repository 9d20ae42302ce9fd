//! Planned changes of members that have a sidecar, under load from a caller that has none.

use crate::harness::{Namespace, measured};
use crate::scene::{Load, Members, await_ring, install};

#[tokio::test]
async fn no_request_fails_while_the_example_rolls() {
    let namespace = Namespace::new("member-roll").await;
    install(&namespace).await;
    let members = Members::with_member_sidecars(&namespace).start().await;
    let load = Load::through_gateway(&namespace, &members.ring().await, &members.address().await).await;

    let ring = members.roll().await;
    members.await_old_pods_gone().await;

    let report = load.settled_on(&ring).await;
    measured("Deployment with member sidecars rolled", &report);
    report.assert_no_failure();
}

#[tokio::test]
async fn no_request_fails_while_a_stateful_set_rolls() {
    let namespace = Namespace::new("member-failover").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).behind_sidecars().start().await;
    let load = Load::through_gateway(&namespace, &members.ring().await, &members.address().await).await;

    let report = load.settled_on(&members.roll().await).await;

    measured("StatefulSet with member sidecars rolled, failover", &report);
    report.assert_no_failure();
}

#[tokio::test]
async fn with_wait_no_request_fails_and_no_other_pod_answers_while_a_stateful_set_rolls() {
    let namespace = Namespace::new("member-stateful").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).behind_sidecars().with_setting("onUnavailable", "wait");
    // A stopping pod cannot hold a client's request for its own successor, so its app must answer it.
    let members = members.that_drain_long();
    // On a busy node a pod can take longer to come back than the defaults allow.
    let members =
        members.with_setting("holdSeconds", 300).with_annotation("wait-timeout", "5m").start().await;
    let load = Load::through_gateway(&namespace, &members.ring().await, &members.address().await).await;

    let report = load.settled_on(&members.roll().await).await;

    measured("StatefulSet with member sidecars rolled, wait", &report);
    report.assert_undisturbed();
}

#[tokio::test]
async fn no_request_fails_while_the_sidecars_are_turned_on_and_off_for_a_running_app() {
    let namespace = Namespace::new("member-on-off").await;
    install(&namespace).await;
    let mut members = Members::with_member_sidecars(&namespace).before_sidecars().start().await;
    let mut load = Load::unrouted(&namespace, &members.address().await).await;
    let await_port = async |port: u16| {
        let port = format!(":{port}");
        await_ring(&namespace, "rooms", |ring| ring.members.iter().all(|it| it.address.ends_with(&port)))
            .await
    };

    members.roll_sidecars(true).await;
    members.switch_service(7400).await;
    let ring = await_port(7400).await;
    load.run_for(4).await;
    // Its kept-alive connections still lead straight to the apps.
    let before = load.roll().await;
    measured("Member sidecars turned on", &before);
    before.assert_no_failure();
    load.settled_on(&ring).await;

    members.switch_service(8080).await;
    await_port(8080).await;
    members.roll_sidecars(false).await;
    load.run_for(3).await;

    let after = load.report().await;
    measured("Member sidecars turned off", &after);
    after.assert_no_failure();
}
