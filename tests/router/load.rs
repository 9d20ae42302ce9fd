//! Huge bodies, and changes, kills and stops under steady load.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use bytes::Bytes;
use http::Response;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use ringward_test_support::{
    Client, Member, Process, TestBody, TestRing, body, eventually, streamed_body, whoami,
};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::{OK, assert_has, call, get, keyed, post, ringward, router, router_and_port};

const HUGE: u64 = 2 << 30;
static PIECE: [u8; 1 << 20] = [7; 1 << 20];

fn generated(length: u64) -> TestBody {
    let (mut sender, content) = streamed_body();
    tokio::spawn(async move {
        for _ in 0..length / PIECE.len() as u64 {
            sender.send_data(Bytes::from_static(&PIECE)).await.unwrap();
        }
    });
    content
}

/// Stalls again and again, long enough for an unbounded buffer to fill from a fast writer.
async fn read_slowly(mut content: Incoming) -> u64 {
    let (mut length, mut next_stall) = (0, 0);
    while let Some(frame) = content.frame().await {
        length += frame.unwrap().data_ref().map_or(0, Bytes::len) as u64;
        if length >= next_stall {
            next_stall += HUGE / 8;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }
    length
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn two_gibibytes_each_way_take_under_eight_mebibytes() {
    let member = Member::start(async |request| match request.uri().path() {
        "/down" => Response::new(generated(HUGE)),
        _ => Response::new(body(read_slowly(request.into_body()).await.to_string())),
    });
    let router = router(&TestRing::of(&[member.address]), &[]).await;
    let mut client = Client::http1(router.address).await;
    client.send(get("k")).await;
    let before = router.process.peak_memory();

    let uploaded = client.begin(keyed("PUT", "k").body(generated(HUGE)).unwrap()).await.unwrap();
    assert_eq!(uploaded.into_body().collect().await.unwrap().to_bytes(), HUGE.to_string());
    let after_upload = router.process.peak_memory();
    let download = client.begin(keyed("GET", "k").uri("/down").body(body("")).unwrap()).await.unwrap();
    assert_eq!(read_slowly(download.into_body()).await, HUGE);
    let after_both = router.process.peak_memory();

    println!("peak KiB: {before} before, {after_upload} after the upload, {after_both} after the download");
    assert!(after_both - before < 8 * 1024);
}

#[derive(Default)]
struct Progress {
    answered: AtomicU64,
    stop: AtomicBool,
}

impl Progress {
    async fn advances(&self, by: u64) {
        let goal = self.answered.load(SeqCst) + by;
        eventually("more answers", async || self.answered.load(SeqCst) >= goal).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn ring_changes_and_a_killed_member_fail_no_idempotent_request() {
    let mut members = Vec::new();
    let mut addresses: Vec<SocketAddr> = Vec::new();
    for _ in 0..4 {
        let member = Process::start(ringward().args(["sample", "--listen=127.0.0.1:0"]));
        addresses.push(member.address("listen").await);
        members.push(member);
    }
    let ring = TestRing::of(&addresses);
    let router = router(&ring, &["--threads=2"]).await;
    let (progress, mut callers) = (Arc::new(Progress::default()), JoinSet::new());
    for number in 0..8 {
        let mut client = if number < 6 {
            Client::http1(router.address).await
        } else {
            Client::http2(router.address).await
        };
        let progress = progress.clone();
        callers.spawn(async move {
            while !progress.stop.load(SeqCst) {
                let key = progress.answered.fetch_add(1, SeqCst).to_string();
                let request =
                    if number % 2 == 0 { get(&key) } else { keyed("PUT", &key).body(body("value")).unwrap() };
                client.send(request).await.owner();
            }
        });
    }

    for change in 0..100 {
        let name = ["a", "b", "c"][change % 3];
        let next = [
            ring.without(name),
            ring.with_member(name, "state", "unavailable"),
            ring.with_member(name, "weight", 3),
            ring.clone(),
        ];
        router.publish(&next[change % 4]).await;
        progress.advances(16).await;
        if change == 50 {
            members.pop();
        }
    }
    progress.stop.store(true, SeqCst);
    callers.join_all().await;
    assert!(router.metric("failovers_total", &[("member", "d")]).await > 0.0);
    assert_eq!(router.metric("errors_total", &[]).await, 0.0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn sigterm_under_load_fails_no_request() {
    let member = Member::start(whoami);
    let mut router = router(&TestRing::of(&[member.address]), &["--threads=2"]).await;
    let (progress, mut callers) = (Arc::new(Progress::default()), JoinSet::new());
    for _ in 0..16 {
        let (mut client, progress) = (Client::http1(router.address).await, progress.clone());
        callers.spawn(async move {
            loop {
                let answer = client.send(post("k", "once")).await;
                assert_eq!((answer.owner(), &*answer.text), ("a", "once"));
                progress.answered.fetch_add(1, SeqCst);
                if answer.header("connection") == "close" {
                    return;
                }
            }
        });
    }
    progress.advances(500).await;
    router.process.terminate();
    callers.join_all().await;
    assert!(router.process.exit().await.success());
}

#[tokio::test]
async fn a_drain_finishes_open_requests_and_waits_for_no_idle_caller() {
    let (mut router, port) = router_and_port(&["--drain-timeout=1h"]).await;
    let _idle = (Client::http1(router.address).await, Client::http2(router.address).await);
    let mut old = call(&router, "GET", "").await;
    let (mut first, _) = port.request().await;
    let mut new = Client::http2(router.address).await;
    let stop_then_answer = async {
        let (mut second, _) = port.request().await;
        router.process.terminate();
        eventually("the port to close", async || TcpStream::connect(router.address).await.is_err()).await;
        assert_eq!(router.admin("/readyz").await.status, 503);
        first.write(OK).await;
        second.write(OK).await;
    };
    assert_eq!(tokio::join!(new.send(get("k")), stop_then_answer).0.text, "ok");
    assert_has(&old.rest().await.unwrap(), &["200 OK", "connection: close"]);
    assert!(router.process.exit().await.success());
}

#[tokio::test]
async fn a_drain_is_bounded() {
    let (mut router, port) = router_and_port(&["--drain-timeout=100ms"]).await;
    let _stuck = (call(&router, "GET", "").await, port.request().await);
    router.process.terminate();
    assert!(router.process.exit().await.success());
    router.process.logs("still open after --drain-timeout").await;
}

#[tokio::test]
async fn during_the_drain_delay_the_router_is_unready_but_serves() {
    let member = Member::plain();
    let router = router(&TestRing::of(&[member.address]), &["--drain-delay=1h"]).await;
    router.process.terminate();
    eventually("unreadiness", async || router.admin("/readyz").await.status == 503).await;
    assert_eq!(router.send(get("k")).await.owner(), "a");
}
