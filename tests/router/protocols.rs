//! The versions of HTTP, on both sides.

use http::{HeaderMap, Response};
use http_body_util::BodyExt;
use ringward_test_support::{Client, Member, Raw, TestRing, body, soon, streamed_body};

use crate::{CHUNKED, OK, assert_has, assert_lacks, call, get, head, keyed, post, router, router_and_port};

#[tokio::test]
async fn any_caller_reaches_any_member() {
    let member = Member::plain();
    for (protocol, seen) in [("http1", "HTTP/1.1"), ("http2", "HTTP/2.0")] {
        let router =
            router(&TestRing::of(&[member.address]).with_member("a", "protocol", protocol), &[]).await;
        for mut client in [Client::http1(router.address).await, Client::http2(router.address).await] {
            for _ in 0..3 {
                let answer = client.send(post("k", "content")).await;
                assert_eq!(
                    (answer.owner(), answer.header("seen-version"), &*answer.text),
                    ("a", seen, "content")
                );
                let target = (answer.header("seen-host"), answer.header("seen-target"));
                assert_eq!(
                    target,
                    if protocol == "http1" { ("app.test", "/") } else { ("", "http://app.test/") }
                );
            }
        }
    }
    assert_eq!(member.accepted(), 2, "each router keeps one connection to the member");
}

#[tokio::test]
async fn http_1_0_needs_no_host_and_gets_no_chunks() {
    let (router, port) = router_and_port(&[]).await;
    let mut caller =
        Raw::send_to(router.address, "GET /old HTTP/1.0\r\nConnection: keep-alive\r\nX-Ring-Key: k\r\n\r\n")
            .await;
    let (mut member, seen) = port.request().await;
    assert_has(
        &seen,
        &["GET /old HTTP/1.1\r\n", &format!("host: {}\r\n", port.address), "via: 1.0 ringward"],
    );
    member.write(format!("HTTP/1.1 103 Early Hints\r\n\r\n{CHUNKED}2\r\nhi\r\n0\r\nx-sum: 1\r\n\r\n")).await;
    let answer = caller.rest().await.unwrap();
    assert!(answer.starts_with("HTTP/1.0 200") && answer.ends_with("\r\n\r\nhi"), "{answer:?}");
    assert_lacks(&answer, &["keep-alive"]);
}

#[tokio::test]
async fn a_member_that_ends_its_body_by_closing_does_not_close_the_caller() {
    let (router, port) = router_and_port(&[]).await;
    let mut client = Client::http1(router.address).await;
    for _ in 0..2 {
        let member = async { port.request().await.0.write("HTTP/1.0 200 OK\r\n\r\nto the end").await };
        assert_eq!(tokio::join!(client.send(get("k")), member).0.text, "to the end");
    }
}

#[tokio::test]
async fn pipelined_requests_are_answered_in_order() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let requests = ["one", "two", "end"].map(|text| head("POST", "Content-Length: 3\r\n") + text);
    let mut caller = Raw::send_to(router.address, requests.concat()).await;
    for text in ["one", "two", "end"] {
        assert_eq!(caller.until(&format!("\r\n\r\n{text}")).await.matches("HTTP/1.1 200").count(), 1);
    }
}

#[tokio::test]
async fn split_cookies_are_joined_for_http1() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let request = keyed("GET", "k").header("cookie", "a=1").header("cookie", "b=2").body(body("")).unwrap();
    assert_eq!(Client::http2(router.address).await.send(request).await.header("seen-cookie"), "a=1; b=2");
}

#[tokio::test]
async fn trailers_cross_between_versions() {
    let with_trailer = |name: &'static str| {
        let (mut sender, content) = streamed_body();
        tokio::spawn(async move {
            sender.send_data("data".into()).await.unwrap();
            sender.send_trailers(HeaderMap::from_iter([(name.parse().unwrap(), 7.into())])).await.unwrap();
        });
        content
    };
    let member = Member::start(move |request| async move {
        let received = request.into_body().collect().await.unwrap();
        let response = Response::builder()
            .header("trailer", "x-down")
            .header("seen", &received.trailers().unwrap()["x-up"]);
        response.body(with_trailer("x-down")).unwrap()
    });
    for protocol in ["http1", "http2"] {
        let router =
            router(&TestRing::of(&[member.address]).with_member("a", "protocol", protocol), &[]).await;
        for mut client in [Client::http1(router.address).await, Client::http2(router.address).await] {
            for _ in 0..2 {
                let request = keyed("POST", "k").header("te", "trailers").header("trailer", "x-up");
                let answer = client.send(request.body(with_trailer("x-up")).unwrap()).await;
                assert_eq!((answer.header("seen"), &*answer.text), ("7", "data"));
                assert_eq!(answer.trailers["x-down"], "7");
            }
        }
    }
}

#[tokio::test]
async fn both_directions_stream_at_once() {
    let member = Member::start(async |request| {
        Response::new(request.into_body().map_err(std::io::Error::other).boxed_unsync())
    });
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    for mut client in [Client::http1(router.address).await, Client::http2(router.address).await] {
        let (mut sender, content) = streamed_body();
        let response = soon("the head", client.begin(keyed("POST", "k").body(content).unwrap())).await;
        let mut echo = response.unwrap().into_body();
        for word in ["one", "two"] {
            sender.send_data(word.into()).await.unwrap();
            assert_eq!(soon("the echo", echo.frame()).await.unwrap().unwrap().into_data().unwrap(), word);
        }
        drop(sender);
        soon("the end", echo.collect()).await.unwrap();
    }
}

#[tokio::test]
async fn an_offer_of_h2c_is_declined_so_that_each_request_is_routed() {
    let (router, port) = router_and_port(&[]).await;
    let offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n";
    let mut caller = call(&router, "GET", offer).await;
    let (mut member, seen) = port.request().await;
    assert_lacks(&seen, &["upgrade", "http2-settings"]);
    member.write(OK).await;
    assert_has(&caller.until("ok").await, &["HTTP/1.1 200"]);
}

#[tokio::test]
async fn an_http2_preface_may_come_in_pieces() {
    let (router, _port) = router_and_port(&[]).await;
    let mut caller = Raw::send_to(router.address, "PR").await;
    router.reaches("connections", &[], 1.0).await;
    caller.write("I * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await;
    let settings_ack = "\0\0\0\x04\x01\0\0\0\0";
    assert_lacks(&caller.until(settings_ack).await, &["HTTP/1.1"]);
}
