//! Keys in JSON bodies: what is read, what the member gets, and what bad bodies can do.

use bytes::Bytes;
use http::{HeaderMap, Request};
use ringward_test_support::{
    Client, Member, Port, Raw, Router, TestBody, TestRing, body, eventually, streamed_body,
};
use serde_json::{Value, json};

use crate::{OK, assert_has, clients, router};

fn by_json(ring: TestRing) -> TestRing {
    ring.routed(json!({"keys": [{"json": "/user"}, {"json": "/messages/0/content", "maxBytes": 8}, {"header": "X-Last"}]}))
}

fn post(content: TestBody, fields: &[(&str, &str)]) -> Request<TestBody> {
    let mut request = Request::post("/").header("content-type", "application/json").body(content).unwrap();
    for (name, value) in fields {
        request.headers_mut().insert(name.parse::<http::HeaderName>().unwrap(), value.parse().unwrap());
    }
    request
}

async fn begin_upload(router: &Router, length: usize, fields: &str, start: &str) -> Raw {
    let head = format!(
        "POST / HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n{fields}\r\n"
    );
    Raw::send_to(router.address, head + start).await
}

fn padded(bytes: usize, rest: Value) -> String {
    format!(r#"{{"pad": "{}", {}"#, "x".repeat(bytes), &rest.to_string()[1..])
}

#[tokio::test]
async fn the_body_gives_the_key_and_reaches_the_member_unchanged() {
    let member = Member::plain();
    let pins = json!({"é": "a", "12.50": "b", "Be brief": "c", "last": "d"});
    let ring = by_json(TestRing::of(&[member.address; 5]).with("pins", pins).with_member("e", "weight", 100));
    let router = router(&ring, &[]).await;
    let messages = json!({"messages": [{"content": "Be brief, and kind"}]});
    let cases: [(String, &[_], &str); 12] = [
        (r#"{"messages": [{"content": "Be brief"}], "user": "\u00e9"}"#.into(), &[], "a"),
        (
            "\u{feff}{\r\n  \"user\": 12.50\r\n}\r\n".into(),
            &[("content-type", "Application/Problem+JSON; charset=utf-8")],
            "b",
        ),
        (padded(3_000_000, json!({"user": "é"})), &[], "a"),
        (padded(100_000, messages.clone()), &[("content-encoding", "identity")], "c"),
        (r#"{"user": null, "messages": [{"content": "Be brief"}]}"#.into(), &[], "c"),
        (format!(r#"{{"deep": {}{}, "user": "é"}}"#, "[".repeat(500_000), "]".repeat(500_000)), &[], "a"),
        (r#"{"user": ""}"#.into(), &[], "d"),
        (r#"{"user": "é"#.into(), &[], "d"),
        ("[".repeat(500_000), &[], "d"),
        (messages.to_string(), &[("content-type", "text/plain")], "d"),
        (messages.to_string(), &[("content-encoding", "gzip")], "d"),
        (String::new(), &[], "d"),
    ];
    for protocol in ["http1", "http2"] {
        router
            .publish(
                &"abcd".chars().fold(ring.clone(), |ring, name| {
                    ring.with_member(&name.to_string(), "protocol", protocol)
                }),
            )
            .await;
        for mut client in clients(&router).await {
            for (text, fields, owner) in &cases {
                let answer =
                    client.send(post(body(text.clone()), &[&[("x-last", "last")], *fields].concat())).await;
                assert!(
                    answer.owner() == *owner && answer.text == *text,
                    "{text:.80} went to {}",
                    answer.owner()
                );
            }
        }
    }
    router.reaches("key_body_bytes", &[], 0.0).await;
    router.reaches("replay_bytes", &[], 0.0).await;
    let form = router
        .send(post(body(messages.to_string()), &[("content-type", "application/x-www-form-urlencoded")]))
        .await;
    assert_eq!(form.error(), (400, "missing-key"));
    assert_has(&form.text, &["the JSON body at \"/user\"", "its Content-Type is not JSON"]);
}

#[tokio::test]
async fn a_request_goes_out_as_soon_as_its_key_has_come() {
    let port = Port::open();
    let ring = TestRing::of(&[port.address]);
    let routing = json!({"keys": [{"header": "X-First"}, {"json": "/prompt", "maxBytes": 4}]});
    let router = router(&ring.routed(routing), &["--max-key-body=32"]).await;
    let mut caller = begin_upload(&router, 1000, "Expect: 100-continue\r\n", "").await;
    assert_has(&caller.head().await, &["100 Continue"]);
    caller.write(r#"{"prompt": "abcd"#).await;
    let (mut connection, _) = port.request().await;
    connection.until("abcd").await;
    connection.write("HTTP/1.1 100 Continue\r\n\r\n").await;
    caller.write("e".repeat(983) + "!").await;
    assert_eq!(connection.until("!").await.len(), 984);
    connection.write(OK.replace("OK\r\n", "OK\r\nconnection: close\r\n")).await;
    assert_has(&caller.head().await, &["200 OK"]);

    let _keyed = begin_upload(&router, 1000, "X-First: k\r\n", "").await;
    assert_has(&port.request().await.1, &["X-First: k"]);
}

#[tokio::test]
async fn a_body_that_was_read_ahead_fails_over_with_its_trailers() {
    let (dead, member) = (Port::closed(), Member::plain());
    let ring = by_json(TestRing::of(&[dead.address, member.address]).with_member("b", "protocol", "http2"));
    let router = router(&ring, &[]).await;
    let text = padded(2_000_000, json!({"messages": [{"content": ring.key_of(&["a"])}]}));
    let ((mut sender, content), data) = (streamed_body(), Bytes::from(text.clone()));
    tokio::spawn(async move {
        sender.send_data(data).await.unwrap();
        sender.send_trailers(HeaderMap::from_iter([("x-sum".parse().unwrap(), 7.into())])).await.unwrap();
    });
    let answer = Client::http2(router.address).await.send(post(content, &[])).await;
    assert_eq!((answer.owner(), answer.header("seen-x-sum"), answer.text == text), ("b", "7", true));
}

#[tokio::test]
async fn a_key_past_the_limit_is_413_and_never_no_value() {
    let member = Member::plain();
    let router = router(&by_json(TestRing::of(&[member.address])), &["--max-key-body=1KiB"]).await;
    let ending_at = |end: usize| {
        padded(end - r#"{"pad": "", "user":"u""#.len(), json!({"user": "u", "more": "x".repeat(5000)}))
    };
    for version in 0..2 {
        let send = async |text: String| {
            clients(&router).await[version].send(post(body(text), &[("x-last", "k")])).await
        };
        assert_eq!(send(ending_at(1024)).await.owner(), "a");
        let refused = send(ending_at(1025)).await;
        assert_eq!(refused.error(), (413, "body-too-large"));
        assert_has(&refused.text, &["1024 bytes", "--max-key-body"]);
    }
    let mut endless = begin_upload(&router, 1 << 40, "", &padded(2000, json!({"a": 1}))).await;
    assert_has(&endless.head().await, &["413"]);
}

#[tokio::test]
async fn a_body_that_trickles_or_breaks_before_its_key_reaches_no_member() {
    let member = Member::plain();
    let router = router(&by_json(TestRing::of(&[member.address])), &["--response-timeout=200ms"]).await;
    let mut slow = begin_upload(&router, 1000, "", r#"{"pad": "#).await;
    assert_has(&slow.head().await, &["408", "request-timeout"]);
    let chunked = "POST / HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\nzz\r\n";
    assert_has(&Raw::send_to(router.address, chunked).await.head().await, &["400", "bad-request"]);
    router.reaches("key_body_bytes", &[], 0.0).await;
    assert_eq!(member.accepted(), 0);
}

#[tokio::test]
async fn thousands_of_slow_uploads_stay_within_the_budget_and_harm_no_other_request() {
    const UPLOADS: usize = 2000;
    const BUDGET: f64 = (16 << 20) as f64;
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files, maximum: files },
    )
    .unwrap();
    let member = Member::plain();
    let router = router(&by_json(TestRing::of(&[member.address])), &["--max-key-body-total=16MiB"]).await;
    let before = router.process.peak_memory();
    let (start, mut uploads) = (format!(r#"{{"pad": "{}"#, "x".repeat(100_000)), Vec::new());
    for _ in 0..UPLOADS {
        uploads.push(begin_upload(&router, 1 << 20, "", &start).await);
    }
    assert_has(&uploads[UPLOADS - 1].head().await, &["503", "overloaded"]);
    assert!((BUDGET * 0.8..=BUDGET).contains(&router.metric("key_body_bytes", &[]).await));
    // They have sent 200 MB.
    let grown = (router.process.peak_memory() - before) as f64;
    assert!(grown < 4.0 * BUDGET, "it grew by {grown} bytes");

    assert_eq!(router.send(post(body(r#"{"user": "u"}"#), &[])).await.owner(), "a");
    let held = router.metric("key_body_bytes", &[]).await;
    let mut in_two_parts = begin_upload(&router, 13, "", r#"{"user""#).await;
    eventually("the first part", async || router.metric("key_body_bytes", &[]).await > held).await;
    in_two_parts.write(r#": "u"}"#).await;
    assert_has(&in_two_parts.head().await, &["200 OK"]);

    drop(uploads);
    router.reaches("key_body_bytes", &[], 0.0).await;
    assert_eq!(router.send(post(body(padded(1_000_000, json!({"user": "u"}))), &[])).await.owner(), "a");
}

#[tokio::test]
async fn a_sent_body_frees_its_memory_but_a_huge_key_does_not() {
    let port = Port::open();
    let router = router(&by_json(TestRing::of(&[port.address])), &[]).await;
    let mut open = Vec::new();
    for (text, least, most) in [
        (padded(500_000, json!({"user": "u"})), 0.0, 0.0),
        (padded(0, json!({"user": "u".repeat(500_000)})), 5e5, 6e5),
    ] {
        let caller = begin_upload(&router, text.len(), "", &text).await;
        let (mut connection, _) = port.request().await;
        connection.until("\"}").await;
        eventually("the body to be freed", async || {
            (least..=most).contains(&router.metric("key_body_bytes", &[]).await)
        })
        .await;
        open.push((caller, connection));
    }
    drop(open);
    router.reaches("key_body_bytes", &[], 0.0).await;
}

#[tokio::test]
async fn a_body_that_could_never_fit_the_budget_is_413_and_a_pattern_needs_only_a_values_start() {
    let member = Member::plain();
    let routing = json!({"keys": [{"json": "/text", "pattern": "key-[0-9]+"}]});
    let router =
        router(&TestRing::of(&[member.address]).routed(routing), &["--max-key-body-total=1MiB"]).await;
    let (long, send) = ("x".repeat(2_000_000), async |text: String| router.send(post(body(text), &[])).await);
    assert_eq!(send(padded(long.len(), json!({"text": "key-1"}))).await.error(), (413, "body-too-large"));
    assert_eq!(send(json!({"text": format!("key-1 {long}")}).to_string()).await.owner(), "a");
    assert_eq!(
        send(json!({"text": format!("{long} key-1")}).to_string()).await.error(),
        (400, "missing-key")
    );
}
