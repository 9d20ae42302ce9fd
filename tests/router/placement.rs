//! Replicas, handoff, pins, bounded loads and trials, as requests meet them.

use std::sync::Arc;

use http::Response;
use jiff::{SignedDuration, Timestamp};
use ringward_ring::{Document, evolve};
use ringward_test_support::{Client, Member, Port, Raw, TestRing, body, eventually};
use serde_json::json;
use tokio::sync::{Semaphore, mpsc};

use crate::{get, keyed, router};

/// What the operator would publish at `now`, given what it published last.
fn published(wanted: &TestRing, last: Option<&TestRing>, now: Timestamp) -> TestRing {
    let read = |ring: &TestRing| Document::parse_draft(&ring.0.to_string()).unwrap().document;
    TestRing(
        serde_json::from_str(&evolve(read(wanted), last.map(read).as_ref(), now).unwrap().to_json()).unwrap(),
    )
}

#[tokio::test]
async fn every_algorithm_routes_as_the_library_places() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[]), &[]).await;
    let mut client = Client::http1(router.address).await;
    for algorithm in ["ring", "slots", "maglev", "ketama"] {
        let wanted =
            TestRing::of(&[member.address; 4]).with("algorithm", algorithm).with_member("b", "weight", 3);
        let ring = published(&wanted, None, Timestamp::now());
        router.publish(&ring).await;
        let built = ring.built();
        for key in (0..50).map(|number| number.to_string()) {
            assert_eq!(
                client.send(get(&key)).await.owner(),
                built.members()[built.owner(key.as_bytes()).unwrap()].name
            );
        }
    }
}

#[tokio::test]
async fn replicas_span_zones_and_failover_follows_them() {
    let (up, down) = (Member::plain(), Port::closed());
    let ring = TestRing::of(&[up.address; 3])
        .with_member("a", "zone", "x")
        .with_member("b", "zone", "x")
        .with_member("c", "zone", "y");
    let key = ring.key_of(&["a", "b", "c"]);
    let router = router(&ring, &[]).await;
    assert_eq!(router.send(get(&key)).await.header("seen-x-ring-replicas"), "");

    let ring = ring.with("replicas", 2);
    router.publish(&ring).await;
    let replica = async |entry: &str| {
        router.send(keyed("GET", &key).header("x-ring-replica", entry).body(body("")).unwrap()).await
    };
    assert_eq!(
        router.send(get(&key)).await.header("seen-x-ring-replicas"),
        format!("a={0}, c={0}", up.address)
    );
    assert_eq!((replica("0").await.owner(), replica("1").await.owner()), ("a", "c"));
    for wrong in ["2", "-1", "one", ""] {
        assert_eq!(replica(wrong).await.error(), (400, "bad-replica"));
    }
    router.publish(&ring.with_member("a", "address", down.address.to_string())).await;
    assert_eq!(router.send(get(&key)).await.owner(), "c");
}

#[tokio::test]
async fn a_router_started_after_the_changes_announces_previous_owners() {
    let (member, gone) = (Member::plain(), Port::closed());
    let all = TestRing::of(&[gone.address, member.address, member.address]);
    let (moved_twice, moved_once) = (all.key_of(&["c", "a"]), all.key_of(&["b", "c"]));
    let steps = [all.without("b").without("c"), all.without("a").without("c"), all.without("a")];
    let history =
        |now| steps.iter().fold(None, |last, step| Some(published(step, last.as_ref(), now))).unwrap();
    let router = router(&history(Timestamp::now()), &[]).await;

    let (a, b) = (format!("a={}", gone.address), format!("b={}", member.address));
    let told = async |key: &str| {
        let answer = router.send(get(key)).await;
        ["seen-x-ring-previous-owner", "seen-x-ring-earlier-owners"]
            .map(|name| answer.header(name).to_owned())
    };
    assert_eq!(told(&moved_twice).await, [&*b, &*a]);
    assert_eq!(told(&moved_once).await, [&*a, ""]);

    router.publish(&history(Timestamp::now() - SignedDuration::from_secs(298))).await;
    eventually("the handoff to end by itself", async || told(&moved_twice).await == ["", ""]).await;
}

#[tokio::test]
async fn a_pin_holds_while_its_member_is_in_the_ring() {
    let member = Member::plain();
    let ring = TestRing::of(&[member.address; 2]);
    let key = ring.key_of(&["a"]);
    let pinned = ring.with("pins", json!({&key: "b"}));
    let router = router(&pinned, &[]).await;
    assert_eq!(router.send(get(&key)).await.owner(), "b");
    router.publish(&pinned.without("b")).await;
    assert_eq!(router.send(get(&key)).await.owner(), "a");
}

#[tokio::test]
async fn a_hot_key_overloads_no_member() {
    let (arrivals, mut arrived) = mpsc::unbounded_channel();
    let gate = Arc::new(Semaphore::new(0));
    let slow = Member::start({
        let gate = gate.clone();
        move |request| {
            arrivals.send(request.headers()["x-ring-owner"].as_bytes()[0]).unwrap();
            let gate = gate.clone();
            async move {
                drop(gate.acquire().await);
                Response::new(body("done"))
            }
        }
    });
    let ring = TestRing::of(&[slow.address; 10]).with("maxLoadPercent", 125).with_member("j", "weight", 2);
    let (router, hot) = (router(&ring, &["--threads=2"]).await, ring.key_of(&["a"]));

    let (mut callers, mut loads) = (Vec::new(), [0u64; 10]);
    for in_flight in 1..=200u64 {
        let key = if in_flight % 2 == 0 { hot.clone() } else { in_flight.to_string() };
        callers.push(
            Raw::send_to(router.address, format!("GET / HTTP/1.1\r\nHost: a\r\nX-Ring-Key: {key}\r\n\r\n"))
                .await,
        );
        let member = usize::from(arrived.recv().await.unwrap() - b'a');
        loads[member] += 1;
        let weight = if member == 9 { 2 } else { 1 };
        assert!(loads[member] <= (in_flight * weight * 125).div_ceil(1100), "{loads:?} of {in_flight}");
    }
    assert_eq!(loads[0], 23, "the owner takes all that it may");

    gate.add_permits(1);
    for caller in &mut callers {
        caller.until("done").await;
    }
    router.reaches("requests_in_flight", &[], 0.0).await;
    assert_eq!(router.send(get(&hot)).await.owner(), "a");
    assert!(router.metric("spills_total", &[("member", "a")]).await >= 77.0);
}

#[tokio::test]
async fn a_trial_is_measured_on_live_traffic_and_routes_only_its_share() {
    let member = Member::plain();
    let ring = TestRing::of(&[member.address; 3]);
    let (main, other) = (ring.built(), ring.with("hash", "md5").built());
    let on_trial = |percent: u32| ring.with("trial", json!({"hash": "md5", "percent": percent}));
    let router = router(&on_trial(0), &[]).await;
    let keys: Vec<_> = (0..300).map(|number| number.to_string()).collect();
    let owners = async || {
        let (mut client, mut owners) = (Client::http1(router.address).await, Vec::new());
        for key in &keys {
            owners.push(main.index_of(client.send(get(key)).await.owner()));
        }
        owners
    };
    let [by_main, by_trial] =
        [&main, &other].map(|ring| keys.iter().map(|key| ring.owner(key.as_bytes())).collect::<Vec<_>>());
    let differing =
        |one: &[_], other: &[_]| one.iter().zip(other).filter(|(one, other)| one != other).count();

    assert_eq!(owners().await, by_main);
    assert_eq!(router.metric("trial_moved_requests_total", &[]).await, differing(&by_main, &by_trial) as f64);
    for (placement, owners) in [("main", &by_main), ("trial", &by_trial)] {
        let load = router.metric("trial_requests_total", &[("member", "a"), ("placement", placement)]).await;
        assert_eq!(load, owners.iter().filter(|owner| **owner == Some(0)).count() as f64);
    }
    router.publish(&on_trial(50)).await;
    assert!((70..130).contains(&differing(&owners().await, &by_main)));
    router.publish(&on_trial(100)).await;
    assert_eq!(owners().await, by_trial);
}

#[tokio::test]
async fn the_load_stays_spread_when_members_refuse_connections() {
    let (stuck, down) = (Member::start(|_| std::future::pending()), Port::closed());
    let ring =
        TestRing::of(&[stuck.address, stuck.address, down.address, down.address]).with("maxLoadPercent", 110);
    let (router, mut callers) = (router(&ring, &[]).await, Vec::new());
    for in_flight in 1..=40 {
        callers.push(crate::call(&router, "GET", "").await);
        eventually("the request to arrive", async || stuck.open() == in_flight).await;
    }
    for member in ["a", "b"] {
        assert!(router.metric("requests_in_flight", &[("member", member)]).await <= 22.0);
    }
}
