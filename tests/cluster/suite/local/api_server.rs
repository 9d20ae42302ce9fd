//! The data path outlives the control path.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Pod;
use ringward_ring::Ring;
use serde_json::json;

use super::node::{Node, Outage};
use crate::harness::{Namespace, Release, eventually, measured};
use crate::scene::{
    Forward, Gateway, Load, Members, apply_with_sidecar, await_ready, await_router, follow_change, install,
    owner, pod,
};

#[tokio::test]
async fn killed_for_a_minute() {
    ride_out("API server killed for 60 s", Node::kill_api_server, Duration::from_secs(60)).await;
}

/// For longer than the Lease lasts.
#[tokio::test]
async fn frozen() {
    ride_out("API server frozen for 25 s", Node::freeze_api_server, Duration::from_secs(25)).await;
}

async fn ride_out(event: &str, begin: fn(&Node) -> Outage, length: Duration) {
    let node = Node::local();
    let namespace = Namespace::alone("outage").await;
    Release::install(&namespace, &[]).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let load = Load::start(&namespace, &ring).await;

    // A pod of its own for the sidecar that restarts, since any app fails while its sidecar is down.
    let mut gateway = pod("gateway", "cache");
    gateway["metadata"]["annotations"] = json!({"ringward.dev/listen": "0.0.0.0:7400"});
    apply_with_sidecar(&namespace, &gateway).await;
    let gateway: Pod = namespace.get(&await_ready(&namespace, "gateway").await).await.unwrap();
    let address = format!("{}:7400", gateway.status.as_ref().unwrap().pod_ip.as_ref().unwrap());

    let outage = begin(&node);
    let began = Instant::now();
    node.signal(&gateway, "ringward", "SIGKILL").await;
    assert_serves_after_restart(&address, &ring).await;
    tokio::time::sleep(length.saturating_sub(began.elapsed())).await;
    outage.end(&namespace).await;

    let returned = Instant::now();
    let changed = follow_change(&namespace, &load.pod).await;
    await_router(&namespace, "gateway", &changed).await;
    let time = returned.elapsed();

    let report = load.settled_on(&changed).await;
    measured(event, format!("{report}; a change was routed {time:.1?} after its return"));
    report.assert_followed([&ring, &changed]);
    assert!(time < Duration::from_secs(10));
}

#[tokio::test]
async fn a_gateway_that_restarts_meanwhile_serves_its_copy_of_the_ring() {
    let node = Node::local();
    let namespace = Namespace::alone("gateway-outage").await;
    let release = install(&namespace).await;
    // Before the gateway, so that the kubelet's first copy is the whole ring.
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let gateway = Gateway::add(&release, &namespace, &["gateway.rings={cache}", "gateway.replicas=1"]).await;
    let (pod, address) = (gateway.pods().await.remove(0), gateway.address().await);
    eventually("the Service to work", async || Forward::dial(&address).await).await;

    let outage = node.kill_api_server();
    node.signal(&pod, "ringward", "SIGKILL").await;
    assert_serves_after_restart(&address, &ring).await;
    outage.end(&namespace).await;
}

async fn assert_serves_after_restart(address: &str, ring: &Ring) {
    eventually("the router to die", async || Forward::dial(address).await.is_none().then_some(())).await;
    let mut restarted = eventually("the router to restart", async || Forward::dial(address).await).await;
    for key in (0..100).map(|index| format!("user-{index}")) {
        assert_eq!(restarted.ask(&key).await, owner(ring, &key));
    }
}
