//! One part of a member fails while the rest of its pod lives.

use std::collections::HashSet;

use k8s_openapi::api::core::v1::Pod;
use kube::api::LogParams;
use serde_json::json;

use super::{Node, echo_members, get, key_of, keys, members, set_on_unavailable, settled, sidecar_of};
use crate::harness::{Namespace, eventually};
use crate::scene::{await_ring, await_router, follow_change, install, owner, proxy};

const VICTIM: &str = "cache-1";

/// The pod stays ready throughout, so the ring never tells of it.
#[tokio::test]
async fn a_dead_app_gets_from_each_policy_what_a_dead_member_does() {
    let node = Node::local();
    let namespace = Namespace::new("member-dead").await;
    install(&namespace).await;
    let members = echo_members(&namespace).start().await;
    let (ring, service) = settled(&members).await;
    let every_way = || ring.members().iter().map(|it| it.address.parse().unwrap()).chain([service]);
    let toggle_port = async |to: &str| {
        node.signal(&namespace.get(VICTIM).await.unwrap(), "member", "SIGUSR1").await;
        let app = LogParams { container: Some("member".into()), ..Default::default() };
        eventually("the app's port to change", async || {
            namespace.api::<Pod>().logs(VICTIM, &app).await.unwrap().trim().ends_with(to).then_some(())
        })
        .await;
    };

    toggle_port("closed").await;
    for key in keys() {
        let mut answered = HashSet::new();
        for address in every_way() {
            let answer = get(address, "/", &[("x-ring-key", &key)]).await;
            assert_eq!(answer.owner(), answer.text);
            answered.insert(answer.text);
        }
        assert_eq!(answered.len(), 1, "every sidecar fails over to the same member: {answered:?}");
        assert_eq!(answered.contains(owner(&ring, &key)), owner(&ring, &key) != VICTIM);
    }

    let (lost, kept) = (key_of(&ring, VICTIM), key_of(&ring, "cache-0"));
    set_on_unavailable(&namespace, "reject").await;
    for address in every_way() {
        assert_eq!(get(address, "/", &[("x-ring-key", &lost)]).await.error(), (503, "owner-unavailable"));
        assert_eq!(get(address, "/", &[("x-ring-key", &kept)]).await.text, "cache-0");
    }

    set_on_unavailable(&namespace, "wait").await;
    let headers = [("x-ring-key", lost.as_str())];
    let held = futures_util::future::join_all(every_way().map(|address| get(address, "/", &headers)));
    let (answers, ()) = tokio::join!(held, async {
        eventually("a request to be held", async || {
            let metrics = proxy(&namespace, VICTIM, 7401, "/metrics").await?;
            let mut held = metrics.lines().filter(|line| line.starts_with("ringward_requests_waiting"));
            held.any(|line| !line.ends_with(" 0")).then_some(())
        })
        .await;
        toggle_port("open").await;
    });
    assert!(answers.iter().all(|answer| answer.text == VICTIM), "{answers:?}");
}

#[tokio::test]
async fn keys_leave_a_frozen_app_and_return_to_it_and_to_a_sidecar_that_was_killed() {
    let node = Node::local();
    let namespace = Namespace::new("member-frozen").await;
    install(&namespace).await;
    let probe = json!({"httpGet": {"path": "/healthz", "port": 8080}, "periodSeconds": 1});
    let members = members(&namespace).with_app(json!({"readinessProbe": probe})).start().await;
    let (ring, service) = settled(&members).await;
    let key = key_of(&ring, VICTIM);
    let ask = async |address| get(address, "/", &[("x-ring-key", &key)]).await.owner().to_owned();

    let frozen = node.freeze(&namespace.get(VICTIM).await.unwrap(), "member").await;
    let without = await_ring(&namespace, "cache", |ring| !ring.member(VICTIM).unwrap().is_ready()).await;
    for member in ring.members() {
        await_router(&namespace, &member.name, &without).await;
    }
    for member in ring.members() {
        assert_ne!(ask(sidecar_of(&ring, &member.name)).await, VICTIM);
    }
    drop(frozen);
    settled(&members).await;
    assert_eq!(ask(service).await, VICTIM);

    node.restart(&namespace, VICTIM, "ringward").await;
    settled(&members).await;
    let is_back = async || (ask(sidecar_of(&ring, "cache-0")).await == VICTIM).then_some(());
    eventually("the key to return", is_back).await;
}

#[tokio::test]
async fn a_sidecar_that_is_cut_off_from_the_api_server_serves_on_and_the_next_one_corrects_it() {
    let node = Node::local();
    let namespace = Namespace::new("member-stale").await;
    install(&namespace).await;
    let members = echo_members(&namespace).start().await;
    let (old, _) = settled(&members).await;
    let ask = async |key: &str| get(sidecar_of(&old, VICTIM), "/", &[("x-ring-key", key)]).await.text;

    let cut = node.cut_off_from_api_server(&namespace.get(VICTIM).await.unwrap()).await;
    let new = follow_change(&namespace, "cache-0").await;
    await_router(&namespace, "cache-2", &new).await;
    let moved_from =
        |giver| keys().find(|key| owner(&old, key) == giver && owner(&new, key) != giver).unwrap();
    // Few requests, since it turns to its mounted copy of the ring once it finds that its watch is dead.
    assert_eq!(ask(&moved_from(VICTIM)).await, VICTIM);
    assert_eq!(ask(&moved_from("cache-2")).await, "cache-0");

    drop(cut);
    await_router(&namespace, VICTIM, &new).await;
    for key in keys() {
        assert_eq!(ask(&key).await, owner(&new, &key), "{key}");
    }
}
