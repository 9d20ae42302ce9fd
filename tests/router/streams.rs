//! Upgrades and responses that stay open.

use ringward_test_support::{Port, Raw, Router, TestRing};
use tokio::io::AsyncWriteExt;

use crate::{CHUNKED, OK, assert_has, assert_lacks, call, head, router, router_and_port};

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: lines/1\r\n";
const SWITCHED: &str = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: lines/1\r\n\r\n";

async fn request_for(router: &Router, key: &str) -> Raw {
    Raw::send_to(router.address, format!("GET / HTTP/1.1\r\nHost: a\r\nX-Ring-Key: {key}\r\n\r\n")).await
}

#[tokio::test]
async fn a_silent_response_is_cut_when_its_key_moves_but_a_download_finishes() {
    let port = Port::open();
    let after = TestRing::of(&[port.address; 2]);
    let router = router(&after.without("b"), &["--move-grace=100ms"]).await;
    let open = async |owner: &str, start: &str| {
        let mut caller = request_for(&router, &after.key_of(&[owner])).await;
        let (mut member, _) = port.request().await;
        member.write(start).await;
        caller.until("one").await;
        (caller, member)
    };
    let events = format!("{CHUNKED}3\r\none\r\n");
    let (mut moving, mut staying) = (open("b", &events).await, open("a", &events).await);
    let mut download = open("b", "HTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\none").await;

    let mut export = open("b", &events.replace("OK\r\n", "OK\r\ncontent-disposition: attachment\r\n")).await;

    router.publish(&after).await;
    assert_lacks(&moving.0.rest().await.unwrap(), &["0\r\n"]);
    assert_eq!(moving.1.rest().await.unwrap(), "");
    staying.1.write("3\r\ntwo\r\n").await;
    staying.0.until("two").await;
    download.1.write("two").await;
    download.0.until("two").await;
    export.1.write("0\r\n\r\n").await;
    export.0.until("0\r\n\r\n").await;
}

#[tokio::test]
async fn an_upgrade_to_an_unknown_protocol_just_closes_when_its_key_moves() {
    let port = Port::open();
    let before = TestRing::of(&[port.address; 2]);
    let router = router(&before, &["--move-grace=0"]).await;
    let mut caller = call(&router, "GET", UPGRADE).await;
    let (mut member, _) = port.request().await;
    member.write(SWITCHED).await;
    caller.head().await;
    router.publish(&before.without(&before.owner("k"))).await;
    assert_eq!((caller.rest().await.unwrap(), member.rest().await.unwrap()), Default::default());
}

#[tokio::test]
async fn events_are_unbuffered_and_outlive_the_timeouts() {
    let flags =
        ["--response-timeout=1s", "--idle-timeout=1s", "--header-timeout=1s", "--member-idle-timeout=1s"];
    let (router, port) = router_and_port(&flags).await;
    let mut caller = call(&router, "GET", "").await;
    let (mut member, _) = port.request().await;
    member.write(CHUNKED).await;
    caller.head().await;
    // A later request that times out shows that the timeouts have passed.
    assert_has(&call(&router, "GET", "").await.head().await, &[" 504 "]);
    for event in ["data: 1\n\n", "data: 2\n\n"] {
        member.write(format!("9\r\n{event}\r\n")).await;
        caller.until(event).await;
    }
}

#[tokio::test]
async fn a_silent_stream_is_cut_when_asked_for() {
    let (router, port) = router_and_port(&["--stream-idle-timeout=100ms"]).await;
    for (fields, start) in [("", CHUNKED), (UPGRADE, SWITCHED)] {
        let mut caller = call(&router, "GET", fields).await;
        let (mut member, _) = port.request().await;
        member.write(start).await;
        caller.head().await;
        assert_eq!((caller.rest().await.unwrap(), member.rest().await.unwrap()), Default::default());
    }
}

#[tokio::test]
async fn an_upgrade_keeps_early_bytes_and_half_closes() {
    let (router, port) = router_and_port(&[]).await;
    let mut caller = Raw::send_to(router.address, head("GET", UPGRADE) + "early up\n").await;
    let (mut member, seen) = port.request().await;
    assert_has(&seen, &["Connection: upgrade\r\n", "Upgrade: lines/1\r\n"]);
    member.write(format!("{SWITCHED}early down\n")).await;
    assert_has(&caller.head().await, &[" 101 ", "Connection: upgrade\r\n", "Upgrade: lines/1\r\n"]);
    assert_eq!(caller.until("\n").await, "early down\n");
    caller.socket.shutdown().await.unwrap();
    assert_eq!(member.rest().await.unwrap(), "early up\n");
    member.write("last word").await;
    drop(member);
    assert_eq!(caller.rest().await.unwrap(), "last word");
}

#[tokio::test]
async fn a_declined_upgrade_is_an_ordinary_response() {
    let (router, port) = router_and_port(&[]).await;
    let mut caller = call(&router, "GET", UPGRADE).await;
    let (mut member, _) = port.request().await;
    member.write(OK).await;
    caller.until("\r\nok").await;
    caller.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n").await;
    assert_has(&caller.head().await, &["missing-key"]);
}
