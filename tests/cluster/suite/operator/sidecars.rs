//! Members whose sidecars the test plays, by writing their Leases. The pods are never scheduled.

use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::Pod;
use ringward_handover::{Claim, Report};
use ringward_kube::member_lease;
use ringward_ring::FullDocument;
use serde_json::{Value, json};

use super::fixture::Cache;
use crate::harness::{Namespace, eventually, within};
use crate::scene::container;

/// The members' ServiceAccount.
pub const ACCOUNT: &str = "member";
const SOON: Duration = Duration::from_secs(30);

pub struct Sidecars<'a> {
    pub cache: Cache<'a>,
    /// By the number in a pod's name, the UID of the latest such pod.
    pub uids: Vec<String>,
}

impl<'a> Sidecars<'a> {
    /// Three pods, and a HashRing with this `exclusive`.
    pub async fn create(namespace: &'a Namespace, exclusive: Value) -> Self {
        Self::with(namespace, json!({"algorithm": "slots", "onUnavailable": "wait", "exclusive": exclusive}))
            .await
    }

    /// Three pods, and a HashRing with these settings.
    pub async fn with(namespace: &'a Namespace, settings: Value) -> Self {
        namespace.kubectl(["create", "serviceaccount", ACCOUNT]).await;
        let mut sidecars = Self { cache: Cache(namespace), uids: Vec::new() };
        for number in 0..3 {
            sidecars.create_pod(number).await;
        }
        Cache::create(namespace, settings).await;
        sidecars
    }

    /// An exclusive ring, once each pod holds its slots.
    pub async fn serving(namespace: &'a Namespace, exclusive: Value) -> Self {
        let sidecars = Self::create(namespace, exclusive).await;
        sidecars.answer(0..3).await;
        sidecars.settled(3).await;
        sidecars
    }

    pub async fn create_pod(&mut self, number: usize) {
        let mut sidecar = container("ringward", &["router", "--listen=0.0.0.0:8080", "--app=127.0.0.1:9090"]);
        sidecar["restartPolicy"] = json!("Always");
        let pod = json!({"metadata": {"name": format!("pod-{number}")}, "spec": {
            "schedulerName": "nobody",
            "serviceAccountName": ACCOUNT,
            "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
            "initContainers": [sidecar],
            "containers": [container("app", &[])],
        }});
        let pod: Pod = serde_json::from_value(pod).unwrap();
        let created = self.cache.0.api().create(&Default::default(), &pod).await.unwrap();
        self.uids.resize(self.uids.len().max(number + 1), String::new());
        self.uids[number] = created.metadata.uid.unwrap();
    }

    pub fn lease_name(&self, number: usize) -> String {
        member_lease::name(&self.uids[number])
    }

    pub async fn lease(&self, number: usize) -> Lease {
        eventually("the pod's Lease", async || self.cache.0.get(&self.lease_name(number)).await).await
    }

    /// These pods' sidecars claim their Leases, and have released all that the ring asks of them.
    pub async fn answer(&self, numbers: impl IntoIterator<Item = usize>) {
        let ring = self.ring_where("an exclusive ring", |ring| ring.exclusive.is_some()).await;
        let report = Report {
            ring: ring.document.name,
            claim: Claim::Sidecar("test".into()),
            generation: ring.document.generation,
            released: ring.document.generation,
            takeover_seconds: ring.exclusive.and_then(|exclusive| exclusive.takeover_seconds),
        };
        for number in numbers {
            self.write(number, |lease| member_lease::write(lease, &report, jiff::Timestamp::now())).await;
        }
    }

    pub async fn write(&self, number: usize, change: impl Fn(&mut Lease)) {
        eventually("a write of the Lease", async || {
            let mut lease = self.lease(number).await;
            change(&mut lease);
            self.cache.0.api().replace(&self.lease_name(number), &Default::default(), &lease).await.ok()
        })
        .await;
    }

    pub async fn ring_where(&self, what: &str, test: impl Fn(&FullDocument) -> bool) -> FullDocument {
        within(SOON, what, async || {
            Some(FullDocument::parse(&self.cache.text().await?).ok()?.document).filter(&test)
        })
        .await
    }

    /// Waits until just these pods are waited for.
    pub async fn marks(&self, pods: &[&str]) -> FullDocument {
        let test = |ring: &FullDocument| {
            let mut marked: Vec<_> = ring.handover.marks.iter().map(|mark| &*mark.pod).collect();
            marked.sort_unstable();
            marked == pods
        };
        self.ring_where(&format!("marks for {pods:?}"), test).await
    }

    /// Waits until this many pods hold slots and none moves, and the status tells of it.
    pub async fn settled(&self, holders: usize) -> FullDocument {
        let test = |it: &FullDocument| it.handover.holders.len() == holders && it.handover.marks.is_empty();
        let ring = self.ring_where(&format!("{holders} holders and no mark"), test).await;
        self.cache.ring_where("the status", |stored| stored.generation >= ring.document.generation).await;
        ring
    }

    /// Waits for this reason of the `Exclusive` condition, and gives its message.
    pub async fn promise(&self, reason: &str) -> String {
        within(SOON, &format!("the reason {reason}"), async || {
            let condition = self.cache.status().await["conditions"][1].take();
            (condition["reason"] == reason).then(|| {
                assert_eq!(condition["status"], if reason == "Enforced" { "True" } else { "False" });
                condition["message"].as_str().unwrap().to_owned()
            })
        })
        .await
    }
}
