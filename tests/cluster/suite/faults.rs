//! Things going wrong in the API, under steady load. Faults of processes and packets are in `local`.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use kube::api::Patch;
use ringward_ring::{CONFIG_MAP_KEY, Ring};
use serde_json::{Value, json};

use crate::harness::{Namespace, Release, eventually, measured};
use crate::scene::{Load, Members, await_ring, follow_change, install, owners};

const RESTORE_LIMIT: Duration = Duration::from_secs(2);

/// On a ring of slots that has grown, since that table cannot be worked out again from the members.
#[tokio::test]
async fn slots_outlive_a_scale_up_an_operator_restart_and_damage_to_the_config_map() {
    let namespace = Namespace::new("slots").await;
    let release = install(&namespace).await;
    let mut members = Members::stateful_set(&namespace).with_setting("algorithm", "slots").start().await;
    let three = members.ring().await;

    let four = members.scale(4).await;
    assert!(four.shares().iter().all(|share| *share == 0.25), "{:?}", four.shares());
    assert!(owners(&three).into_iter().zip(owners(&four)).all(|(old, new)| old == new || new == "cache-3"));
    let load = Load::start(&namespace, &four).await;

    let old_leader = release.leader().await;
    namespace.kubectl(["delete", "pod", &old_leader]).await;
    eventually("a new leader", async || (release.leader().await != old_leader).then_some(())).await;
    namespace.change_ring("cache", json!({"holdSeconds": 31})).await;
    eventually("the new leader to have seen the ring", async || {
        let ring = namespace.hash_ring("cache").await;
        (ring["status"]["observedGeneration"] == ring["metadata"]["generation"]).then_some(())
    })
    .await;
    assert_eq!(owners(&members.ring().await), owners(&four));

    let config_maps = namespace.api::<ConfigMap>();
    config_maps.delete("cache-ring", &Default::default()).await.unwrap();
    let deleted = await_restored(&namespace, &four).await;

    let write = async |text: Value| {
        let patch = Patch::Merge(json!({"data": {CONFIG_MAP_KEY: text}}));
        config_maps.patch("cache-ring", &Default::default(), &patch).await.unwrap();
    };
    write(Value::Null).await;
    let emptied = await_restored(&namespace, &four).await;
    write(json!("{\"members\": [")).await;
    let broken = await_restored(&namespace, &four).await;
    load.settled_on(&four).await.assert_undisturbed();

    // A router has no way to tell a well-formed edit from the operator's own work, so it follows it.
    let mut edited = members.ring().await.document().clone();
    edited.settings.pins.insert("user-0".into(), "cache-3".into());
    write(json!(edited.to_json())).await;
    let edited = await_restored(&namespace, &four).await;

    let report = load.settled_on(&four).await;
    let times = format!("{deleted:.0?}, {emptied:.0?}, {broken:.0?}, {edited:.0?}");
    measured("ConfigMap deleted, emptied, broken, edited", format!("{report}; restored in {times}"));
    report.assert_no_failure();
    assert!([deleted, emptied, broken, edited].iter().all(|time| *time < RESTORE_LIMIT));
}

async fn await_restored(namespace: &Namespace, original: &Ring) -> Duration {
    let damaged = Instant::now();
    let restored = await_ring(namespace, "cache", |ring| ring.digest() == original.digest()).await;
    let time = damaged.elapsed();
    assert_eq!(owners(&restored), owners(original));
    time
}

#[tokio::test]
async fn the_ring_stays_while_its_service_is_deleted_and_made_again() {
    let namespace = Namespace::new("service").await;
    install(&namespace).await;
    let members = Members::deployment(&namespace).start().await;
    let ring = members.ring().await;
    let load = Load::start(&namespace, &ring).await;

    namespace.api::<Service>().delete(members.name, &Default::default()).await.unwrap();
    let condition = await_ready_condition(&namespace, members.name, "False").await;
    assert!(condition["reason"].as_str().unwrap().contains("Service"), "{condition}");
    load.settled_on(&ring).await;
    namespace.apply(&members.service.to_string()).await;
    await_ready_condition(&namespace, members.name, "True").await;

    assert_eq!(owners(&members.ring().await), owners(&ring));
    let report = load.settled_on(&ring).await;
    measured("Service deleted and made again", format!("{report}; meanwhile {}", condition["reason"]));
    report.assert_undisturbed();
}

async fn await_ready_condition(namespace: &Namespace, ring: &str, status: &str) -> Value {
    eventually(&format!("Ready to be {status}"), async || {
        let conditions = namespace.hash_ring(ring).await["status"]["conditions"].as_array()?.clone();
        conditions.into_iter().find(|condition| condition["type"] == "Ready" && condition["status"] == status)
    })
    .await
}

#[tokio::test]
async fn a_leader_that_stops_hands_over_at_once() {
    let namespace = Namespace::new("handover").await;
    let release = Release::install(&namespace, &[]).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let load = Load::start(&namespace, &ring).await;
    let leader = release.leader().await;

    let stopped = Instant::now();
    namespace.api::<Pod>().delete(&leader, &Default::default()).await.unwrap();
    eventually("a new leader", async || (release.leader().await != leader).then_some(())).await;
    let changed = follow_change(&namespace, &load.pod).await;
    let time = stopped.elapsed();

    let report = load.settled_on(&changed).await;
    measured("Leader stopped", format!("{report}; its successor's change was routed after {time:.1?}"));
    report.assert_followed([&ring, &changed]);
    assert!(time < Duration::from_secs(6), "it looks as if the Lease had to run out");
}
