//! What the status says, and that the last good ring stays meanwhile.

use k8s_openapi::api::core::v1::Service;
use ringward_ring::Ring;
use ringward_ring::limits::MAX_CONFIG_MAP_BYTES;
use serde_json::json;

use super::fixture::{Cache, QUIET_SPELL, http_port, pod, slice};
use super::process::Operator;
use crate::harness::{Namespace, eventually};
use crate::scene::History;

#[tokio::test]
async fn each_fault_of_the_service_is_named_with_how_to_fix_it() {
    let namespace = Namespace::new("reasons").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache(&namespace);
    cache.add_ring("cache", json!({})).await;
    assert!(cache.reason("ServiceNotFound").await.contains("create it, or correct spec.service.name"));
    assert!(cache.ring_of(0).await.members.is_empty(), "routers can start on an empty ring");
    cache.warning("ServiceNotFound").await;

    cache.set_service(http_port()).await;
    assert!(cache.reason("NoReadyMembers").await.contains("check its selector"));
    cache.set_pods(3).await;
    let good = cache.ring_of(3).await;
    assert_eq!(cache.reason("Published").await, "3 of 3 members are ready");
    let table = namespace.kubectl(["get", "ring", "--no-headers"]).await;
    let expected = format!("cache cache True Published 3 3 {} {}", good.generation, good.digest());
    assert_eq!(table.split_whitespace().take(8).collect::<Vec<_>>().join(" "), expected);

    cache.set_service(json!({"ports": [{"name": "http", "port": 80}, {"name": "admin", "port": 81}]})).await;
    assert!(
        cache.reason("PortAmbiguous").await.ends_with("spec.service.port to one of: http (80), admin (81)")
    );
    namespace.change_ring("cache", json!({"service": {"port": "grpc"}})).await;
    assert!(cache.reason("PortNotFound").await.contains("has no TCP port grpc"));
    namespace.change_ring("cache", json!({"service": {"port": 80}})).await;
    cache.reason("Published").await;

    namespace.api::<Service>().delete("cache", &Default::default()).await.unwrap();
    cache.reason("ServiceNotFound").await;
    cache.delete_config_map().await;
    assert_eq!(cache.ring_of(3).await, good);
    cache.set_service(json!({"type": "ExternalName", "externalName": "cache.example"})).await;
    cache.reason("ServiceHasNoEndpoints").await;
    assert_eq!(cache.ring_of(3).await, good);
}

#[tokio::test]
async fn a_service_that_follows_its_ring_raises_no_warning() {
    let namespace = Namespace::new("apply-order").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache(&namespace);
    cache.add_ring("cache", json!({})).await;
    cache.reason("ServiceNotFound").await;
    cache.set_service(http_port()).await;
    cache.set_pods(3).await;

    // Events are sent in order, so a warning would be there by now.
    eventually("the last Event", async || cache.find_event("Published").await).await;
    assert!(cache.find_event("ServiceNotFound").await.is_none());
}

#[tokio::test]
async fn a_ring_past_a_limit_leaves_the_last_one_in_place() {
    let namespace = Namespace::new("oversize").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache::create(&namespace, json!({})).await;
    let good = cache.ring_of(3).await;

    namespace.change_ring("cache", json!({"virtualNodes": 2_000_000})).await;
    assert!(cache.reason("RingTooLarge").await.contains("lower virtualNodes"));

    let pins: serde_json::Map<_, _> =
        (0..1_100).map(|key| (format!("{key:01000}"), json!("pod-0"))).collect();
    namespace.change_ring("cache", json!({"virtualNodes": null, "pins": pins})).await;
    assert!(cache.reason("RingTooLarge").await.contains("a ConfigMap holds"));
    assert_eq!(cache.ring_of(3).await, good);

    namespace.change_ring("cache", json!({"pins": null, "service": {"name": "none-yet"}})).await;
    cache.reason("ServiceNotFound").await;
    for part in 0..5 {
        let first = 3 + part * 1_000;
        cache.set_slice(&format!("part-{part}"), slice((first..first + 1_000).map(pod))).await;
    }
    namespace.change_ring("cache", json!({"service": {"name": "cache"}})).await;
    assert!(cache.reason("RingTooLarge").await.contains("5003 members, and the limit is 5000"));

    cache.set_pods(0).await;
    cache.ring_of(5_000).await;
    cache.reason("Published").await;
}

#[tokio::test]
async fn a_ring_that_fills_its_config_map_still_holds_and_drops_its_members() {
    let namespace = Namespace::new("full").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache::create(&namespace, json!({"holdSeconds": 3})).await;
    cache.set_pods(500).await;
    let mut bare = cache.ring_of(500).await;
    bare.history.clear();
    // Less than the deadlines of 499 holds would take.
    let room = 12_000;
    let key = "k".repeat(MAX_CONFIG_MAP_BYTES - room - bare.to_json().len());
    namespace.change_ring("cache", json!({"pins": {key: "pod-0"}})).await;
    cache.reason("Published").await;

    let history = History::record(&namespace, "cache").await;
    cache.set_pods(1).await;
    let rings = history.until(&Ring::new(cache.ring_of(1).await).unwrap()).await;
    let held = rings[1].members().iter().filter(|member| !member.is_ready()).count();
    assert_eq!((held, rings[1].digest()), (499, rings[0].digest()));
    assert!(cache.find_event("RingTooLarge").await.is_none());
}

#[tokio::test]
async fn a_pin_without_its_member_shows_until_the_member_joins() {
    let namespace = Namespace::new("pins").await;
    let _operator = Operator::start(&namespace).await;
    let cache = Cache::create(&namespace, json!({"pins": {"small": "pod-0", "big": "pod-3"}})).await;
    cache.reason("Published").await;
    assert_eq!(cache.status().await["unplacedPins"], json!(["big"]));
    assert!(!cache.warning("PinUnplaced").await.contains("big"), "keys stay out of Events");

    cache.set_pods(4).await;
    cache.ring_of(4).await;
    assert_eq!(cache.status().await.get("unplacedPins"), None);
}

#[tokio::test]
async fn a_quiet_cluster_gets_no_writes_and_a_burst_few() {
    let namespace = Namespace::new("quiet").await;
    let operator = Operator::start(&namespace).await;
    let cache = Cache::create(&namespace, json!({"readers": []})).await;
    cache.ring_of(3).await;
    eventually("the last Event", async || cache.find_event("Published").await).await;
    tokio::time::sleep(QUIET_SPELL).await;

    let writes = operator.writes().await;
    namespace.kubectl(["annotate", "ring/cache", "service/cache", "configmap/cache-ring", "note=x"]).await;
    cache.set_slice("pods", slice((0..3).rev().map(pod))).await;
    tokio::time::sleep(QUIET_SPELL).await;
    assert_eq!(operator.writes().await, writes);

    let grow = async |number| cache.set_slice(&format!("one-{number}"), slice([pod(number)])).await;
    futures_util::future::join_all((3..103).map(grow)).await;
    let generation = cache.ring_of(103).await.generation;
    assert!(generation < 30, "100 changes took {generation} generations");
    assert_eq!(operator.metric("ring_members").await, 103);

    namespace.kubectl(["delete", "ring", "cache"]).await;
    eventually("its series to go", async || (operator.metric("ring_").await == 0).then_some(())).await;
}
