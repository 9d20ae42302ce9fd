//! Black-box tests of `ringward router` on real sockets.

mod config_map;
mod deadlines;
mod departure;
mod ejection;
mod exclusive;
mod failure;
mod fidelity;
mod framing;
mod grpc;
mod http2_members;
mod json_keys;
mod keyless;
mod keys;
mod limits;
mod load;
mod member_sidecar;
mod moves;
mod placement;
mod protocols;
mod ring_file;
mod routing;
mod rpc_errors;
mod scene;
mod seeing;
mod sessions;
mod streams;
mod tls;
mod websockets;

use std::process::Command;

use http::Request;
use http::request::Builder;
use ringward_test_support::{Client, Port, Raw, Router, TestBody, TestRing, body};

const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";
const CHUNKED: &str = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";

fn ringward() -> Command {
    Command::new(env!("CARGO_BIN_EXE_ringward"))
}

/// One thread unless the test asks for more, so that all requests share one pool of connections.
async fn router(ring: &TestRing, flags: &[&str]) -> Router {
    let mut command = ringward();
    command.env("RINGWARD_THREADS", "1");
    Router::start(command, Some(ring), flags).await
}

/// A router whose only member is played by the test.
async fn router_and_port(flags: &[&str]) -> (Router, Port) {
    let port = Port::open();
    (router(&TestRing::of(&[port.address]), flags).await, port)
}

/// A request with no body, and with no key unless `fields` have one.
fn request(method: &str, target: &str, fields: &[(&str, &str)]) -> Request<TestBody> {
    let start = Request::builder().method(method).uri(target);
    fields.iter().fold(start, |request, (name, value)| request.header(*name, *value)).body(body("")).unwrap()
}

/// A client of each version of HTTP.
async fn clients(router: &Router) -> [Client; 2] {
    [Client::http1(router.address).await, Client::http2(router.address).await]
}

fn keyed(method: &str, key: &str) -> Builder {
    Request::builder().method(method).uri("/").header("x-ring-key", key.as_bytes())
}

fn get(key: &str) -> Request<TestBody> {
    keyed("GET", key).body(body("")).unwrap()
}

fn post(key: &str, content: &'static str) -> Request<TestBody> {
    keyed("POST", key).body(body(content)).unwrap()
}

/// An HTTP/1.1 head for `/` with a key; `fields` are more lines.
fn head(method: &str, fields: &str) -> String {
    format!("{method} / HTTP/1.1\r\nHost: app.test\r\nX-Ring-Key: k\r\n{fields}\r\n")
}

async fn call(router: &Router, method: &str, fields: &str) -> Raw {
    Raw::send_to(router.address, head(method, fields)).await
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text:?}");
    }
}

/// In any case.
#[track_caller]
fn assert_lacks(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(!text.to_lowercase().contains(&part.to_lowercase()), "{part:?} is in {text:?}");
    }
}
