use std::net::SocketAddr;
use std::process::Command;

use http::{Method, Request};
use ringward_test_support::{Answer, Client, Port, Process, Raw, TestBody, body};

use crate::shell::{BINARY, Shell};

/// A `ringward sample` process.
pub struct Sample {
    pub process: Process,
    pub address: SocketAddr,
}

impl Sample {
    pub async fn start(flags: &[&str]) -> Self {
        let process =
            Process::start(Command::new(BINARY).args(["sample", "--listen=127.0.0.1:0"]).args(flags));
        Self { address: process.address("listen").await, process }
    }

    async fn send(&self, request: Request<TestBody>) -> Answer {
        Client::http1(self.address).await.send(request).await
    }
}

pub fn get(key: &str) -> Request<TestBody> {
    Request::get("/kv").header("x-ring-key", key).body(body("")).unwrap()
}

pub fn put(key: &str, value: &str) -> Request<TestBody> {
    Request::put("/kv").header("x-ring-key", key).body(body(value.to_owned())).unwrap()
}

#[tokio::test]
async fn any_request_is_answered_with_the_name_on_one_connection() {
    let sample = Sample::start(&["--name=cache-7"]).await;
    let mut client = Client::http1(sample.address).await;
    for (method, path) in [(Method::POST, "/orders?id=1"), (Method::GET, "/"), (Method::DELETE, "/kv/x")] {
        let request = Request::builder().method(method).uri(path).body(body(vec![0; 1 << 20])).unwrap();
        let answer = client.send(request).await;
        assert_eq!((answer.status.as_u16(), &*answer.text), (200, "cache-7\n"));
    }
    assert_eq!(client.send(Request::get("/healthz").body(body("")).unwrap()).await.status, 200);
}

#[tokio::test]
async fn the_name_defaults_to_the_host_name() {
    let answer = Sample::start(&[]).await.send(Request::new(body(""))).await;
    assert_eq!(answer.text, Shell::new().text("uname -n"));
}

#[tokio::test]
async fn the_store_keeps_a_value_for_each_key_within_its_limits() {
    let sample = Sample::start(&[]).await;
    assert_eq!(sample.send(get("a")).await.status, 404);
    for (key, value) in [("a", "first"), ("b", "other"), ("a", "second")] {
        assert_eq!(sample.send(put(key, value)).await.status, 200);
    }
    assert_eq!([sample.send(get("a")).await.text, sample.send(get("b")).await.text], ["second", "other"]);
    assert_eq!(sample.send(get("")).await.status, 400);

    let largest = "v".repeat(1 << 20);
    assert_eq!(sample.send(put("a", &format!("{largest}v"))).await.status, 413);
    for number in 0..31 {
        assert_eq!(sample.send(put(&format!("large-{number}"), &largest)).await.status, 200);
    }
    assert_eq!(sample.send(put("one too many", &largest)).await.status, 507);
    assert_eq!(sample.send(put("large-0", &largest)).await.status, 200, "replacing takes no more room");
}

#[tokio::test]
async fn previous_owners_that_are_gone_or_silent_are_passed_over() {
    let (old, new) = (Sample::start(&[]).await, Sample::start(&[]).await);
    let (gone, silent) = (Port::closed(), Port::open());
    old.send(put("a", "kept")).await;
    let mut request = get("a");
    let earlier = format!("silent={}, old={}", silent.address, old.address);
    request.headers_mut().insert("x-ring-previous-owner", format!("gone={}", gone.address).parse().unwrap());
    request.headers_mut().insert("x-ring-earlier-owners", earlier.parse().unwrap());
    assert_eq!(new.send(request).await.text, "kept");
    assert_eq!(new.send(get("a")).await.text, "kept", "it has its own copy now");
}

/// A request that the member has begun to read, and that lacks its two bytes of body.
async fn open_request(sample: &Sample) -> Raw {
    let head = "POST / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\n";
    let mut open = Raw::send_to(sample.address, head).await;
    assert!(open.head().await.starts_with("HTTP/1.1 100"));
    open
}

#[tokio::test]
async fn on_sigterm_it_serves_on_and_then_finishes_open_requests() {
    let mut sample = Sample::start(&["--name=a", "--drain-delay=1h"]).await;
    let mut idle = Raw::send_to(sample.address, "GET / HTTP/1.1\r\nhost: a\r\n\r\n").await;
    idle.until("\r\n\r\na\n").await;
    let mut open = open_request(&sample).await;

    sample.process.terminate();
    sample.process.logs("draining").await;
    let answer = sample.send(Request::new(body(""))).await;
    assert_eq!((answer.text.as_str(), answer.header("connection")), ("a\n", "close"));

    // A second signal ends the delay.
    sample.process.terminate();
    assert_eq!(idle.rest().await.unwrap(), "");
    open.write("hi").await;
    assert!(open.rest().await.unwrap().ends_with("\r\n\r\na\n"));
    assert!(sample.process.exit().await.success());
}

#[tokio::test]
async fn it_exits_by_itself_after_the_delay() {
    let mut sample = Sample::start(&["--drain-delay=50ms"]).await;
    sample.process.terminate();
    assert!(sample.process.exit().await.success());
}

#[tokio::test]
async fn without_a_drain_open_requests_are_cut() {
    let mut sample = Sample::start(&["--no-drain", "--drain-delay=1h"]).await;
    let mut open = open_request(&sample).await;
    sample.process.terminate();
    assert!(sample.process.exit().await.success());
    assert_eq!(open.rest().await.unwrap_or_default(), "");
}

#[tokio::test]
async fn a_port_that_is_taken_is_named() {
    let taken = Port::open();
    let address = taken.address.to_string();
    Shell::new().refuses(&format!("ringward sample --listen {address}"), 1, &[&address, "--listen"]);
}
