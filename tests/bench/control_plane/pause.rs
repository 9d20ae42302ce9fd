//! How long the keys of an exclusive ring pause when it grows from three members to four.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use http::Method;
use ringward_ring::{CONFIG_MAP_KEY, FullDocument, config_map_name};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::cluster::{Cluster, MEMBER_PORT, Shape, address, pod, pod_name, ring_name};
use crate::floor::Floor;
use crate::process::{Connection, Process, wait_until};

const MEMBERS: usize = 3;
const KEYS: usize = 16;
const SIDECAR_PORT: u16 = 17400;
/// Between one key's requests. It adds to the measured time.
const POLL: Duration = Duration::from_millis(5);
/// From a sidecar's start until its pod is ready, which no kubelet manages sooner.
const APP_START: Duration = Duration::from_millis(500);
/// For the requests that were held to be answered.
const REST: Duration = Duration::from_millis(100);

/// For each key in each scale-up, the longest time from one answer to the next.
#[derive(Default)]
pub struct Pauses {
    pub moved: Vec<Duration>,
    pub stayed: Vec<Duration>,
    pub floor: Vec<Duration>,
}

/// The operator, the sidecars and a caller's router are real. The pods are never scheduled, and one sample member
/// stands for all their apps.
pub async fn measure(cluster: &Cluster, scale_ups: usize) -> Result<Pauses> {
    eprintln!("Measuring {scale_ups} scale-ups of an exclusive ring");
    let shape = cluster.populate(1, 0).await?;
    let spec = json!({
        "service": {"name": ring_name(0)}, "algorithm": "slots", "onUnavailable": "wait",
        "holdSeconds": 0, "settleSeconds": 0, "exclusive": {"releasePath": "/release"},
    });
    let ring = json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing", "metadata": {"name": ring_name(0)}, "spec": spec});
    cluster.send(Method::POST, &shape.path("/apis/ringward.dev/v1", "hashrings"), ring.to_string()).await?;
    let _operator =
        Process::start(&["operator", "--admin=127.0.0.1:0", "--namespaces", &shape.namespace]).await?;
    cluster.send(Method::POST, &shape.slices(), slice(&shape, 0, 0)).await?;
    let mut sidecars = Vec::new();
    for member in 0..MEMBERS {
        sidecars.push(start_member(&shape, member).await?);
    }
    scale(&shape, MEMBERS).await?;
    let router = start_router(&shape, &["--listen=127.0.0.1:0"]).await?;

    let (mut floor, mut pauses) = (Floor::new(&shape, 1).await?, Pauses::default());
    for round in 0..scale_ups {
        let sidecar = start_member(&shape, MEMBERS).await?;
        let stop = Arc::new(AtomicBool::new(false));
        let mut callers = Vec::new();
        for key in 0..KEYS {
            let (connection, stop) = (router.connect("listen")?, stop.clone());
            callers.push(std::thread::spawn(move || call(connection, &format!("user-{round}-{key}"), &stop)));
        }
        sleep(APP_START).await;
        pauses.floor.push(floor.sample(round).await?);
        scale(&shape, MEMBERS + 1).await?;
        sleep(REST).await;
        stop.store(true, Relaxed);
        for caller in callers {
            let (has_moved, pause) = caller.join().map_err(|_| anyhow!("a caller panicked"))??;
            if has_moved { &mut pauses.moved } else { &mut pauses.stayed }.push(pause);
        }

        scale(&shape, MEMBERS).await?;
        drop(sidecar);
        cluster
            .send(Method::DELETE, &shape.path("/api/v1", &format!("pods/{}", pod_name(MEMBERS))), "")
            .await?;
    }
    ensure!(!pauses.moved.is_empty(), "no key moved");
    Ok(pauses)
}

/// Gives whether the key's owner changed, and its longest pause.
fn call(mut router: Connection, key: &str, stop: &AtomicBool) -> Result<(bool, Duration)> {
    let mut ask = || {
        let (head, body) = router.get("/", &format!("X-Ring-Key: {key}\r\n"))?;
        ensure!(head.starts_with("http/1.1 200"), "a request failed:\n{head}{body}");
        Ok(head.lines().find_map(|line| line.strip_prefix("x-ring-owner: ")).context("no owner")?.to_owned())
    };
    let first_owner = ask()?;
    let (mut answered, mut longest, mut has_moved) = (Instant::now(), Duration::ZERO, false);
    while !stop.load(Relaxed) {
        std::thread::sleep(POLL);
        has_moved |= ask()? != first_owner;
        longest = longest.max(std::mem::replace(&mut answered, Instant::now()).elapsed());
    }
    Ok((has_moved, longest))
}

/// Its pod, which the slice lists as not ready, and its sidecar.
async fn start_member(shape: &Shape<'_>, member: usize) -> Result<Process> {
    let pod =
        shape.cluster.send(Method::POST, &shape.path("/api/v1", "pods"), pod(member).to_string()).await?;
    let pod: Value = serde_json::from_str(&pod)?;
    let uid = pod["metadata"]["uid"].as_str().context("a pod with no UID")?;
    put_slice(shape, member + 1, member).await?;
    let (listen, app) =
        (format!("--listen={}:{SIDECAR_PORT}", address(member)), format!("--app=127.0.0.1:{MEMBER_PORT}"));
    start_router(shape, &[&listen, &app, "--member", &pod_name(member), "--pod-uid", uid]).await
}

async fn start_router(shape: &Shape<'_>, args: &[&str]) -> Result<Process> {
    let ring = format!("--ring={}/{}", shape.namespace, ring_name(0));
    let router =
        Process::start(&[&["router", &ring, "--admin=127.0.0.1:0", "--threads=1"], args].concat()).await?;
    let mut admin = router.connect("admin")?;
    wait_until("a router", async || Ok(admin.get("/readyz", "")?.0.starts_with("http/1.1 200"))).await?;
    Ok(router)
}

/// Returns once so many members hold their slots.
async fn scale(shape: &Shape<'_>, members: usize) -> Result<()> {
    put_slice(shape, members, members).await?;
    let path = shape.path("/api/v1", &format!("configmaps/{}", config_map_name(&ring_name(0))));
    wait_until("the move to end", async || {
        // Seldom, to leave the cores to the move.
        sleep(REST).await;
        let config_map: Value = serde_json::from_str(&shape.cluster.send(Method::GET, &path, "").await?)?;
        let ring =
            FullDocument::parse(config_map["data"][CONFIG_MAP_KEY].as_str().context("no ring")?)?.document;
        Ok([ring.document.members.len(), ring.handover.holders.len()] == [members; 2]
            && ring.handover.marks.is_empty())
    })
    .await
}

async fn put_slice(shape: &Shape<'_>, listed: usize, ready: usize) -> Result<()> {
    let path = format!("{}/{}-0", shape.slices(), ring_name(0));
    shape.cluster.send(Method::PUT, &path, slice(shape, listed, ready)).await.map(drop)
}

fn slice(shape: &Shape<'_>, listed: usize, ready: usize) -> String {
    let mut slice = shape.slice(0, 0, |_| None);
    slice["ports"][0]["port"] = json!(SIDECAR_PORT);
    slice["endpoints"] =
        (0..listed).map(|member| shape.endpoint(member, pod_name(member), member < ready)).collect();
    slice.to_string()
}
