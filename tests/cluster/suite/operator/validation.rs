//! What `kubectl apply` accepts.

use futures_util::future::join_all;

use crate::harness::Namespace;

fn ring(name: &str, spec: &str) -> String {
    format!("{{apiVersion: ringward.dev/v1, kind: HashRing, metadata: {{name: {name}}}, spec: {{{spec}}}}}\n")
}

#[tokio::test]
async fn a_wrong_spec_is_refused_with_the_name_of_its_field() {
    let namespace = Namespace::new("wrong-spec").await;
    let wrong_service = [
        ("holdSeconds: 1", "spec.service: Required"),
        ("service: {name: Cache}", "spec.service.name"),
        ("service: {name: cache, port: 70000}", "spec.service.port"),
    ];
    let wrong_setting = [
        ("algorithm: modulo", "spec.algorithm"),
        ("hash: sha256", "spec.hash"),
        ("virtualNodes: 0", "spec.virtualNodes"),
        ("virtualnodes: 10", "spec.virtualnodes"),
        ("hashSpace: 0", "spec.hashSpace"),
        ("holdSeconds: -1", "spec.holdSeconds"),
        ("settleSeconds: soon", "spec.settleSeconds"),
        ("replicas: 0", "spec.replicas"),
        ("readers: [a/b/c]", "spec.readers[0]"),
        ("overrides: {a: {weight: 101}}", "spec.overrides.a.weight"),
        ("overrides: {a: {tokens: [-1]}}", "spec.overrides.a.tokens[0]"),
        ("key: {header: 'X Key'}", "spec.key.header"),
        ("key: {pathSegment: 0}", "spec.key.pathSegment"),
        ("pins: {'': a}", "spec.pins"),
        ("pins: {a: ''}", "spec.pins.a"),
        ("maxLoadPercent: 99", "spec.maxLoadPercent"),
        ("maxLoadPercent: 125, onUnavailable: wait", "spec.maxLoadPercent"),
        ("maxLoadPercent: 125, onUnavailable: reject", "spec.maxLoadPercent"),
        ("algorithm: maglev, tableSize: 4157521", "spec.tableSize"),
        ("algorithm: maglev, hash: md5", "spec.hash"),
        ("algorithm: ketama, hash: xxh3", "spec.hash"),
        ("trial: {percent: 101}", "spec.trial.percent"),
        ("trial: {algorithm: maglev, tableSize: 1}", "spec.trial.tableSize"),
        ("algorithm: ketama, trial: {hash: md5}", "spec.trial.hash"),
    ];
    let cases = wrong_setting.map(|(setting, field)| (format!("service: {{name: cache}}, {setting}"), field));
    let cases: Vec<_> =
        cases.into_iter().chain(wrong_service.map(|(spec, field)| (spec.into(), field))).collect();
    for batch in cases.chunks(4) {
        join_all(batch.iter().map(async |(spec, field)| {
            let refusal = namespace.try_apply(&ring("cache", spec)).await.expect_err(spec);
            assert!(refusal.contains(field), "{spec}: {refusal}");
        }))
        .await;
    }
    let refusal = namespace.try_apply(&ring(&"x".repeat(64), "service: {name: cache}")).await.unwrap_err();
    assert!(refusal.contains("metadata.name"), "{refusal}");
}

#[tokio::test]
async fn every_field_is_accepted_and_published() {
    let namespace = Namespace::new("full-spec").await;
    let _operator = super::process::Operator::start(&namespace).await;
    let cache = super::fixture::Cache::create(&namespace, serde_json::json!({})).await;
    let settings = "key: {header: X-User, query: u, cookie: u, pathSegment: 2}, algorithm: ring, hash: md5, \
        virtualNodes: 40, hashSpace: 256, onUnavailable: failover, identity: address, replicas: 2, \
        pins: {big-tenant: pod-0}, handoffSeconds: 60, maxLoadPercent: 125, \
        trial: {percent: 10, algorithm: maglev, hash: xxh64, identity: name, tableSize: 251}";
    let others = "service: {name: cache, port: http}, holdSeconds: 1, settleSeconds: 0, readers: [a, b/c], \
        overrides: {pod-1: {weight: 2}, pod-2: {tokens: [30, 64]}}";
    namespace.apply(&ring("cache", &format!("{others}, {settings}"))).await;

    let wanted: ringward_ring::Settings = ringward_ring::yaml::from_str(&format!("{{{settings}}}")).unwrap();
    let published = cache.ring_where("the settings", |ring| ring.settings == wanted).await;
    assert_eq!(published.members[1].weight, 2);
    assert_eq!(published.members[2].tokens, [30, 64]);
}
