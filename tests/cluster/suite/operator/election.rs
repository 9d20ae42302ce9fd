//! Two replicas and a Lease.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use super::fixture::{Cache, QUIET_SPELL};
use super::process::Operator;
use crate::harness::{Namespace, eventually, within};

async fn leader_and_standby(namespace: &Namespace) -> (Operator, Operator) {
    let leader = Operator::replica(namespace, "first").await;
    eventually("a leader", async || (leader.metric("leader").await == 1).then_some(())).await;
    (leader, Operator::replica(namespace, "second").await)
}

#[tokio::test]
async fn a_standby_writes_nothing_until_the_leader_stops_and_then_leads_at_once() {
    let namespace = Namespace::new("handover").await;
    let (leader, standby) = leader_and_standby(&namespace).await;
    let cache = Cache::create(&namespace, json!({})).await;
    cache.ring_of(3).await;
    assert_eq!((standby.metric("leader").await, standby.writes().await), (0, 0));

    leader.stop().await;
    cache.set_pods(4).await;
    // Well short of the 12 s in which the Lease would run out.
    tokio::time::timeout(Duration::from_secs(5), cache.ring_of(4)).await.expect("a handover");
}

#[tokio::test]
async fn a_frozen_leader_is_replaced_with_no_loss_and_writes_nothing_when_it_wakes() {
    let namespace = Namespace::new("frozen").await;
    let (leader, standby) = leader_and_standby(&namespace).await;
    let cache = Cache::create(&namespace, json!({"algorithm": "slots"})).await;
    let before = cache.age_the_table().await;
    tokio::time::sleep(QUIET_SPELL).await;
    let writes = leader.writes().await;

    // Only the standby's memory now has the table.
    leader.signal(Signal::STOP);
    cache.delete_config_map().await;
    namespace.change_ring("cache", json!({"handoffSeconds": 7})).await;
    within(Duration::from_secs(20), "the standby to publish", async || cache.text().await).await;
    let after = cache.ring_of(4).await;
    assert_eq!((after.digest(), after.settings.handoff_seconds()), (before.digest(), 7));
    cache.set_pods(5).await;
    let newest = cache.ring_of(5).await;

    leader.signal(Signal::CONT);
    eventually("it to step down", async || leader.log().contains("no longer leading").then_some(())).await;
    tokio::time::sleep(QUIET_SPELL).await;
    assert_eq!(leader.writes().await, writes);

    // It takes the other's ring for what it is, and not for an edit.
    standby.stop().await;
    eventually("it to lead again", async || (leader.metric("ring_members").await == 5).then_some(())).await;
    assert_eq!(cache.ring_of(5).await, newest);
    assert_eq!(leader.writes().await, writes);
}
