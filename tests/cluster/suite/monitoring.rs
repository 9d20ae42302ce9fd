//! The chart's alerts and dashboard, against what real pods export.

use std::collections::BTreeSet;

use regex::Regex;
use serde_json::json;

use crate::harness::{Namespace, repository};
use crate::operator::rebalance::metrics_after_a_round;
use crate::scene::{
    Forward, Members, apply_with_sidecar, await_ready, await_ring, await_router, install, pod, proxy,
};

#[tokio::test]
async fn alerts_and_dashboard_name_only_metrics_that_exist() {
    let namespace = Namespace::new("metrics").await;
    let release = install(&namespace).await;
    Members::stateful_set(&namespace).with_replicas(2).start().await;
    apply_with_sidecar(&namespace, &pod("caller", "cache")).await;
    await_ready(&namespace, "caller").await;

    // Some series appear only with a trial, a failover or an error.
    namespace.change_ring("cache", json!({"trial": {"virtualNodes": 400}, "pins": {"k": "cache-0"}})).await;
    namespace.kubectl(["label", "pod", "cache-0", "app=stray", "--overwrite"]).await;
    let ring = await_ring(&namespace, "cache", |ring| {
        ring.settings.trial.is_some() && ring.member("cache-0").is_some_and(|member| !member.is_ready())
    });
    await_router(&namespace, "caller", &ring.await).await;
    let mut sidecar = Forward::to(&namespace, "caller", 7400).await;
    assert_eq!(sidecar.ask("k").await, "cache-1");
    assert_eq!(sidecar.get(&[]).await.0, 400);

    // Others only with `exclusive` or `rebalance`.
    let exclusive = Members::with_member_sidecars(&namespace)
        .with_replicas(1)
        .with_setting("onUnavailable", "wait")
        .with_setting("exclusive", json!({}));
    let exclusive = exclusive.start().await.ring_in_sidecars().await;
    namespace.kubectl(["wait", "--for=condition=Exclusive", "hashring", &exclusive.document().name]).await;

    let pages = [
        proxy(&namespace, "caller", 7401, "/metrics").await.unwrap(),
        proxy(&namespace, &exclusive.members()[0].name, 7401, "/metrics").await.unwrap(),
        proxy(&namespace, &release.leader().await, 7402, "/metrics").await.unwrap(),
        metrics_after_a_round(&namespace.neighbour("balanced").await).await,
    ];
    let samples = pages.iter().flat_map(|page| page.lines()).filter(|line| !line.starts_with('#'));
    let exported: BTreeSet<_> = samples.filter_map(|line| line.split(['{', ' ']).next()).collect();

    for file in ["alerts.yaml", "dashboard.json"] {
        let text = std::fs::read_to_string(repository("charts/ringward/files").join(file)).unwrap();
        let named: BTreeSet<_> =
            Regex::new(r"ringward_\w+").unwrap().find_iter(&text).map(|m| m.as_str()).collect();
        assert!(!named.is_empty());
        let missing: Vec<_> = named.difference(&exported).collect();
        assert!(missing.is_empty(), "{file} names {missing:?}; there are only {exported:?}");
    }
}
