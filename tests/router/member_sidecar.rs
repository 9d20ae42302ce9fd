//! The router in front of a member's app, alone and behind another router.

use std::net::SocketAddr;

use http::Response;
use ringward_test_support::{Answer, Client, Member, Port, Raw, Router, TestRing, body, eventually, whoami};
use serde_json::json;
use tokio::net::{TcpSocket, TcpStream};

use crate::{CHUNKED, OK, assert_has, assert_lacks, call, clients, get, post, request, router};

/// An app that says who it is in `app`, and gives out a session id to a request that has none.
fn app(name: &'static str) -> Member {
    Member::start(move |request| async move {
        let is_first = !request.headers().contains_key("sid");
        let mut response = whoami(request).await;
        response.headers_mut().insert("app", name.parse().unwrap());
        response.headers_mut().extend(is_first.then(|| (http::HeaderName::from_static("sid"), 7.into())));
        response
    })
}

/// The sidecars of `a`, `b` and so on, and the ring of them.
struct Pods {
    sidecars: Vec<Router>,
    ring: TestRing,
}

impl Pods {
    async fn start(apps: &[SocketAddr], flags: &[&str]) -> Self {
        let mut sidecars = Vec::new();
        for (name, app) in ('a'..).zip(apps) {
            let own = [format!("--member={name}"), format!("--app={app}")];
            sidecars.push(router(&TestRing::of(&[]), &[&[&*own[0], &*own[1]], flags].concat()).await);
        }
        let pods =
            Self { ring: TestRing::of(&sidecars.iter().map(|it| it.address).collect::<Vec<_>>()), sidecars };
        pods.publish(&pods.ring).await;
        pods
    }

    /// Each then has the same generation, 1000 for the first ring.
    async fn publish(&self, ring: &TestRing) {
        futures_util::future::join_all(self.sidecars.iter().map(|sidecar| sidecar.publish(ring))).await;
    }
}

async fn caller(ring: &TestRing, generation: u64, flags: &[&str]) -> Router {
    let mut ring = ring.clone();
    ring.0["generation"] = generation.into();
    router(&ring, flags).await
}

/// The app that answered, which the caller is told too, and the routers on the way.
#[track_caller]
fn way(answer: &Answer) -> (&str, &str) {
    assert_eq!(answer.owner(), answer.header("app"));
    assert_eq!((answer.header("seen-x-ring-route"), answer.header("x-ring-served-by")), ("", ""));
    (answer.header("app"), answer.header("seen-x-ring-hops"))
}

fn note(fields: &str) -> String {
    format!("ring=test, wait=60000, hold=0, {fields}")
}

#[tokio::test]
async fn any_sidecar_leads_to_the_owners_app_and_a_callers_router_saves_a_hop() {
    let apps = [app("a"), app("b"), app("c")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &[]).await;
    let caller = caller(&pods.ring, 1000, &[]).await;
    for (entrance, router) in ["a", "b", "c", "caller"].into_iter().zip(pods.sidecars.iter().chain([&caller]))
    {
        for mut client in clients(router).await {
            for owner in ["a", "b", "c"] {
                let answer = client.send(post(&pods.ring.key_of(&[owner]), "data")).await;
                assert_eq!(
                    (way(&answer), &*answer.text),
                    ((owner, if entrance == owner { "1" } else { "2" }), "data")
                );
            }
        }
    }
    assert_eq!(pods.sidecars[0].admin_json("/ring").await["member"], "a");
}

#[tokio::test]
async fn apps_with_no_sidecar_get_no_note_and_a_clients_note_is_never_passed_on() {
    let app = app("a");
    let router = router(&TestRing::of(&[app.address]), &[]).await;
    for _ in 0..2 {
        let forged = [("x-ring-key", "k"), ("x-ring-route", &note("member=a"))];
        assert_eq!(way(&router.send(request("GET", "/", &forged)).await), ("a", "1"));
    }
}

#[tokio::test]
async fn a_sidecar_that_is_behind_waits_for_the_ring_and_one_that_is_ahead_forwards() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &[]).await;
    let (both, key) = (pods.ring.with("onUnavailable", "reject"), pods.ring.key_of(&["b"]));
    let (ahead, behind) = (caller(&both, 5000, &[]).await, caller(&both.without("b"), 1, &[]).await);
    // A router's first request has no note yet.
    for _ in 0..2 {
        pods.publish(&both.without("b")).await;
        let catch_up = async {
            pods.sidecars[1].reaches("requests_waiting", &[], 1.0).await;
            pods.sidecars[1].publish(&both).await;
            pods.sidecars[0].publish(&both).await;
        };
        assert_eq!(way(&tokio::join!(ahead.send(post(&key, "")), catch_up).0), ("b", "2"));
    }
    assert_eq!(apps[0].accepted(), 0);
    for _ in 0..2 {
        assert_eq!(way(&behind.send(post(&key, "")).await), ("b", "3"));
    }
}

#[tokio::test]
async fn a_note_gains_a_caller_nothing_that_the_ring_forbids() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &[]).await;
    pods.publish(&pods.ring.with("onUnavailable", "reject")).await;
    let (key, a) = (pods.ring.key_of(&["b"]), &pods.sidecars[0]);
    let forge = async |fields: &str, more: (&str, &str)| {
        a.send(request("GET", "/", &[("x-ring-route", &note(fields)), more])).await
    };
    for reason in ["owner", "failover", "spill", "session", "member", "any"] {
        let fields = format!("generation=1001, member=a, reason={reason}");
        assert_eq!(forge(&fields, ("x-ring-key", &key)).await.owner(), "b", "{reason}");
        assert_eq!(forge(&fields, ("x-ring-member", "a")).await.error(), (400, "missing-key"));
    }
    let from_the_future = forge("generation=9999, member=a, reason=owner", ("x-ring-key", &key)).await;
    assert_eq!(from_the_future.error(), (503, "owner-unavailable"));
    assert_eq!(forge("generation=x, \u{7e}", ("x-ring-key", &key)).await.owner(), "b");
    assert_eq!(apps[0].accepted(), 0);
}

#[tokio::test]
async fn a_note_cannot_make_a_sidecar_wait_longer_for_a_ring_than_its_own_timeout() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &["--wait-timeout=100ms"]).await;
    pods.publish(&pods.ring.with("onUnavailable", "wait")).await;
    let (key, note) = (pods.ring.key_of(&["b"]), note("generation=9999, member=a, hold=4000000000"));
    let answer =
        pods.sidecars[0].send(request("GET", "/", &[("x-ring-key", &key), ("x-ring-route", &note)])).await;
    assert_eq!(answer.error(), (503, "owner-unavailable"));
}

#[tokio::test]
async fn a_session_stays_with_an_app_that_is_a_proxy_for_another_rings_sidecars() {
    let inner = app("inner");
    let flags = ["--member=inner", &format!("--app={}", inner.address)];
    let sidecar = router(&TestRing::of(&[]), &flags).await;
    let mut ring = TestRing::of(&[sidecar.address]).with_member("a", "name", "inner");
    ring.0["name"] = "inner".into();
    sidecar.publish(&ring.routed(json!({"onMissingKey": "any"}))).await;
    // The outer ring's member passes on every header, in both directions.
    let address = sidecar.address;
    let proxy = Port::closed().serve_connections(move |mut caller| async move {
        let _ =
            tokio::io::copy_bidirectional(&mut caller, &mut TcpStream::connect(address).await.unwrap()).await;
    });
    let sessions = json!({"sessions": {"cookie": "rw", "attributes": ""}});
    let outer = router(&TestRing::of(&[proxy.address]).routed(sessions), &[]).await;
    let answer = outer.send(request("GET", "/", &[])).await;
    assert_eq!((answer.header("app"), answer.owner(), answer.header("set-cookie")), ("inner", "a", "rw=a"));
}

#[tokio::test]
async fn under_failover_a_sidecar_that_stays_behind_serves_what_it_was_chosen_for() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &[]).await;
    pods.publish(&pods.ring.without("b")).await;
    let fields = [("x-ring-key", "k"), ("x-ring-route", &note("generation=9999, member=b, reason=owner"))];
    for _ in 0..2 {
        assert_eq!(pods.sidecars[1].send(request("GET", "/", &fields)).await.header("app"), "b");
    }
}

#[tokio::test]
async fn a_dead_app_gives_what_a_dead_member_does() {
    let (dead, also_dead, live) = (Port::closed(), Port::closed(), app("c"));
    let pods = Pods::start(&[dead.address, also_dead.address, live.address], &[]).await;
    let key = pods.ring.key_of(&["a", "b", "c"]);
    let caller = caller(&pods.ring, 1000, &["--wait-timeout=100ms"]).await;
    for (router, hops) in [(&pods.sidecars[0], "3"), (&pods.sidecars[2], "4"), (&caller, "4")].repeat(2) {
        assert_eq!(way(&router.send(post(&key, "data")).await), ("c", hops));
    }
    for (policy, words) in [("reject", "onUnavailable: reject"), ("wait", "--wait-timeout")] {
        pods.publish(&pods.ring.with("onUnavailable", policy)).await;
        let answer = caller.send(post(&key, "data")).await;
        assert_eq!(answer.error(), (503, "owner-unavailable"));
        assert_has(&answer.text, &["the member a", words]);
    }
    let return_of_app = async {
        pods.sidecars[0].reaches("requests_waiting", &[], 1.0).await;
        dead.serve(whoami)
    };
    assert_eq!(tokio::join!(pods.sidecars[2].send(post(&key, "data")), return_of_app).0.owner(), "a");
}

#[tokio::test]
async fn under_wait_a_withdrawn_member_serves_the_callers_it_has_and_sends_them_elsewhere() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &["--wait-timeout=50ms"]).await;
    let (waits, sidecar) = (pods.ring.with("onUnavailable", "wait"), &pods.sidecars[0]);
    let (withdrawn, key) = (waits.with_member("a", "state", "unavailable"), waits.key_of(&["a"]));
    pods.publish(&waits.without("a")).await;
    pods.publish(&withdrawn).await;
    assert_eq!(sidecar.send(get(&key)).await.error(), (503, "owner-unavailable"), "it was never ready");

    pods.publish(&waits).await;
    let mut idle = call(sidecar, "HEAD", "").await;
    idle.head().await;
    pods.publish(&withdrawn).await;
    assert_eq!(idle.rest().await.unwrap(), "");
    for owner in ["a", "b"] {
        let answer = sidecar.send(post(&waits.key_of(&[owner]), "data")).await;
        assert_eq!((answer.owner(), answer.header("connection")), (owner, "close"));
    }
    assert_eq!(pods.sidecars[1].send(get(&key)).await.error(), (503, "owner-unavailable"));

    pods.publish(&waits).await;
    let is_kept = async || sidecar.send(get(&key)).await.header("connection").is_empty();
    eventually("connections to be kept again", is_kept).await;
}

#[tokio::test]
async fn under_wait_a_sidecar_that_stops_hands_back_what_it_holds_for_its_own_app() {
    let (dead, successor) = (Port::closed(), app("a"));
    let pods = Pods::start(&[dead.address], &[]).await;
    let (waits, sidecar) = (pods.ring.with("onUnavailable", "wait"), &pods.sidecars[0]);
    pods.publish(&waits).await;
    let caller = caller(&waits, 1001, &[]).await;
    let replace_pod = async {
        sidecar.reaches("requests_waiting", &[], 2.0).await;
        sidecar.process.terminate();
        caller.reaches("requests_waiting", &[], 1.0).await;
        caller.publish(&waits.with_member("a", "address", successor.address.to_string())).await;
    };
    let (direct, routed, ()) =
        tokio::join!(sidecar.send(get("k")), caller.send(post("k", "data")), replace_pod);
    assert_eq!(direct.error(), (503, "owner-stopping"));
    assert_eq!((routed.owner(), &*routed.text), ("a", "data"));
}

#[tokio::test]
async fn a_request_is_not_sent_again_because_its_app_passes_on_that_another_owner_is_stopping() {
    let relay = Member::start(async |_| {
        let response = Response::builder().status(503).header("x-ring-error", "owner-stopping");
        response.body(body("from the app")).unwrap()
    });
    let pods = Pods::start(&[relay.address], &["--wait-timeout=50ms"]).await;
    pods.publish(&pods.ring.with("onUnavailable", "wait")).await;
    for ring in [&TestRing::of(&[relay.address]), &pods.ring] {
        let caller = caller(&ring.with("onUnavailable", "wait"), 1, &["--wait-timeout=50ms"]).await;
        assert_eq!(caller.send(post("k", "data")).await.text, "from the app");
    }
}

#[tokio::test]
async fn with_every_app_dead_the_answer_is_503_and_not_a_loop() {
    let dead = Port::closed();
    for count in [3, 10] {
        let pods = Pods::start(&vec![dead.address; count], &[]).await;
        pods.publish(&pods.ring.routed(json!({"onMissingKey": "any"}))).await;
        for request in [get("k"), get("k"), request("GET", "/", &[]), request("GET", "/", &[])] {
            assert_eq!(pods.sidecars[0].send(request).await.error(), (503, "owner-unavailable"), "{count}");
        }
    }
}

#[tokio::test]
async fn a_request_that_failed_over_is_not_sent_back_and_its_stream_stays() {
    let (owner, stand_in, cut_off) = (app("a"), Port::open(), Port::closed());
    let pods = Pods::start(&[owner.address, stand_in.address], &["--move-grace=0"]).await;
    let pinned = pods.ring.with("pins", json!({"k": "a"}));
    pods.publish(&pinned).await;
    let caller = caller(&pinned.with_member("a", "address", cut_off.address.to_string()), 1001, &[]).await;
    let mut client = call(&caller, "GET", "").await;
    let (mut stream, _) = stand_in.request().await;
    stream.write(CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")).await;
    assert_has(&client.head().await, &["x-ring-owner: b"]);
    pods.publish(&pinned).await;
    stream.write("9\r\ndata: x\n\n\r\n").await;
    client.until("data: x").await;
    assert_eq!(owner.accepted(), 0);
}

#[tokio::test]
async fn a_stream_from_a_router_with_an_old_ring_ends_when_the_sidecar_sees_its_key_move() {
    let (first, second) = (Port::open(), app("b"));
    let pods = Pods::start(&[first.address, second.address], &["--move-grace=0"]).await;
    pods.publish(&pods.ring.without("b")).await;
    let mut client = call(&pods.sidecars[1], "GET", "").await;
    let (mut stream, _) = first.request().await;
    stream.write(CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")).await;
    client.head().await;
    pods.sidecars[0].publish(&pods.ring.without("a")).await;
    client.until("0\r\n\r\n").await;
}

#[tokio::test]
async fn only_the_first_router_handles_a_session() {
    let (dead, apps) = (Port::closed(), [app("b"), app("c")]);
    let pods = Pods::start(&[dead.address, apps[0].address, apps[1].address], &[]).await;
    let (a, b) = (&pods.sidecars[0], &pods.sidecars[1]);
    pods.publish(&pods.ring.routed(json!({"sessions": {"header": "Sid"}}))).await;
    for entrance in pods.sidecars.iter().cycle().take(30) {
        let first = entrance.send(request("POST", "/", &[])).await;
        assert_eq!(first.header("sid"), format!("rw~{}~7", way(&first).0));
        let later = a.send(request("POST", "/", &[("sid", first.header("sid"))])).await;
        assert_eq!((way(&later).0, later.header("seen-sid")), (first.owner(), "7"));
    }
    assert_eq!(b.send(request("POST", "/", &[("sid", "rw~a~7")])).await.error(), (503, "owner-unavailable"));

    let by_cookie = pods.ring.routed(json!({"sessions": {"cookie": "rw", "attributes": ""}}));
    pods.publish(&by_cookie).await;
    let cookies = |answer: &Answer| answer.headers.get_all("set-cookie").iter().cloned().collect::<Vec<_>>();
    let kept = b.send(request("GET", "/", &[("cookie", "rw=c")])).await;
    assert_eq!((way(&kept), cookies(&kept)), (("c", "2"), vec![]));
    let moved = b.send(request("GET", "/", &[("cookie", "rw=a")])).await;
    assert_eq!(cookies(&moved), [format!("rw={}", way(&moved).0)]);
    pods.publish(&by_cookie.with("onUnavailable", "reject")).await;
    let refused = b.send(request("GET", "/", &[("cookie", "rw=a")])).await;
    assert_eq!((refused.error(), cookies(&refused)), ((503, "owner-unavailable"), vec![]));
}

async fn from(source: [u8; 4], router: &Router) -> Client {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((source, 0).into()).unwrap();
    Client::over(socket.connect(router.address).await.unwrap(), false).await
}

#[tokio::test]
async fn only_the_first_router_reads_the_clients_address() {
    let apps = [app("a"), app("b")];
    let pods = Pods::start(&apps.each_ref().map(|app| app.address), &[]).await;
    let ring = pods.ring.with("pins", json!({"127.0.0.9": "b", "127.0.0.1": "a"}));
    pods.publish(&ring.routed(json!({"keys": [{"request": "clientIp"}]}))).await;
    let answer = from([127, 0, 0, 9], &pods.sidecars[0]).await.send(request("GET", "/", &[])).await;
    assert_eq!((way(&answer), answer.header("seen-x-forwarded-for")), (("b", "2"), "127.0.0.9, 127.0.0.1"));
}

#[tokio::test]
async fn another_pod_gets_only_the_members_own_ring() {
    let (own, private) = (app("a"), app("private"));
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.yaml");
    std::fs::write(&file, format!("members: [{{name: private, address: '{}'}}]", private.address)).unwrap();
    let pods = Pods::start(&[own.address], &["--ring-file", file.to_str().unwrap()]).await;
    for (source, field, expected) in [
        ([127, 0, 0, 1], ("x-ring-name", "db"), "private"),
        ([127, 0, 0, 1], ("host", "db"), "private"),
        ([127, 0, 0, 1], ("host", "localhost"), "a"),
        ([127, 0, 0, 6], ("x-ring-name", "db"), "a"),
        ([127, 0, 0, 6], ("host", "db"), "a"),
    ] {
        let mut client = from(source, &pods.sidecars[0]).await;
        assert_eq!(client.send(request("GET", "/", &[("x-ring-key", "k"), field])).await.owner(), expected);
    }
}

#[tokio::test]
async fn a_health_call_is_answered_by_the_sidecars_own_app_or_not_at_all() {
    let (dead, apps) = (Port::closed(), [app("b"), app("c")]);
    let pods = Pods::start(&[dead.address, apps[0].address, apps[1].address], &[]).await;
    let check = || request("POST", "/grpc.health.v1.Health/Check", &[("content-type", "application/grpc")]);
    for policy in ["failover", "wait"] {
        pods.publish(&pods.ring.without("b").with("onUnavailable", policy)).await;
        for _ in 0..5 {
            assert_eq!(way(&pods.sidecars[1].send(check()).await), ("b", "1"));
            assert_eq!(pods.sidecars[0].send(check()).await.error().1, "owner-unavailable");
        }
    }
}

#[tokio::test]
async fn the_owners_sidecar_waits_as_long_as_the_first_router() {
    let slow = Member::start(async |_| {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        Response::new(body(""))
    });
    let pods = Pods::start(&[slow.address], &["--response-timeout=50ms"]).await;
    let timed_out = caller(&pods.ring, 1000, &[]).await;
    // That answer also shows the caller's router that the members have sidecars.
    assert_eq!(timed_out.send(get("k")).await.error(), (504, "upstream-timeout"));
    assert_eq!(timed_out.send(get("k")).await.owner(), "a");
}

#[tokio::test]
async fn an_app_is_told_where_the_other_apps_are_and_not_their_sidecars() {
    let port = Port::open();
    let pods = Pods::start(&[port.address], &[]).await;
    let sidecar = &pods.sidecars[0];
    let others =
        [SocketAddr::from(([127, 0, 0, 2], sidecar.address.port())), SocketAddr::from(([127, 0, 0, 3], 9))];
    let ring = TestRing::of(&[sidecar.address, others[0], others[1]])
        .with("replicas", 3)
        .with("pins", json!({"k": "a"}));
    pods.publish(&ring).await;
    let mut client: Raw = call(sidecar, "GET", "").await;
    let (mut connection, head) = port.request().await;
    assert_has(&head, &[&format!("b=127.0.0.2:{}", port.address.port()), "c=127.0.0.3:9"]);
    connection.write(OK.replace("OK\r\n", "OK\r\nx-ring-served-by: c\r\n")).await;
    assert_lacks(&client.head().await, &["served-by", "x-ring-owner: c"]);
}
