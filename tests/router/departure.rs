//! Callers that leave, and callers that only finish sending.

use ringward_test_support::{Client, soon};
use tokio::io::AsyncWriteExt;

use crate::{CHUNKED, OK, call, get, router_and_port};

#[tokio::test]
async fn a_caller_that_half_closes_gets_its_answer_however_slow() {
    let (router, port) = router_and_port(&[]).await;
    let mut caller = call(&router, "GET", "").await;
    caller.socket.shutdown().await.unwrap();
    let (mut member, _) = port.request().await;
    // The router has noticed the half-close once it sends the first byte ahead.
    assert_eq!(caller.until("H").await, "H");
    member.write(format!("HTTP/1.1 102 Processing\r\n\r\n{OK}")).await;
    let rest = caller.rest().await.unwrap();
    assert!(
        rest.starts_with("TTP/1.1 102 Processing\r\n\r\nHTTP/1.1 200 OK\r\n") && rest.ends_with("ok"),
        "{rest:?}"
    );
}

#[tokio::test]
async fn a_caller_that_half_closes_during_a_stream_gets_the_rest() {
    let (router, port) = router_and_port(&[]).await;
    let mut caller = call(&router, "GET", "").await;
    let (mut member, _) = port.request().await;
    member.write(format!("{CHUNKED}3\r\none\r\n")).await;
    caller.until("one\r\n").await;
    caller.socket.shutdown().await.unwrap();
    assert_eq!(caller.until("0").await, "0");
    member.write("3\r\ntwo\r\n0\r\n\r\n").await;
    assert_eq!(caller.rest().await.unwrap(), "3\r\ntwo\r\n0\r\n\r\n");
}

#[tokio::test]
async fn a_caller_that_leaves_frees_the_members_connection() {
    let (router, port) = router_and_port(&[]).await;
    for begun in ["", &format!("{CHUNKED}4\r\npart\r\n"), "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart"]
    {
        let mut caller = call(&router, "GET", "").await;
        let (mut member, _) = port.request().await;
        member.write(begun).await;
        if !begun.is_empty() {
            caller.until("part").await;
        }
        drop(caller);
        assert_eq!(member.rest().await.unwrap(), "", "after {begun:?}");
    }
    router.reaches("requests_in_flight", &[], 0.0).await;
    router.reaches("connections", &[], 0.0).await;
}

#[tokio::test]
async fn an_http2_caller_that_cancels_frees_the_members_connection() {
    let (router, port) = router_and_port(&[]).await;
    let mut client = Client::http2(router.address).await;
    let mut member = tokio::select! {
        answer = soon("nothing", client.begin(get("k"))) => panic!("{answer:?}"),
        (member, _) = port.request() => member,
    };
    assert_eq!(member.rest().await.unwrap(), "");
}

#[tokio::test]
async fn a_caller_that_stops_reading_is_dropped_after_the_idle_timeout() {
    let (router, port) = router_and_port(&["--idle-timeout=300ms"]).await;
    let _caller = call(&router, "GET", "").await;
    let (mut member, _) = port.request().await;
    member.write("HTTP/1.1 200 OK\r\ncontent-length: 1000000000\r\n\r\n").await;
    soon("the member's connection to close", async {
        while member.socket.write_all(&[0; 65536]).await.is_ok() {}
    })
    .await;
    router.reaches("connections", &[], 0.0).await;
}
