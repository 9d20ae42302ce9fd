//! Requests with no key: those that any member may take, and those that name their member.

use std::collections::BTreeMap;

use ringward_test_support::{Client, Member, Port, Raw, TestRing};
use serde_json::json;

use crate::{CHUNKED, OK, assert_has, assert_lacks, clients, request, router};

const PREFLIGHT: [(&str, &str); 2] =
    [("origin", "https://app.test"), ("access-control-request-method", "PUT")];

#[tokio::test]
async fn what_clients_send_with_no_key_by_the_standards_is_routed_under_reject() {
    let member = Member::plain();
    let ring = TestRing::of(&[member.address; 3]).with("key", json!({"header": "X-User", "query": "user"}));
    let router = router(&ring, &[]).await;
    let (health, grpc) = ("/grpc.health.v1.Health/Check", [("content-type", "application/grpc")]);
    let routed: [(&str, &str, &[_]); 7] = [
        ("OPTIONS", "/a", &PREFLIGHT),
        ("POST", health, &grpc),
        ("POST", "/api/grpc.health.v1.Health/Watch", &[("content-type", "application/grpc-web-text")]),
        ("POST", health, &[("content-type", "application/json")]),
        ("POST", "/grpc.health.v1.Health/List", &grpc),
        ("POST", "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", &grpc),
        ("POST", "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", &grpc),
    ];
    let refused: [(&str, &str, &[_]); 5] = [
        ("OPTIONS", "/a", &PREFLIGHT[..1]),
        ("PUT", "/a", &PREFLIGHT),
        ("POST", health, &[]),
        ("POST", "/grpc.health.v1.Health/Check/../../app.Store/Put", &grpc),
        ("POST", "/app.Store/Put", &grpc),
    ];
    for mut client in clients(&router).await {
        for (method, target, fields) in routed {
            assert_has(client.send(request(method, target, fields)).await.header("seen-target"), &[target]);
        }
        for (method, target, fields) in refused {
            assert_eq!(
                client.send(request(method, target, fields)).await.error().1,
                "missing-key",
                "{method} {target}"
            );
        }
        for name in ["a", "b", "c"] {
            let target = format!("/?user={}", ring.key_of(&[name]));
            assert_eq!(client.send(request("OPTIONS", &target, &PREFLIGHT)).await.owner(), name);
        }
    }
    let mut asterisk = Raw::send_to(router.address, "OPTIONS * HTTP/1.1\r\nHost: app.test\r\n\r\n").await;
    assert_has(&asterisk.head().await, &["seen-target: *"]);
}

#[tokio::test]
async fn any_shares_by_weight_among_the_members_that_can_take_it() {
    let (member, dead) = (Member::plain(), Port::closed());
    let ring = TestRing::of(&[member.address, member.address, member.address, member.address, dead.address])
        .with("onUnavailable", "reject")
        .with("replicas", 2)
        .with_member("b", "weight", 4)
        .with_member("c", "weight", 0)
        .with_member("d", "state", "unavailable");
    let router = router(&ring.routed(json!({"onMissingKey": "any"})), &[]).await;
    let (mut client, mut counts) = (Client::http1(router.address).await, BTreeMap::new());
    for _ in 0..500 {
        let answer = client.send(request("POST", "/", &[])).await;
        assert_eq!(answer.header("seen-x-ring-replicas"), "");
        *counts.entry(answer.owner().to_owned()).or_insert(0) += 1;
    }
    assert_eq!(counts.keys().collect::<Vec<_>>(), ["a", "b"]);
    // 100 are expected, give or take 9.
    assert!((45..160).contains(&counts["a"]), "{counts:?}");
}

#[tokio::test]
async fn any_avoids_a_busy_member_and_its_stream_outlasts_every_change() {
    let (busy, idle) = (Port::open(), Member::plain());
    let both = TestRing::of(&[busy.address, idle.address]).routed(json!({"onMissingKey": "any"}));
    let router = router(&both.without("b"), &["--move-grace=0", "--move-limit=1ms"]).await;
    let mut caller = Raw::send_to(router.address, "GET / HTTP/1.1\r\nHost: app.test\r\n\r\n").await;
    let (mut stream, _) = busy.request().await;
    stream.write(CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")).await;
    caller.head().await;

    for ring in [&both, &both.without("a")] {
        router.publish(ring).await;
        for _ in 0..20 {
            assert_eq!(router.send(request("GET", "/", &[])).await.owner(), "b");
        }
    }
    stream.write("9\r\ndata: x\n\n\r\n").await;
    caller.until("data: x").await;
}

#[tokio::test]
async fn a_typo_in_a_source_is_warned_of_once() {
    let member = Member::plain();
    let routing = json!({"keys": [{"header": "X-Tennant"}], "onMissingKey": "any"});
    let router = router(&TestRing::of(&[member.address]).routed(routing), &["--access-log"]).await;
    for _ in 0..50 {
        router.send(request("GET", "/", &[("x-tenant", "acme")])).await.owner();
    }
    router.send(request("DELETE", "/", &[])).await;
    router.process.logs("DELETE").await;
    let log = router.process.log();
    let warnings: Vec<_> = log.lines().filter(|line| line.contains("no recent request had a key")).collect();
    assert!(
        matches!(warnings[..], [only] if only.contains("WARN") && only.contains("header X-Tennant")),
        "{log}"
    );
    assert_lacks(&log, &["acme"]);
    assert_eq!(router.metric("key_source_requests_total", &[("source", "none")]).await, 51.0);
}

#[tokio::test]
async fn a_caller_can_name_a_member_only_where_the_ring_allows_it() {
    let (member, dead) = (Member::plain(), Port::closed());
    let ring = TestRing::of(&[member.address, member.address, dead.address, member.address])
        .with_member("b", "weight", 0)
        .with_member("d", "name", "d é");
    let router = router(&ring, &[]).await;
    let key = ring.key_of(&["a"]);
    let purge = |name: &str| request("PURGE", "/", &[("x-ring-member", name), ("x-ring-key", &key)]);
    assert_eq!(router.send(purge("b")).await.owner(), "a");

    let ring = ring.routed(json!({"allowMemberHeader": true}));
    router.publish(&ring).await;
    for mut client in clients(&router).await {
        assert_eq!(client.send(purge("b")).await.owner(), "b");
        assert_eq!(client.send(purge("d%20%C3%A9")).await.owner(), "d%20%C3%A9");
        assert_eq!(client.send(request("GET", "/", &[("x-ring-member", "b")])).await.owner(), "b");
        assert_eq!(client.send(purge("c")).await.error(), (503, "owner-unavailable"));
        assert_eq!(client.send(purge(&member.address.to_string())).await.error(), (404, "unknown-member"));
    }
    router.publish(&ring.with("onUnavailable", "wait")).await;
    assert_eq!(router.send(purge("z")).await.error(), (404, "unknown-member"));
}

#[tokio::test]
async fn under_wait_a_keyless_request_is_held_until_there_is_a_member() {
    let port = Port::open();
    let ring =
        TestRing::of(&[port.address]).with("onUnavailable", "wait").routed(json!({"onMissingKey": "any"}));
    let router = router(&ring.without("a"), &[]).await;
    let mut caller = Raw::send_to(router.address, "GET / HTTP/1.1\r\nHost: app.test\r\n\r\n").await;
    router.reaches("requests_waiting", &[], 1.0).await;
    router.publish(&ring).await;
    port.request().await.0.write(OK).await;
    assert_has(&caller.head().await, &["200 OK"]);
}
