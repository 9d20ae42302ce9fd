//! `spec.exclusive`: what the API server refuses, and how the operator moves slots.

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::rbac::v1::Role;
use ringward_handover::Claim;
use ringward_kube::member_lease;
use ringward_operator::HashRingSpec;
use serde_json::{Value, json};

use super::fixture::{QUIET_SPELL, pod, slice};
use super::process::Operator;
use super::routing::{api_server_verdict, spec};
use super::sidecars::Sidecars;
use crate::harness::{Namespace, eventually};

const ALL: [&str; 3] = ["pod-0", "pod-1", "pod-2"];

fn is_valid(spec: &Value) -> bool {
    let spec: HashRingSpec = serde_json::from_value(spec.clone()).unwrap();
    let exclusive = spec.exclusive.unwrap();
    spec.settings.validate().and(exclusive.validate(&spec.settings, &spec.routing)).is_ok()
}

#[tokio::test]
async fn what_could_give_a_key_two_owners_is_refused_with_the_reason() {
    let namespace = Namespace::new("exclusive-spec").await;
    let beside = |fields: &str| format!("exclusive: {{}}, algorithm: slots, onUnavailable: wait, {fields}");
    let within = |fields: &str| format!("exclusive: {{{fields}}}, algorithm: slots, onUnavailable: reject");
    for (fields, field, why) in [
        ("exclusive: {}, onUnavailable: wait".into(), "algorithm", "set algorithm: slots"),
        ("exclusive: {}, algorithm: slots".into(), "onUnavailable", "a second member"),
        (
            "exclusive: {}, algorithm: slots, onUnavailable: failover".into(),
            "onUnavailable",
            "a second member",
        ),
        (beside("pins: {a: b}"), "pins", "remove pins"),
        (beside("trial: {percent: 0}"), "trial", "a trial would change keys' owners"),
        (beside("maxLoadPercent: 125"), "maxLoadPercent", "a load cap"),
        (beside("replicas: 2"), "replicas", "several members"),
        (beside("routing: {onMissingKey: any}"), "routing.onMissingKey", "no owner"),
        (beside("routing: {sessions: {cookie: s}}"), "routing.sessions", "needs a key"),
        (beside("routing: {allowMemberHeader: true}"), "routing.allowMemberHeader", "bypass the key's owner"),
        (beside("routing: {keys: [{request: clientIp}]}"), "routing.keys", "a client's address"),
        (beside("routing: {keys: [{join: [{header: a}, {request: clientIp}]}]}"), "routing.keys", "clientIp"),
        (within("releaseSeconds: 0"), "exclusive.releaseSeconds", "1"),
        (within("takeoverSeconds: 2"), "exclusive.takeoverSeconds", "3"),
        (within("releasePath: release"), "exclusive.releasePath", "a plain path"),
        (within("releasePath: /a/../b"), "exclusive.releasePath", "a plain path"),
        (within("releasePath: //a"), "exclusive.releasePath", "a plain path"),
        (within("releasePath: '/a?b'"), "exclusive.releasePath", "a plain path"),
    ] {
        let refusal = api_server_verdict(&namespace, &spec(&fields)).await.expect_err(&fields);
        assert!(refusal.contains(&format!("spec.{field}:")) && refusal.contains(why), "{fields}: {refusal}");
        assert!(!is_valid(&spec(&fields)), "{fields}");
    }
    for fields in [
        beside("replicas: 1, pins: {}, handoffSeconds: 60"),
        beside("routing: {keys: [{request: host}], onMissingKey: reject, allowMemberHeader: false}"),
        within("releasePath: /.ring/v1_a-b~/, releaseSeconds: 3600, takeoverSeconds: 3"),
    ] {
        assert_eq!(
            (api_server_verdict(&namespace, &spec(&fields)).await, is_valid(&spec(&fields))),
            (Ok(()), true)
        );
    }
}

#[tokio::test]
async fn a_move_outlasts_a_leader_shows_whom_it_waits_for_and_then_nothing_is_written() {
    let namespace = Namespace::new("exclusive-move").await;
    let first = Operator::start(&namespace).await;
    let mut sidecars = Sidecars::serving(&namespace, json!({"releaseSeconds": 1})).await;
    sidecars.create_pod(3).await;
    sidecars.cache.set_pods(4).await;
    let moving = sidecars.marks(&ALL).await;
    assert_eq!(moving.handover.marked().as_ref(), Some(&moving.document.members[3].slots));
    sidecars.answer([3]).await;
    drop(first);

    sidecars.answer([0, 2]).await;
    let operator = Operator::start(&namespace).await;
    let left = sidecars.marks(&["pod-1"]).await.handover.marked().unwrap().len();
    let advice = sidecars.cache.warning("MoveStuck").await;
    assert!(advice.contains("delete pod pod-1 --force") && advice.contains("two members"), "{advice}");
    eventually("the advice", async || (sidecars.cache.status().await["stuckMove"] == advice).then_some(()))
        .await;
    let table = namespace.kubectl(["get", "ring", "--no-headers"]).await;
    assert_eq!(table.split_whitespace().skip(9).collect::<Vec<_>>(), ["True", &left.to_string(), "pod-1"]);
    assert_eq!(operator.metric("ring_moving_slots").await, left as u64);
    assert_eq!(operator.metric("ring_move_stuck").await, 1);

    sidecars.answer([1]).await;
    sidecars.settled(4).await;
    let status = sidecars.cache.status().await;
    assert_eq!(
        [&status["movingSlots"], &status["waitingFor"], &status["stuckMove"]],
        [&json!(0), &Value::Null, &Value::Null]
    );
    assert_eq!(operator.metric("moved_slots_total").await, 0, "the first leader began that move");
    tokio::time::sleep(QUIET_SPELL).await;
    let writes = operator.writes().await;
    tokio::time::sleep(QUIET_SPELL).await;
    assert_eq!(operator.writes().await, writes);
}

#[tokio::test]
async fn a_pod_is_waited_for_until_it_has_ended_or_is_gone() {
    let namespace = Namespace::new("exclusive-gone").await;
    let _operator = Operator::start(&namespace).await;
    let mut sidecars = Sidecars::serving(&namespace, json!({})).await;
    // With a node, the pod terminates until a kubelet says that it has stopped.
    let binding = json!({"apiVersion": "v1", "kind": "Binding", "metadata": {"name": "pod-1"}, "target": {"name": "nowhere"}});
    namespace.kubectl_tool().args(["create", "--filename=-"]).input(&binding.to_string()).run().await;
    // This deletes all that has no other owner than the pod.
    namespace.kubectl(["delete", "pod/pod-1", "--wait=false", "--cascade=foreground"]).await;
    assert!(sidecars.marks(&["pod-1"]).await.handover.marks[0].terminating);
    assert!(matches!(member_lease::read(&sidecars.lease(1).await).report.claim, Claim::Sidecar(_)));

    let old_lease = sidecars.lease_name(1);
    namespace.kubectl(["delete", "pod/pod-1", "--force", "--grace-period=0"]).await;
    sidecars.create_pod(1).await;
    sidecars.answer([1]).await;
    assert_eq!(sidecars.settled(3).await.handover.holders["pod-1"], sidecars.uids[1]);

    let failed = json!({"status": {"phase": "Failed"}}).to_string();
    namespace.kubectl(["patch", "pod/pod-2", "--subresource=status", "--type=merge", "-p", &failed]).await;
    sidecars.settled(2).await;
    for name in [old_lease, sidecars.lease_name(2)] {
        eventually("the Lease to go", async || namespace.get::<Lease>(&name).await.is_none().then_some(()))
            .await;
    }
}

#[tokio::test]
async fn everything_is_released_after_a_ring_is_lost_and_generations_never_fall() {
    let namespace = Namespace::new("exclusive-lost").await;
    let operator = Operator::start(&namespace).await;
    let sidecars = Sidecars::serving(&namespace, json!({})).await;
    let (cache, mut generation) = (&sidecars.cache, sidecars.settled(3).await.document.generation);
    let mut all_release = async || {
        let ring = sidecars.marks(&ALL).await;
        assert!(ring.handover.marked().is_none() && ring.document.generation > generation);
        sidecars.answer(0..3).await;
        generation = sidecars.settled(3).await.document.generation;
    };
    cache.delete_config_map().await;
    all_release().await;
    cache.edit(json!({"data": {"ring.json": "members: []"}})).await;
    all_release().await;

    namespace.change_ring("cache", json!({"exclusive": null})).await;
    sidecars.ring_where("a plain ring", |ring| ring.exclusive.is_none() && ring.handover.is_empty()).await;
    eventually("the Role to go", async || {
        namespace.get::<Role>("cache-ring-member").await.is_none().then_some(())
    })
    .await;
    namespace.change_ring("cache", json!({"exclusive": {}})).await;
    all_release().await;

    operator.stop().await;
    namespace.kubectl(["delete", "hashring/cache", "configmap/cache-ring", "--ignore-not-found"]).await;
    cache.add_ring("cache", json!({"algorithm": "slots", "onUnavailable": "wait", "exclusive": {}})).await;
    let _operator = Operator::start(&namespace).await;
    all_release().await;
}

#[tokio::test]
async fn a_silent_member_is_taken_over_and_comes_back() {
    let namespace = Namespace::new("exclusive-silent").await;
    let operator = Operator::start(&namespace).await;
    let sidecars = Sidecars::serving(&namespace, json!({})).await;
    let before = sidecars.settled(3).await.document.members;
    namespace.change_ring("cache", json!({"exclusive": {"takeoverSeconds": 3}})).await;
    let takes_over = |ring: &ringward_ring::FullDocument| ring.exclusive != Some(Default::default());
    sidecars.ring_where("takeoverSeconds", takes_over).await;
    // The others' Leases state no duration, so they need no renewal.
    sidecars.answer([2]).await;

    assert_eq!(sidecars.settled(2).await.document.members.len(), 2);
    assert_eq!(member_lease::read(&sidecars.lease(2).await).report.claim, Claim::Revoked);
    assert!(sidecars.cache.warning("MemberTakenOver").await.contains("pod-2"));
    assert_eq!(operator.metric("takeovers_total").await, 1);
    assert_eq!(operator.metric("moved_slots_total").await, before[2].slots.len() as u64);

    namespace.change_ring("cache", json!({"exclusive": {"takeoverSeconds": null}})).await;
    sidecars.ring_where("no takeoverSeconds", |ring| !takes_over(ring)).await;
    sidecars.answer([2]).await;
    sidecars.marks(&ALL[..2]).await;
    sidecars.answer(0..2).await;
    assert_eq!(sidecars.settled(3).await.document.members, before);
}

#[tokio::test]
async fn the_condition_names_what_breaks_the_promise() {
    let namespace = Namespace::new("exclusive-condition").await;
    let _operator = Operator::start(&namespace).await;
    let sidecars = Sidecars::create(&namespace, json!({})).await;
    sidecars.answer(0..2).await;
    sidecars.settled(2).await;
    assert!(sidecars.promise("SidecarPending").await.contains("pod-2"));
    sidecars.answer([2]).await;
    sidecars.promise("Enforced").await;

    let mut with_the_apps_port = slice((0..3).map(pod));
    with_the_apps_port["ports"].as_array_mut().unwrap().push(json!({"name": "direct", "port": 9090}));
    sidecars.cache.set_slice("pods", with_the_apps_port).await;
    assert!(sidecars.promise("SidecarBypassed").await.contains("port 9090"));

    sidecars
        .cache
        .set_slice("pods", slice((0..3).map(pod).chain([json!({"addresses": ["10.250.9.9"]})])))
        .await;
    assert!(sidecars.promise("SidecarMissing").await.contains("10.250.9.9"));
}
