//! The key sources of `routing`, and how a user sees which one gave a key.

use ringward_test_support::{Member, Raw, Router, TestRing};
use serde_json::{Value, json};

use crate::{CHUNKED, assert_has, assert_lacks, call, clients, request, router, router_and_port};

/// A ring in which the member `a` owns `key` and nothing else.
fn owning_only(member: &Member, key: &str, routing: &Value) -> TestRing {
    let ring = TestRing::of(&[member.address; 2]).with("pins", json!({key: "a"}));
    ring.with_member("a", "tokens", json!([1]))
        .with_member("b", "tokens", json!([0, u64::MAX]))
        .routed(routing.clone())
}

type Fields = &'static [(&'static str, &'static str)];

async fn assert_key(
    router: &Router,
    member: &Member,
    routing: Value,
    (target, fields): (&str, Fields),
    key: &str,
) {
    router.publish(&owning_only(member, key, &routing)).await;
    for mut client in clients(router).await {
        let answer = client.send(request("GET", target, fields)).await;
        assert_eq!(answer.owner(), "a", "{routing} gives {target} {fields:?} another key than {key:?}");
    }
}

#[tokio::test]
async fn each_source_gives_its_value_in_both_versions_of_http() {
    let member = Member::plain();
    let router = router(&owning_only(&member, "only", &json!({})), &[]).await;
    assert_eq!(router.send(request("GET", "/", &[("x-ring-key", "other")])).await.owner(), "b");
    let cases: [(Value, &str, Fields, &str); 15] = [
        (json!({"header": "Host"}), "/", &[("host", "Shop.test:81")], "Shop.test:81"),
        (json!({"header": "X-Tenant"}), "/", &[("x-tenant", "a+%20")], "a+%20"),
        (json!({"header": "User-Bin"}), "/", &[("user-bin", "AQ=="), ("user-bin", "AQ")], "AQ"),
        (json!({"query": "my room"}), "/?x=1&my+room=a+b%2B%C3%A9", &[], "a b+é"),
        (
            json!({"cookie": "sid"}),
            "/",
            &[("cookie", "sid=; x=1; sid=first"), ("cookie", "sid=second")],
            "first",
        ),
        (json!({"request": "path"}), "/a%20b/c+d?q=1", &[], "/a b/c+d"),
        (json!({"request": "uri"}), "/a%20b?q=%41", &[], "/a%20b?q=%41"),
        (json!({"request": "host"}), "/", &[("host", "Shop.Example.:8080")], "shop.example"),
        (json!({"request": "host"}), "/", &[("host", "[FD00::1]")], "[fd00::1]"),
        (json!({"request": "clientIp"}), "/", &[("x-forwarded-for", "192.0.2.1")], "127.0.0.1"),
        (json!({"pathSegment": 2}), "/docs/a%2Fb/edit", &[], "a/b"),
        (
            json!({"request": "path", "pattern": "^/docs/([^/]+)", "maxBytes": 3}),
            "/docs/12345/edit",
            &[],
            "123",
        ),
        (
            json!({"header": "Authorization", "pattern": "^Bearer (.+)"}),
            "/",
            &[("authorization", "Bearer t")],
            "t",
        ),
        (json!({"join": [{"request": "host"}, {"request": "uri"}]}), "/a?b", &[], "app.test\n/a?b"),
        (
            json!({"join": [{"query": "a", "maxBytes": 1}, {"query": "b"}], "maxBytes": 4}),
            "/?a=12&b=345",
            &[],
            "1\n34",
        ),
    ];
    for (source, target, fields, key) in cases {
        assert_key(&router, &member, json!({"keys": [source]}), (target, fields), key).await;
    }
}

#[tokio::test]
async fn under_key_the_authority_stands_for_host_unless_another_source_may_have_routed_the_request() {
    let member = Member::plain();
    let ring = owning_only(&member, "app.test", &json!({}));
    let router = router(&ring, &[]).await;
    for (key, owner) in [(json!({"header": "Host"}), "a"), (json!({"header": "Host", "query": "id"}), "b")] {
        router.publish(&ring.with("key", key)).await;
        let [_, mut http2] = clients(&router).await;
        assert_eq!(http2.send(request("GET", "/?id=7", &[])).await.owner(), owner);
    }
}

#[tokio::test]
async fn the_first_source_with_a_value_wins_and_key_is_ignored() {
    let member = Member::plain();
    let routing = json!({"keys": [
        {"join": [{"query": "a"}, {"query": "b"}]}, {"request": "path", "pattern": "^/docs/(\\d*)"}, {"header": "X-Last"},
    ]});
    let router = router(&owning_only(&member, "none", &routing), &[]).await;
    let last: Fields = &[("x-last", "last"), ("x-ring-key", "old")];
    for (target, key) in
        [("/docs/7?a=1&b=2", "1\n2"), ("/docs/7?a=1&b=", "7"), ("/docs/x?b=2", "last"), ("/", "last")]
    {
        assert_key(&router, &member, routing.clone(), (target, last), key).await;
    }
    let missing = router.send(request("GET", "/", &[("x-ring-key", "old")])).await;
    assert_eq!(missing.error(), (400, "missing-key"));
    let sources = [
        "all of (the query parameter a, the query parameter b)",
        "path, matching ^/docs/(\\d*)",
        "the header X-Last",
    ];
    assert_has(&missing.text, &sources);
    assert_eq!(router.send(request("GET", "/?a=1&a=2&b=3", &[])).await.error(), (400, "ambiguous-key"));
}

#[tokio::test]
async fn only_trusted_proxies_can_say_who_the_client_is() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let cases: [(&[&str], Fields, &str); 8] = [
        (&["10.0.0.0/8"], &[("x-forwarded-for", "192.0.2.1, 10.0.0.1")], "127.0.0.1"),
        (&["127.0.0.1"], &[], "127.0.0.1"),
        (&["127.0.0.1"], &[("x-forwarded-for", "192.0.2.9, 192.0.2.1")], "192.0.2.1"),
        (
            &["127.0.0.0/8", "10.0.0.0/8"],
            &[("x-forwarded-for", "forged, 192.0.2.1"), ("x-forwarded-for", "10.1.1.1,")],
            "192.0.2.1",
        ),
        (&["127.0.0.1", "10.0.0.0/8"], &[("x-forwarded-for", "192.0.2.9, unknown, 10.1.1.1")], "10.1.1.1"),
        (&["127.0.0.1"], &[("x-forwarded-for", "192.0.2.1:4711")], "192.0.2.1"),
        (&["127.0.0.1"], &[("x-forwarded-for", "[2001:DB8:0::1]:4711")], "2001:db8::1"),
        (&["127.0.0.1"], &[("x-forwarded-for", "::ffff:192.0.2.1")], "192.0.2.1"),
    ];
    for (trusted, fields, key) in cases {
        let routing = json!({"keys": [{"request": "clientIp"}], "trustedProxies": trusted});
        assert_key(&router, &member, routing, ("/", fields), key).await;
    }
}

#[tokio::test]
async fn an_absolute_target_gives_the_same_key_as_its_path_and_host() {
    let member = Member::plain();
    let routing = json!({"keys": [{"join": [{"request": "host"}, {"request": "uri"}]}]});
    let router = router(&owning_only(&member, "shop.test\n/a?b", &routing), &[]).await;
    let mut caller =
        Raw::send_to(router.address, "GET http://Shop.Test:81/a?b HTTP/1.1\r\nHost: other\r\n\r\n").await;
    assert_has(&caller.head().await, &["x-ring-owner: a\r\n"]);
}

#[tokio::test]
async fn requests_are_counted_by_source_across_changes_and_logged_without_their_keys() {
    let member = Member::plain();
    let keys = [json!({"header": "X-User"}), json!({"request": "uri", "pattern": "^/(secret[^\"\\\\]+)"})];
    let ring = TestRing::of(&[member.address]);
    let router = router(&ring.routed(json!({"keys": keys})), &["--access-log"]).await;
    for (target, fields) in
        [("/", &[("x-user", "u")][..]), ("/secret/1?a", &[]), ("/secret/2", &[]), ("/", &[])]
    {
        router.send(request("GET", target, fields)).await;
    }
    router.publish(&ring.routed(json!({"keys": [keys[1], keys[0], keys[0]], "onMissingKey": "any"}))).await;
    router.send(request("GET", "/", &[])).await.owner();
    for (source, count) in
        [("header X-User", 1.0), (r#"uri matching ^/(secret[^\"\\\\]+)"#, 2.0), ("none", 2.0)]
    {
        assert_eq!(
            router.metric("key_source_requests_total", &[("source", source)]).await,
            count,
            "{source}"
        );
    }
    assert_eq!(router.admin_json("/ring").await["routing"]["keys"][1], keys[0]);
    router.process.logs("source=\"none\"").await;
    assert_has(&router.process.log(), &["source=\"header X-User\""]);
    assert_lacks(&router.process.log(), &["secret/"]);
}

#[tokio::test]
async fn the_log_hides_each_part_of_a_joined_key() {
    let member = Member::plain();
    let routing = json!({"keys": [{"join": [{"header": "X-Tenant"}, {"query": "room"}]}]});
    let router = router(&TestRing::of(&[member.address]).routed(routing), &["--access-log"]).await;
    router.send(request("GET", "/tenants/acme/rooms/attic?room=attic", &[("x-tenant", "acme")])).await;
    router.process.logs("/tenants/-/rooms/-").await;
}

#[tokio::test]
async fn a_change_of_key_sources_ends_streams_and_no_other_change_of_routing_does() {
    let (router, port) = router_and_port(&["--move-grace=0"]).await;
    let (mut caller, ring) = (call(&router, "GET", "").await, TestRing::of(&[port.address]));
    let (mut stream, _) = port.request().await;
    stream.write(CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")).await;
    caller.head().await;
    router.publish(&ring.routed(json!({"keys": [{"header": "x-ring-key"}], "onMissingKey": "any"}))).await;
    stream.write("9\r\ndata: x\n\n\r\n").await;
    caller.until("data: x").await;
    router.publish(&ring.routed(json!({"keys": [{"request": "host"}]}))).await;
    caller.until("0\r\n\r\n").await;
}
