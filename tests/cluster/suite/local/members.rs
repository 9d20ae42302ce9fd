//! A member that goes away with no warning.

use std::collections::HashSet;

use super::node::Node;
use crate::harness::{Namespace, eventually, measured};
use crate::scene::{Load, Members, Report, install};

const VICTIM: &str = "cache-1";

#[tokio::test]
async fn a_killed_member_fails_only_posts_that_it_may_have_seen() {
    let node = Node::local();
    let namespace = Namespace::new("killed").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).start().await;
    let load = Load::start(&namespace, &members.ring().await).await;

    node.restart(&namespace, VICTIM, "member").await;

    let report = load.settled_on(&members.ring().await).await;
    measured("Member killed", &report);
    assert_only_the_victim_suffered(&report);
}

#[tokio::test]
async fn an_app_that_is_killed_behind_its_member_sidecar_fails_only_posts_that_it_may_have_seen() {
    let node = Node::local();
    let namespace = Namespace::new("app-killed").await;
    install(&namespace).await;
    let members = Members::stateful_set(&namespace).behind_sidecars().start().await;
    let load = Load::through_gateway(&namespace, &members.ring().await, &members.address().await).await;

    node.restart(&namespace, VICTIM, "member").await;

    let report = load.settled_on(&members.ring().await).await;
    measured("App killed behind its member sidecar", &report);
    assert_only_the_victim_suffered(&report);
}

#[tokio::test]
async fn a_member_whose_packets_are_dropped_fails_only_posts_that_it_may_have_seen() {
    let node = Node::local();
    let namespace = Namespace::new("cut-off").await;
    install(&namespace).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let load = Load::start(&namespace, &ring).await;

    let cut = node.cut_off(&namespace.get(VICTIM).await.unwrap()).await;
    eventually("other members to answer for all of its keys", async || {
        load.report().await.members.values().all(|seen| seen.last().unwrap() != VICTIM).then_some(())
    })
    .await;
    // Long enough for the router to try the member again, more than once.
    load.run_for(20).await;
    drop(cut);

    let report = load.settled_on(&ring).await;
    measured("Member's packets dropped", &report);
    assert_only_the_victim_suffered(&report);
    assert!(report.longest_wait() < 10.0);
}

fn assert_only_the_victim_suffered(report: &Report) {
    for failure in &report.failures {
        assert!(failure.method == "POST" && report.members[&failure.key][0] == VICTIM, "{failure:?}");
    }
    // The member can have seen only the one request of each key that was under way.
    let keys: HashSet<_> = report.failures.iter().map(|failure| &failure.key).collect();
    assert_eq!(keys.len(), report.failures.len(), "{:?}", report.failures);
    for (key, seen) in &report.members {
        assert!(seen.len() == 1 || seen[0] == VICTIM, "{key} moved: {seen:?}");
    }
}
