//! Witnesses on an exclusive ring, and what the tests do to them.

use std::net::SocketAddr;
use std::time::SystemTime;

use http::Request;
use k8s_openapi::api::core::v1::Pod;
use ringward_ring::{FullDocument, Ring};
use ringward_test_support::{Client, Process, body};
use serde_json::{Map, Value, json};

use super::checker::{Span, bad_epochs, moves, overlaps};
use super::journal::Journal;
use super::traffic::{Outcome, Traffic, keys};
use crate::harness::{Namespace, eventually, measured, ringward_command};
use crate::local::node::Node;
use crate::scene::{Members, await_full_ring, owner};

const WITNESS_IMAGE: &str = "localhost/ringward-witness:test";

/// Leaves a request three times as long as it needs.
pub const RELEASE_SECONDS: u64 = 4;
/// No test lasts as long.
pub const FOREVER: u64 = 600;

pub fn exclusive() -> Value {
    json!({"releasePath": "/release", "releaseSeconds": RELEASE_SECONDS})
}

pub struct Scene<'a> {
    pub node: Node,
    pub namespace: &'a Namespace,
    pub members: Members<'a>,
    pub journal: Journal,
}

impl<'a> Scene<'a> {
    /// `cache-0` to `cache-2`.
    pub async fn stateful_set(namespace: &'a Namespace, exclusive: Value) -> Self {
        Self::start(namespace, Members::stateful_set(namespace).behind_sidecars(), exclusive).await
    }

    /// Makes witnesses of the members. `exclusive` may be null.
    pub async fn start(namespace: &'a Namespace, members: Members<'a>, exclusive: Value) -> Self {
        let node = Node::local();
        let journal = Journal::open(&node).await;
        let env = json!([{"name": "POD_UID", "valueFrom": {"fieldRef": {"fieldPath": "metadata.uid"}}}]);
        let app =
            json!({"image": WITNESS_IMAGE, "args": [journal.address], "env": env, "readinessProbe": null});
        let members = patient(members)
            .with_app(app)
            .with_setting("algorithm", "slots")
            .with_setting("onUnavailable", "wait")
            .with_setting("exclusive", exclusive);
        let scene = Self { node, namespace, members: members.start().await, journal };
        scene.settled().await;
        scene
    }

    pub async fn settled(&self) -> Ring {
        settled(self.namespace, &self.members).await
    }

    pub async fn service(&self) -> SocketAddr {
        self.members.address().await.parse().unwrap()
    }

    /// Two callers of the Service.
    pub async fn traffic(&self) -> Traffic {
        Traffic::start(&[self.service().await; 2]).await
    }

    pub async fn pod(&self, name: &str) -> Pod {
        self.namespace.get(name).await.unwrap()
    }

    pub async fn sidecar(&self, pod: &str) -> SocketAddr {
        SocketAddr::new(self.pod(pod).await.status.unwrap().pod_ip.unwrap().parse().unwrap(), 7400)
    }

    pub async fn change(&self, spec: Value) {
        change(self.namespace, self.members.name, spec).await;
    }

    /// Begins a move, by giving `cache-0` and those after it these weights. Gives the new ring.
    pub async fn weigh(&self, weights: [u32; 3]) -> Ring {
        let each = weights.iter().enumerate();
        let overrides: Map<_, _> =
            each.map(|(index, weight)| (format!("cache-{index}"), json!({"weight": weight}))).collect();
        self.change(json!({"overrides": overrides})).await;
        let is_weighed = |ring: &FullDocument| ring.document.members.iter().map(|it| it.weight).eq(weights);
        Ring::new(self.await_ring(is_weighed).await.document).unwrap()
    }

    pub async fn await_ring(&self, wanted: impl Fn(&FullDocument) -> bool) -> FullDocument {
        await_full_ring(self.namespace, self.members.name, wanted).await
    }

    /// Has the app at this sidecar `hang` on release calls, `fail` them, or `answer` them.
    pub async fn on_release(&self, sidecar: SocketAddr, mode: &str) {
        let request = Request::put(format!("/release/{mode}")).body(body("")).unwrap();
        let answer = Client::http1(SocketAddr::new(sidecar.ip(), 8080)).await.send(request).await;
        assert_eq!(answer.status, 200);
    }

    /// Waits until the status says that a move waits for this pod.
    pub async fn await_waiting_for(&self, pod: &str) {
        eventually("the move to wait for the pod", async || {
            (self.namespace.hash_ring(self.members.name).await["status"]["waitingFor"] == pod).then_some(())
        })
        .await;
    }

    /// While `giver` has not released: every key that it is not giving is served, and no other pod gets one that
    /// it is.
    pub async fn assert_only_moving_keys_wait(&self, traffic: &Traffic, giver: &str, moving: &[String]) {
        let began = SystemTime::now();
        traffic.await_answers(keys().filter(|key| !moving.contains(key)), 6).await;
        let is_early = |span: &&Span| moving.contains(&span.work.key) && span.work.pod != giver;
        let spans = self.journal.since(began);
        assert!(!moving.is_empty());
        assert!(spans.iter().find(is_early).is_none(), "{:#?}", spans.iter().find(is_early));
    }

    /// Ends the load, and checks all history so far.
    pub async fn check(&self, event: &str, traffic: Traffic) -> Outcome {
        self.check_except(event, traffic, |_| false).await
    }

    /// The same, but other work may overlap with that which `is_excused`, if it has a higher epoch.
    pub async fn check_except(
        &self,
        event: &str,
        traffic: Traffic,
        is_excused: impl Fn(&Span) -> bool,
    ) -> Outcome {
        let began = traffic.began;
        let outcome = traffic.finish().await;
        let spans = self.journal.complete().await;
        let recent = self.journal.since(began);
        let (moves, count) = (moves(&recent), overlaps(&recent).len());
        measured(&format!("Exclusive, {event}"), format!("{outcome}; {count} overlaps in {moves} moves"));

        let overlap = overlaps(&spans).into_iter().find(|(first, _)| !is_excused(first));
        assert!(overlap.is_none(), "{event}: two pods worked on one key: {overlap:#?}");
        let bad_epochs = bad_epochs(&spans);
        assert!(bad_epochs.is_empty(), "{event}: an epoch did not rise: {:#?}", bad_epochs[0]);
        assert!(recent.iter().all(|span| span.work.is_release || span.work.epoch.is_some()));
        assert!(moves > 0, "{event}: no key moved, so nothing was shown");
        outcome
    }
}

/// On a busy node a pod can take longer to come back than the defaults allow.
pub fn patient(members: Members<'_>) -> Members<'_> {
    members.with_setting("holdSeconds", FOREVER).with_annotation("wait-timeout", "5m")
}

/// Merges `spec` into the HashRing's, and waits until the operator has seen it.
pub async fn change(namespace: &Namespace, name: &str, spec: Value) {
    namespace.change_ring(name, spec).await;
    eventually("the operator to see the change", async || {
        let ring = namespace.hash_ring(name).await;
        (ring["status"]["observedGeneration"] == ring["metadata"]["generation"]).then_some(())
    })
    .await;
}

/// The ring, once all members are in it, none of its slots moves, and the promise holds if it is asked for.
pub async fn settled(namespace: &Namespace, members: &Members<'_>) -> Ring {
    eventually("the ring to settle", async || {
        let ring = members.ring().await;
        let full = await_full_ring(namespace, members.name, |_| true).await;
        let hash_ring = namespace.hash_ring(members.name).await;
        let is_true = |condition: &Value| condition["type"] == "Exclusive" && condition["status"] == "True";
        let is_enforced = hash_ring["status"]["conditions"].as_array()?.iter().any(is_true)
            && full.handover.holders.len() == ring.members().len()
            && full.handover.marks.is_empty();
        let is_settled =
            is_enforced || (hash_ring["spec"]["exclusive"].is_null() && full.exclusive.is_none());
        (is_settled && full.document == *ring.document()).then_some(ring)
    })
    .await
}

/// A caller's router on the node, and its address.
pub async fn router(source: &str) -> (Process, SocketAddr) {
    let args = ["router", "--listen=127.0.0.1:0", "--admin=127.0.0.1:0", "--wait-timeout=5m", source];
    let router = Process::start(ringward_command().args(args));
    router.logs("digest=").await;
    let address = router.address("listen").await;
    (router, address)
}

pub fn keys_of(ring: &Ring, member: &str) -> Vec<String> {
    keys().filter(|key| owner(ring, key) == member).collect()
}

/// The keys that `giver` has in one ring and not in the next.
pub fn given_by(giver: &str, before: &Ring, after: &Ring) -> Vec<String> {
    keys_of(before, giver).into_iter().filter(|key| owner(after, key) != giver).collect()
}
