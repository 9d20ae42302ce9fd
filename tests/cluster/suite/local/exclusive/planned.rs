//! Planned changes, in which no request may fail.

use std::net::SocketAddr;
use std::time::SystemTime;

use k8s_openapi::api::core::v1::Pod;
use serde_json::{Value, json};

use super::checker::{bad_epochs, moves, overlaps};
use super::scene::{Scene, exclusive, keys_of, router};
use super::traffic::{Traffic, WORK, keys, post};
use crate::harness::{Namespace, RELEASED_IMAGE, eventually, measured};
use crate::scene::{Members, await_ready, container, install, owner, pod, proxy};

#[tokio::test]
async fn a_deployment_scales_and_rolls_with_a_caller_that_runs_the_released_router() {
    let namespace = Namespace::new("exclusive-deployment").await;
    install(&namespace).await;
    let members = Members::with_member_sidecars(&namespace).with_replicas(2);
    let mut scene = Scene::start(&namespace, members, exclusive()).await;
    let traffic = Traffic::start(&[scene.service().await, released_router(&namespace).await]).await;

    for replicas in [4, 2] {
        scene.members.scale(replicas).await;
        scene.settled().await;
        traffic.await_answers(keys(), 2).await;
    }
    scene.members.roll().await;
    scene.members.await_old_pods_gone().await;
    scene.settled().await;

    scene.check("a Deployment scaled and rolled", traffic).await.assert_no_failure();
}

#[tokio::test]
async fn slots_that_move_by_load_are_handed_over_too() {
    let namespace = Namespace::new("exclusive-rebalanced").await;
    install(&namespace).await;
    let scene = Scene::stateful_set(&namespace, exclusive()).await;
    let (traffic, service) = (scene.traffic().await, scene.service().await);
    let hot = keys_of(&scene.settled().await, "cache-0");
    let is_moved = async || {
        let ring = scene.settled().await;
        hot.iter().filter(|key| owner(&ring, key) != "cache-0").count() >= 2
    };
    scene.change(json!({"rebalance": {"by": "time", "everySeconds": 2}})).await;
    eventually("hot keys to move", async || {
        let more = hot.iter().cycle().take(hot.len() * 4).map(|key| post(service, key, WORK * 2));
        futures_util::future::try_join_all(more).await.unwrap();
        is_moved().await.then_some(())
    })
    .await;
    scene.check("rebalancing", traffic).await.assert_no_failure();
}

/// Gives its address.
async fn released_router(namespace: &Namespace) -> SocketAddr {
    let args = ["router", "--ring=rooms", "--listen=0.0.0.0:7400", "--admin=0.0.0.0:7401"];
    let mut router = container("router", &args);
    router["image"] = json!(RELEASED_IMAGE);
    router["readinessProbe"] = json!({"httpGet": {"path": "/readyz", "port": 7401}, "periodSeconds": 1});
    let mut pod = pod("released", "");
    pod["metadata"]["labels"] = json!({"app": "released"});
    pod["spec"]["containers"] = json!([router]);
    namespace.apply(&pod.to_string()).await;
    let pod: Pod = namespace.get(&await_ready(namespace, "released").await).await.unwrap();
    SocketAddr::new(pod.status.unwrap().pod_ip.unwrap().parse().unwrap(), 7400)
}

#[tokio::test]
async fn a_stateful_set_scales_with_a_caller_whose_ring_is_stale_and_then_rolls() {
    let namespace = Namespace::new("exclusive-stateful").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).behind_sidecars().with_replicas(2);
    let mut scene = Scene::start(&namespace, members, exclusive()).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, scene.await_ring(|_| true).await.to_json()).unwrap();
    let (_router, stale) = router(&format!("--ring-file={}", file.path().display())).await;

    let traffic = Traffic::start(&[scene.service().await, stale]).await;
    for replicas in [3, 2] {
        scene.members.scale(replicas).await;
        scene.settled().await;
        traffic.await_answers(keys(), 4).await;
    }
    scene.check("a StatefulSet scaled, with a stale caller", traffic).await.assert_no_failure();

    let traffic = scene.traffic().await;
    scene.members.roll().await;
    scene.settled().await;
    scene.check("a StatefulSet rolled", traffic).await.assert_no_failure();
}

#[tokio::test]
async fn overlaps_are_found_while_it_is_off_and_end_when_it_is_turned_on() {
    let namespace = Namespace::new("exclusive-on-off").await;
    install(&namespace).await;
    let scene = Scene::stateful_set(&namespace, Value::Null).await;
    let traffic = scene.traffic().await;
    let move_keys = async || {
        let began = SystemTime::now();
        traffic.await_answers(keys(), 2).await;
        for weights in [[1, 0, 1], [1, 1, 1]] {
            scene.weigh(weights).await;
            scene.settled().await;
            traffic.await_answers(keys(), 4).await;
        }
        scene.journal.since(began)
    };

    let mut promised = Vec::new();
    for round in ["at first", "again"] {
        let spans = move_keys().await;
        let found = overlaps(&spans).len();
        measured(&format!("Exclusive off {round}"), format!("{found} overlaps in {} moves", moves(&spans)));
        assert!(found > 0);

        scene.change(json!({"exclusive": exclusive()})).await;
        scene.settled().await;
        let began = SystemTime::now();
        let spans = move_keys().await;
        assert!(moves(&spans) > 0 && spans.iter().all(|it| it.work.is_release || it.work.epoch.is_some()));
        promised.push(began..SystemTime::now());

        scene.change(json!({"exclusive": null})).await;
        scene.settled().await;
    }

    let outcome = traffic.finish().await;
    measured("Exclusive, turned on and off twice", &outcome);
    outcome.assert_no_failure();
    let spans = scene.journal.complete().await;
    for pair @ (first, second) in overlaps(&spans) {
        assert!(!promised.iter().any(|time| time.contains(&second.began)), "{pair:#?}");
        assert!(first.work.epoch.is_none() || second.work.epoch.is_none(), "{pair:#?}");
    }
    assert!(bad_epochs(&spans).is_empty(), "{:#?}", bad_epochs(&spans)[0]);
}

/// The sidecars are not told their pods' UIDs, so they have to ask the API server who they are.
#[tokio::test]
async fn sidecars_that_were_added_by_hand_hand_over_and_then_nothing_is_written() {
    let namespace = Namespace::new("exclusive-by-hand").await;
    let operator = install(&namespace).await.leader().await;
    let args = ["router", "--ring=cache", "--member=$(POD)", "--app=127.0.0.1:8080", "--admin=0.0.0.0:7401"];
    let mut sidecar = container("router", &args);
    sidecar["restartPolicy"] = json!("Always");
    sidecar["env"] = json!([{"name": "POD", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}]);
    sidecar["startupProbe"] =
        json!({"httpGet": {"path": "/readyz", "port": 7401}, "periodSeconds": 1, "failureThreshold": 300});
    let mut members = Members::stateful_set(&namespace)
        .with_pod(json!({"initContainers": [sidecar], "automountServiceAccountToken": true}));
    members.service["spec"] = json!({"selector": {"app": "cache"}, "ports": [{"port": 7400}]});
    let scene = Scene::start(&namespace, members, exclusive()).await;

    let traffic = scene.traffic().await;
    scene.weigh([1, 0, 1]).await;
    scene.settled().await;

    let writes_in = async |answers| {
        let before = writes(&namespace, &operator).await;
        traffic.await_answers(keys(), answers).await;
        (before, writes(&namespace, &operator).await)
    };
    eventually("the last status to be written", async || {
        Some(writes_in(8).await).filter(|(before, after)| before == after)
    })
    .await;
    let (before, after) = writes_in(40).await;
    assert_eq!(before, after);
    scene.check("sidecars by hand", traffic).await.assert_no_failure();
}

/// The version of each member's Lease, which every write of a sidecar changes, and the operator's counts of all
/// that it has written or tried to. The leader's own Lease is in neither.
async fn writes(namespace: &Namespace, operator: &str) -> Vec<String> {
    let columns = "--output=custom-columns=:metadata.name,:metadata.resourceVersion";
    let leases = namespace.kubectl(["get", "leases", "--no-headers", columns]).await;
    let leases: Vec<_> = leases.lines().filter(|line| !line.starts_with(&namespace.name)).collect();
    let metrics = proxy(namespace, operator, 7402, "/metrics").await.unwrap();
    let mut counts: Vec<_> = metrics.lines().filter(|it| it.starts_with("ringward_operator_write")).collect();
    counts.sort_unstable();
    assert!(leases.len() == 3 && !counts.is_empty(), "{leases:?} {counts:?}");
    leases.into_iter().chain(counts).map(str::to_owned).collect()
}
