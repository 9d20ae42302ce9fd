//! Sessions in a cookie and in a header.

use std::collections::BTreeSet;

use http::{HeaderName, HeaderValue};
use ringward_test_support::{Answer, Member, Port, Raw, TestRing, whoami};
use serde_json::json;

use crate::{CHUNKED, assert_has, assert_lacks, clients, request, router};

/// A member that sends each `say-NAME` header of a request back as `NAME`.
fn obliging() -> Member {
    Member::start(async |request| {
        let asked = request.headers().iter().filter_map(|(name, value)| {
            Some((name.as_str().strip_prefix("say-")?.parse().unwrap(), value.clone()))
        });
        let asked: Vec<(HeaderName, HeaderValue)> = asked.collect();
        let mut response = whoami(request).await;
        asked.into_iter().for_each(|(name, value)| _ = response.headers_mut().append(name, value));
        response
    })
}

fn cookies(answer: &Answer) -> Vec<&str> {
    answer.headers.get_all("set-cookie").iter().map(|value| value.to_str().unwrap()).collect()
}

fn by_cookie(ring: TestRing) -> TestRing {
    ring.routed(json!({"sessions": {"cookie": "rw"}}))
}

fn by_header(ring: TestRing) -> TestRing {
    ring.routed(json!({"sessions": {"header": "Mcp-Session-Id"}}))
}

#[tokio::test]
async fn a_cookie_keeps_a_client_with_its_member_on_any_router_until_that_leaves() {
    let member = obliging();
    let five = by_cookie(TestRing::of(&[member.address; 5]));
    let (first, second) = (router(&five.without("e").without("d"), &[]).await, router(&five, &[]).await);
    let mut started = BTreeSet::new();
    while started.len() < 3 {
        let answer = first.send(request("GET", "/", &[("say-set-cookie", "app=1")])).await;
        assert_eq!(
            cookies(&answer),
            ["app=1", &format!("rw={}; Path=/; HttpOnly; SameSite=Lax", answer.owner())]
        );
        started.insert(answer.owner().to_owned());
    }

    second.publish(&five.without("a").with_member("b", "weight", 0)).await;
    for mut client in clients(&second).await {
        for name in ["b", "c"].repeat(5) {
            let answer =
                client.send(request("POST", "/", &[("cookie", &format!("rw=a; x=1; rw={name}"))])).await;
            assert_eq!(
                (answer.owner(), cookies(&answer), answer.header("cache-control")),
                (name, vec![], "")
            );
        }
        let anew = client.send(request("GET", "/", &[("cookie", "rw=a")])).await;
        assert!(["c", "d", "e"].contains(&anew.owner()));
        assert!(anew.header("set-cookie").starts_with(&format!("rw={};", anew.owner())));
    }
    assert_eq!(second.metric("key_source_requests_total", &[("source", "session")]).await, 20.0);
}

#[tokio::test]
async fn a_key_overrules_a_session_and_neither_it_nor_a_preflight_starts_one() {
    let member = Member::plain();
    let routing = json!({"keys": [{"query": "room"}], "sessions": {"cookie": "rw", "attributes": "Secure; SameSite=None"}});
    let ring = TestRing::of(&[member.address; 2]).routed(routing);
    let router = router(&ring, &[]).await;
    let keyed =
        router.send(request("GET", &format!("/?room={}", ring.key_of(&["a"])), &[("cookie", "rw=b")])).await;
    assert_eq!((keyed.owner(), cookies(&keyed)), ("a", vec![]));
    let preflight = [("origin", "https://app.test"), ("access-control-request-method", "PUT")];
    assert_eq!(cookies(&router.send(request("OPTIONS", "/", &preflight)).await), [""; 0]);
    let first = router.send(request("GET", "/", &[])).await;
    assert_eq!(cookies(&first), [format!("rw={}; Secure; SameSite=None", first.owner())]);
}

#[tokio::test]
async fn the_response_that_sets_the_cookie_stays_out_of_shared_caches() {
    let member = obliging();
    let router = router(&by_cookie(TestRing::of(&[member.address])), &[]).await;
    for (said, expected) in [
        (&[][..], "private"),
        (&["Public, max-age=60", "s-maxage=600"], "private, max-age=60"),
        (&["no-store"], "private, no-store"),
        (&[r#"private="a, b", no-cache="c, public""#], r#"private, no-cache="c, public""#),
    ] {
        let mut fields: Vec<_> = said.iter().map(|value| ("say-cache-control", *value)).collect();
        fields.extend([("say-cdn-cache-control", "max-age=600"), ("say-surrogate-control", "max-age=600")]);
        let answer = router.send(request("GET", "/", &fields)).await;
        assert_eq!(answer.headers.get_all("cache-control").iter().collect::<Vec<_>>(), [expected]);
        assert_eq!((answer.header("cdn-cache-control"), answer.header("surrogate-control")), ("", ""));
    }
}

#[tokio::test]
async fn a_cookie_session_fails_over_only_under_failover_and_a_header_session_never() {
    let (dead, member) = (Port::closed(), Member::plain());
    let ring = TestRing::of(&[dead.address, member.address]);
    let router = router(&by_cookie(ring.clone()), &[]).await;
    let ask =
        async || router.send(request("POST", "/", &[("cookie", "rw=a"), ("mcp-session-id", "rw~a~1")])).await;
    assert_has(ask().await.header("set-cookie"), &["rw=b;"]);
    assert_eq!(router.metric("failovers_total", &[("member", "a")]).await, 1.0);
    for ring in [by_cookie(ring.with("onUnavailable", "reject")), by_header(ring)] {
        router.publish(&ring).await;
        let answer = ask().await;
        assert_eq!((answer.error(), cookies(&answer)), ((503, "owner-unavailable"), vec![]));
        assert_has(&answer.text, &["the member a", "has the session"]);
    }
}

#[tokio::test]
async fn a_header_session_is_wrapped_for_the_client_and_unwrapped_for_the_app() {
    let member = obliging();
    let ring = by_header(TestRing::of(&[member.address; 4]).with_member("a", "name", "a~ é"));
    let router = router(&ring.without("b").without("c").without("d"), &[]).await;
    let first = router.send(request("POST", "/", &[("say-mcp-session-id", "id~1")])).await;
    let (wrapped, owner) = (first.header("mcp-session-id"), first.owner());
    assert!(wrapped != "id~1" && wrapped.bytes().all(|byte| byte.is_ascii_graphic()), "{wrapped}");

    router.publish(&ring).await;
    let again = || request("POST", "/", &[("mcp-session-id", wrapped), ("say-mcp-session-id", "id~1")]);
    for mut client in clients(&router).await {
        for _ in 0..10 {
            let answer = client.send(again()).await;
            let ids = (answer.header("seen-mcp-session-id"), answer.header("mcp-session-id"));
            assert_eq!((answer.owner(), ids), (owner, ("id~1", wrapped)));
        }
    }
    router.publish(&ring.without("a~ é")).await;
    let orphan = router.send(again()).await;
    assert_ne!(orphan.owner(), owner);
    assert_eq!(orphan.header("seen-mcp-session-id"), "id~1");
}

#[tokio::test]
async fn a_forged_value_reaches_only_a_member_and_no_other_header() {
    let (member, outsider) = (Member::plain(), Member::plain());
    let ring = TestRing::of(&[member.address]);
    let router = router(&ring, &[]).await;
    let (address, long) = (outsider.address.to_string(), "%ff".repeat(10_000));
    for ring in [by_cookie(ring.clone()), by_header(ring)] {
        router.publish(&ring).await;
        for forged in [&address, "a%0d%0aEvil:%201", "", "~", "%", "a%00", &long] {
            let (cookie, wrapped) = (format!("rw={forged}"), format!("rw~{forged}~x%0d%0aEvil:%201"));
            let answer =
                router.send(request("GET", "/", &[("cookie", &cookie), ("mcp-session-id", &wrapped)])).await;
            assert_eq!((answer.owner(), answer.header("evil"), answer.header("seen-evil")), ("a", "", ""));
            assert_lacks(answer.header("set-cookie"), &["evil", "%", &address]);
        }
    }
    for foreign in ["plain-id", "a~b", "rw~cut"] {
        let answer = router.send(request("GET", "/", &[("mcp-session-id", foreign)])).await;
        assert_eq!(answer.header("seen-mcp-session-id"), foreign);
    }
    assert_eq!(outsider.accepted(), 0);
}

#[tokio::test]
async fn a_sessions_stream_outlasts_a_join_and_ends_when_its_member_leaves() {
    let (port, other) = (Port::open(), Member::plain());
    let ring = by_cookie(TestRing::of(&[port.address, other.address]).with_member("b", "weight", 100));
    let router = router(&ring.without("b"), &["--move-grace=0"]).await;
    let mut caller = Raw::send_to(router.address, "GET / HTTP/1.1\r\nHost: app.test\r\n\r\n").await;
    let (mut stream, _) = port.request().await;
    stream.write(CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")).await;
    assert_has(&caller.head().await, &["set-cookie: rw=a;"]);

    router.publish(&ring).await;
    stream.write("9\r\ndata: x\n\n\r\n").await;
    caller.until("data: x").await;
    assert_eq!(router.metric("streams_moved_total", &[]).await, 0.0);
    router.publish(&ring.without("a").without("b")).await;
    let _ = stream.rest().await;
}

#[tokio::test]
async fn one_clients_failing_request_moves_no_other_clients_session() {
    let (crashing, other) = (Port::open(), Member::plain());
    let router =
        router(&by_cookie(TestRing::of(&[crashing.address, other.address])), &["--eject-after=2"]).await;
    let post = async |cookie: &str| router.send(request("POST", "/", &[("cookie", cookie)])).await;
    let crash = async || drop(crashing.request().await);
    for _ in 0..2 {
        assert_eq!(tokio::join!(post("rw=a; user=1"), crash()).0.error(), (502, "upstream-failed"));
    }
    assert_eq!(post("rw=a; user=1").await.owner(), "b");
    assert_eq!(tokio::join!(post("rw=a; user=2"), crash()).0.error(), (502, "upstream-failed"));
    assert_eq!(post("rw=a; user=3").await.owner(), "b", "it has now failed two clients");
}
