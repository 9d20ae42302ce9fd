//! `spec.rebalance`: what the API server refuses, and rounds on reports that the test writes.

use std::time::Duration;

use ringward_kube::member_lease;
use ringward_operator::HashRingSpec;
use ringward_ring::FullDocument;
use ringward_ring::balance::{Counts, LoadReport};
use ringward_ring::limits::MAX_BALANCED_SLOTS;
use serde_json::{Value, json};

use super::process::Operator;
use super::routing::{api_server_verdict, spec};
use super::sidecars::Sidecars;
use crate::harness::{Namespace, eventually};

fn is_valid(spec: &Value) -> bool {
    let spec: HashRingSpec = serde_json::from_value(spec.clone()).unwrap();
    spec.rebalance.unwrap().validate(&spec.settings).is_ok()
}

#[tokio::test]
async fn what_cannot_be_balanced_is_refused_with_the_reason() {
    let namespace = Namespace::new("rebalance-spec").await;
    let beside = |fields: &str| format!("rebalance: {{}}, algorithm: slots, {fields}");
    let within = |fields: &str| format!("rebalance: {{{fields}}}, algorithm: slots");
    for (fields, field, why) in [
        ("rebalance: {}".into(), "algorithm", "set algorithm: slots"),
        (
            beside(&format!("tableSize: {}", MAX_BALANCED_SLOTS + 1)),
            "tableSize",
            "may not fit in a ConfigMap",
        ),
        (beside("trial: {percent: 1}"), "trial.percent", "cannot be rebalanced"),
        (within("everySeconds: 0"), "rebalance.everySeconds", "1"),
        (within("tolerancePercent: 0"), "rebalance.tolerancePercent", "1"),
        (within("maxMovePercent: 101"), "rebalance.maxMovePercent", "100"),
    ] {
        let refusal = api_server_verdict(&namespace, &spec(&fields)).await.expect_err(&fields);
        assert!(refusal.contains(&format!("spec.{field}:")) && refusal.contains(why), "{fields}: {refusal}");
        assert!(!is_valid(&spec(&fields)), "{fields}");
    }
    assert!(
        api_server_verdict(&namespace, &spec(&within("by: cpu"))).await.unwrap_err().contains("\"cost\"")
    );
    for fields in [
        beside(&format!(
            "tableSize: {MAX_BALANCED_SLOTS}, trial: {{percent: 0}}, pins: {{a: b}}, maxLoadPercent: 150"
        )),
        beside("exclusive: {}, onUnavailable: wait"),
        within("by: cost, everySeconds: 1, tolerancePercent: 100, maxMovePercent: 100"),
    ] {
        assert_eq!(
            (api_server_verdict(&namespace, &spec(&fields)).await, is_valid(&spec(&fields))),
            (Ok(()), true)
        );
    }
}

/// Each member reports these loads. Gives the ring, and the status of rebalancing.
async fn report(sidecars: &Sidecars<'_>, loads: &[u64]) -> (FullDocument, Value) {
    let ring = sidecars.ring_where("three members", |ring| ring.document.members.len() == 3).await;
    let counts = Counts { slots: loads, pinned: 0, requests: 50_000, elapsed: Duration::from_secs(1) };
    for (number, member) in ring.document.members.iter().enumerate() {
        let report = LoadReport::new(&member.name, &counts, &ring, &ring, jiff::Timestamp::now()).unwrap();
        sidecars.write(number, |lease| member_lease::write_load(lease, report.encode())).await;
    }
    (ring, sidecars.cache.status().await["rebalance"].take())
}

/// What an operator exports for a ring whose load it has judged.
pub async fn metrics_after_a_round(namespace: &Namespace) -> String {
    let operator = Operator::start(namespace).await;
    let settings = json!({"algorithm": "slots", "tableSize": 300, "rebalance": {"everySeconds": 1}});
    let sidecars = Sidecars::with(namespace, settings).await;
    eventually("a round that judges the load", async || {
        report(&sidecars, &[100; 300]).await;
        Some(operator.get("/metrics").await).filter(|metrics| metrics.contains("ring_imbalance{"))
    })
    .await
}

#[tokio::test]
async fn reports_cool_a_busy_member_and_the_status_and_metrics_show_it() {
    let namespace = Namespace::new("rebalance").await;
    let operator = Operator::start(&namespace).await;
    let settings = json!({"algorithm": "slots", "tableSize": 1536, "rebalance": {"everySeconds": 1}});
    let sidecars = Sidecars::with(&namespace, settings).await;
    let mut loads = vec![100; 1536];
    let first = sidecars.cache.ring_of(3).await;
    first.members[0].slots.iter().take(64).for_each(|slot| loads[slot as usize] = 900);

    let (ring, status) = eventually("a balanced ring", async || {
        Some(report(&sidecars, &loads).await)
            .filter(|(_, it)| it["reason"] == "Balanced" && it["lastMoveTime"].is_string())
    })
    .await;
    assert!(status["imbalance"].as_f64().unwrap() <= 1.05, "{status}");
    let hot: u64 = ring.document.members[0].slots.iter().map(|slot| loads[slot as usize]).sum();
    assert!(hot * 3 * 100 <= loads.iter().sum::<u64>() * 105);
    let metrics = operator.get("/metrics").await;
    for series in ["load", "slot"] {
        let labels = format!("namespace=\"{}\",ring=\"cache\",member=\"pod-0\"", namespace.name);
        assert!(metrics.contains(&format!("ring_member_{series}_share{{{labels}}} 0.3")), "{metrics}");
    }
    assert!(operator.metric("rebalanced_slots_total").await >= status["lastMoveSlots"].as_u64().unwrap());

    let ignored = operator.metric("load_reports_ignored_total").await;
    sidecars.write(1, |lease| member_lease::write_load(lease, "{".into())).await;
    let is_counted = async || (operator.metric("load_reports_ignored_total").await > ignored).then_some(());
    eventually("the report to be ignored", is_counted).await;

    namespace.change_ring("cache", json!({"rebalance": null})).await;
    sidecars
        .ring_where("even counts", |ring| ring.document.members.iter().all(|it| it.slots.len() == 512))
        .await;
    eventually("no status", async || sidecars.cache.status().await["rebalance"].is_null().then_some(()))
        .await;
    assert!(!operator.get("/metrics").await.contains("member=\"pod-0\""));
}
