//! The example in `examples/counters`, with its own manifests and a real Redis.

use std::net::SocketAddr;

use futures_util::AsyncReadExt;
use k8s_openapi::api::core::v1::{Pod, Service};
use kube::api::LogParams;
use serde_json::json;

use super::scene::{change, keys_of, patient, settled};
use super::traffic::{Traffic, WORK, keys, post};
use crate::harness::{Namespace, Tool, eventually, measured, repository};
use crate::local::node::Node;
use crate::scene::{Forward, Members, await_ready, install};

#[tokio::test]
async fn every_total_is_exact_after_a_deployment_has_scaled_and_rolled() {
    let namespace = Namespace::new("counters").await;
    let (members, _) = example(&namespace).await;
    count_through_changes(&namespace, members, "Deployment").await;
}

#[tokio::test]
async fn so_it_is_in_a_stateful_set_and_the_store_refuses_a_late_write() {
    let namespace = Namespace::new("counters-stateful").await;
    let (members, store) = example(&namespace).await;
    let members = count_through_changes(&namespace, members.into_stateful_set(), "StatefulSet").await;
    let (late, service) = ("counters-1", members.address().await.parse().unwrap());
    let key = keys_of(&settled(&namespace, &members).await, late).remove(0);
    let stored = async || {
        let get =
            ["-h", &store.ip().to_string(), "hget", &format!("counter:{key}"), "total"].map(String::from);
        Tool::new("redis-cli").args(get).run().await
    };

    // It has counted something that it has not saved, and sleeps through the release call.
    let before = stored().await;
    post(service, &key, WORK).await.unwrap();
    let frozen = Node::local().freeze(&namespace.get(late).await.unwrap(), "counters").await;
    let without = json!({"exclusive": {"releaseSeconds": 2}, "overrides": {late: {"weight": 0}}});
    change(&namespace, "counters", without).await;
    eventually("the key to move", async || {
        keys_of(&settled(&namespace, &members).await, late).is_empty().then_some(())
    })
    .await;
    post(service, &key, WORK).await.unwrap();

    let app = LogParams { container: Some("counters".into()), follow: true, ..Default::default() };
    let mut stream = Box::pin(namespace.api::<Pod>().log_stream(late, &app).await.unwrap());
    drop(frozen);
    namespace.kubectl(["delete", "pod", late, "--wait=false"]).await;
    let mut log = String::new();
    stream.read_to_string(&mut log).await.unwrap();
    assert!(log.contains(&format!("{key:?} has a later owner")), "{log}");
    assert_eq!(stored().await, before);
}

/// Starts the store. Gives the members, which have not started, and its address.
async fn example(namespace: &Namespace) -> (Members<'_>, SocketAddr) {
    Node::local();
    let read = |name| std::fs::read_to_string(repository(&format!("examples/counters/{name}.yaml"))).unwrap();
    namespace.apply(&read("store").replace("image: redis:7", "image: localhost/redis:test")).await;
    install(namespace).await;
    await_ready(namespace, "counters-store").await;
    // The cluster has no DNS.
    let store = namespace.get::<Service>("counters-store").await.unwrap().spec.unwrap().cluster_ip.unwrap();
    let store = SocketAddr::new(store.parse().unwrap(), 6379);
    let text = read("counters")
        .replace("counters-store:6379", &store.to_string())
        .replace("image: ringward-counters:0.2.0", "image: localhost/ringward-counters:test");
    (patient(Members::from_manifest(namespace, "counters", &text)).with_replicas(2), store)
}

async fn count_through_changes<'a>(namespace: &Namespace, members: Members<'a>, kind: &str) -> Members<'a> {
    let mut members = members.start().await;
    settled(namespace, &members).await;
    let service = members.address().await;
    let traffic = Traffic::start(&[service.parse().unwrap()]).await;

    for replicas in [3, 2] {
        members.scale(replicas).await;
        settled(namespace, &members).await;
        traffic.await_answers(keys(), 2).await;
    }
    members.roll().await;
    settled(namespace, &members).await;

    let outcome = traffic.finish().await;
    outcome.assert_no_failure();
    let mut reader = Forward::dial(&service).await.unwrap();
    for key in keys() {
        assert_eq!(reader.ask(&key).await, outcome.answered[&key].to_string(), "{key}");
    }
    measured(&format!("Exclusive, counters in a {kind}"), format!("{outcome}; every total is exact"));
    members
}
