//! Rebalancing from end to end: real load, counted by real sidecars.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use ringward_kube::member_lease;
use ringward_ring::Ring;
use serde_json::{Value, json};
use tokio_util::task::AbortOnDropHandle;

use super::clients::open;
use super::skewed_load::{Heat, Shown, SkewedLoad};
use super::{echo_members, settled};
use crate::harness::{Namespace, Release, eventually, measured};
use crate::scene::{Members, await_ring, install, owners};

const ROUND: Duration = Duration::from_secs(2);
const MOST_ROUNDS: u64 = 10;
/// After it has found a ring uneven, the balancer refines its moves for this many rounds, also after a balanced one.
const REFINING_ROUNDS: usize = 8;
const BALANCED: f64 = 1.10;

fn rebalance(by: &str) -> Value {
    json!({"rebalance": {"by": by, "everySeconds": ROUND.as_secs()}})
}

/// Waits for a ring that balances `heat`, which the ring of now does not. Gives it, and the rounds that it took.
async fn cools(namespace: &Namespace, name: &str, heat: &Heat) -> (Ring, u64) {
    let began = Instant::now();
    let ring =
        await_ring(namespace, name, |ring| heat.imbalance(&Ring::new(ring.clone()).unwrap()) <= BALANCED)
            .await;
    (ring, began.elapsed().as_secs().div_ceil(ROUND.as_secs()))
}

async fn await_reason(namespace: &Namespace, name: &str, reason: &str) -> Ring {
    eventually(&format!("the reason {reason}"), async || {
        (namespace.hash_ring(name).await["status"]["rebalance"]["reason"] == reason).then_some(())
    })
    .await;
    await_ring(namespace, name, |_| true).await
}

/// The ring once the balancer has done with the imbalance that `cooled` has mended.
async fn refined(namespace: &Namespace, cooled: &Ring) -> Ring {
    await_rounds(namespace, cooled, REFINING_ROUNDS).await;
    await_reason(namespace, &cooled.document().name, "Balanced").await
}

/// Waits until one member has reported so many more times.
async fn await_rounds(namespace: &Namespace, ring: &Ring, rounds: usize) {
    let pod: Pod = namespace.get(&ring.members()[0].name).await.unwrap();
    let (name, mut reports) = (member_lease::name(&pod.uid().unwrap()), Vec::new());
    eventually("more load reports", async || {
        reports.extend(member_lease::read_load(&namespace.get::<Lease>(&name).await?).map(String::from));
        reports.dedup();
        (reports.len() > rounds).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_hot_member_cools_and_the_balance_outlasts_every_change() {
    let namespace = Namespace::alone("rebalancing").await;
    let release = Release::install(&namespace, &[]).await;
    let mut members = Members::with_member_sidecars(&namespace).start().await;
    let ((ring, service), name) = (settled(&members).await, members.name);
    let heat = Heat::on(&ring.members()[0].name, &ring);
    let load = SkewedLoad::start(service, heat.clone(), Shown::AsRequests);
    let before = load.imbalance(3).await;
    assert!(before >= 1.5, "{before}");

    namespace.change_ring(name, rebalance("requests")).await;
    let (cooled, rounds) = cools(&namespace, name, &heat).await;
    let ring = refined(&namespace, &cooled).await;
    let after = load.imbalance(3).await;
    measured(
        "Rebalancing by requests",
        format!("{before:.2} to {after:.2}; {BALANCED} after {rounds} rounds"),
    );
    assert!(rounds <= MOST_ROUNDS && after <= BALANCED);

    namespace.kubectl(["delete", "pod", &release.leader().await]).await;
    await_rounds(&namespace, &ring, 6).await;
    let later = await_reason(&namespace, name, "Balanced").await;
    assert!(owners(&later) == owners(&ring), "slots moved after generation {}", ring.document().generation);

    let heat = Heat::on(&ring.members()[1].name, &ring);
    let before = heat.imbalance(&ring);
    load.heat.send_replace(heat.clone());
    let (cooled, rounds) = cools(&namespace, name, &heat).await;
    measured(
        "Rebalancing after the hot keys changed",
        format!("{before:.2}; {BALANCED} after {rounds} rounds"),
    );
    assert!(before >= 1.5 && rounds <= MOST_ROUNDS);
    refined(&namespace, &cooled).await;

    // Each is judged by the first ring that has the change, before any round could mend it.
    let mut figures = Vec::new();
    for replicas in [4, 3] {
        figures.push(heat.imbalance(&members.scale(replicas).await));
        await_rounds(&namespace, &members.ring().await, 2).await;
    }
    members.await_old_pods_gone().await;
    figures.push(heat.imbalance(&members.roll().await));
    let last = load.imbalance(3).await;
    let requests = load.assert_no_failure();
    measured(
        "Balance after a join, a leave and a rollout",
        format!("{figures:.2?}; 0 of {requests} requests failed"),
    );
    assert!(figures.iter().chain([&last]).all(|figure| *figure <= BALANCED), "{figures:?} {last}");
}

#[tokio::test]
async fn cost_balances_the_apps_own_figure_and_time_balances_streams() {
    let namespace = Namespace::new("rebalancing-by").await;
    install(&namespace).await;
    let members = echo_members(&namespace).with_setting("algorithm", "slots").start().await;
    let (ring, service) = settled(&members).await;
    let heat = Heat::on("cache-0", &ring);
    let load = SkewedLoad::start(service, heat.clone(), Shown::AsCost);
    namespace.change_ring("cache", rebalance("cost")).await;
    let (cooled, rounds) = cools(&namespace, "cache", &heat).await;
    let after = (refined(&namespace, &cooled).await, load.imbalance(3).await);
    measured(
        "Rebalancing by cost",
        format!("{:.2} to {:.2}; {BALANCED} after {rounds} rounds", heat.imbalance(&ring), after.1),
    );
    assert!(heat.imbalance(&ring) >= 1.5 && after.1 <= BALANCED);
    load.assert_no_failure();
    drop(load);

    let (ring, heat) = (&after.0, Heat::on("cache-1", &after.0));
    let sockets = heat.0.iter().flat_map(|(key, load)| std::iter::repeat_n(key, *load as usize));
    let _streams: Vec<_> = sockets
        .map(|key| AbortOnDropHandle::new(tokio::spawn(stay_connected(service, key.clone()))))
        .collect();
    namespace.change_ring("cache", rebalance("time")).await;
    let (cooled, rounds) = cools(&namespace, "cache", &heat).await;
    let (before, after) = (heat.imbalance(ring), heat.imbalance(&cooled));
    measured("Rebalancing WebSockets by time", format!("{before:.2} to {after:.2} after {rounds} rounds"));
    assert!(before >= 1.5);
    assert!(heat.imbalance(&await_reason(&namespace, "cache", "Balanced").await) <= BALANCED);
}

async fn stay_connected(service: SocketAddr, key: String) {
    loop {
        let mut socket = open(service, &key).await;
        while let Some(Ok(_)) = socket.next().await {}
    }
}
