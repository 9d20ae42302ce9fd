//! A leader that cannot hand its Lease over.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::DeleteParams;
use serde_json::json;

use super::node::Node;
use crate::harness::{Namespace, Release, eventually, measured};
use crate::scene::{History, Load, Members, await_ring, follow_change, owners};

const TAKEOVER_LIMIT: Duration = Duration::from_secs(20);

#[tokio::test]
async fn a_killed_leader_is_replaced() {
    let node = Node::local();
    let namespace = Namespace::new("leader-killed").await;
    let release = Release::install(&namespace, &[]).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let load = Load::start(&namespace, &ring).await;
    let leader: Pod = namespace.get(&release.leader().await).await.unwrap();

    let killed = Instant::now();
    node.signal(&leader, "operator", "SIGKILL").await;
    // As when its node is lost. Restarted in place, it would find its own name on the Lease and go on.
    let at_once = DeleteParams::default().grace_period(0);
    namespace.api::<Pod>().delete(&leader.name_any(), &at_once).await.unwrap();
    let changed = follow_change(&namespace, &load.pod).await;
    let time = killed.elapsed();

    let report = load.settled_on(&changed).await;
    measured("Leader killed", format!("{report}; a change was routed after {time:.1?}"));
    report.assert_followed([&ring, &changed]);
    assert!(time < TAKEOVER_LIMIT);
}

#[tokio::test]
async fn a_frozen_leader_is_replaced_and_overwrites_nothing_when_it_wakes() {
    let node = Node::local();
    let namespace = Namespace::new("leader-frozen").await;
    let release = Release::install(&namespace, &[]).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let load = Load::start(&namespace, &ring).await;
    let leader: Pod = namespace.get(&release.leader().await).await.unwrap();
    let log = async || namespace.api::<Pod>().logs(&leader.name_any(), &Default::default()).await.unwrap();
    let said_before = log().await;
    let whole_history = History::record(&namespace, "cache").await;

    let frozen = Instant::now();
    node.signal(&leader, "operator", "SIGSTOP").await;
    // The sleeper will wake to this change first, and be tempted to publish it over the next.
    namespace.change_ring("cache", json!({"overrides": {"cache-0": {"weight": 3}}})).await;
    let ring = follow_change(&namespace, &load.pod).await;
    let time = frozen.elapsed();

    let history = History::record(&namespace, "cache").await;
    node.signal(&leader, "operator", "SIGCONT").await;
    eventually("the old leader to notice", async || (log().await != said_before).then_some(())).await;
    let report = load.settled_on(&ring).await;

    measured("Leader frozen, then woken", format!("{report}; a change was routed after {time:.1?}"));
    report.assert_followed(&whole_history.until(&ring).await);
    assert!(time < TAKEOVER_LIMIT);
    assert_ne!(release.leader().await, leader.name_any());
    let last = await_ring(&namespace, "cache", |_| true).await;
    assert!(history.until(&last).await.iter().all(|version| owners(version) == owners(&ring)));
}
