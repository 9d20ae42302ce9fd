//! From the last release to this build and back, under load, with a ring of each algorithm.

use std::path::{Path, PathBuf};

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::Pod;
use ringward_ring::{Document, Member, Ring, yaml};
use serde_json::{Value, json};

use crate::harness::{CLUSTER_WIDE_KINDS, IMAGE, Namespace, RELEASED_IMAGE, Release, Tool};
use crate::harness::{eventually, measured, repository};
use crate::scene::{History, Load, Members, await_injection, await_ring, await_router, owners};

/// Also the names of the rings.
const ALGORITHMS: [&str; 4] = ["ring", "slots", "maglev", "ketama"];
const SYSTEM: &str = "ringward-system";

#[tokio::test]
async fn with_helm_no_request_fails_and_no_key_moves() {
    let namespace = Namespace::on_bare_cluster("upgrade-helm").await;
    let chart = released("charts/ringward");
    let old_image = ["image.repository=localhost/ringward,image.tag=released"];
    let release = Release::install_chart("helm", &chart, &namespace, &old_image).await;
    let mut scene = Scene::start(&namespace, (&namespace.name, &namespace.name)).await;

    release.upgrade(&["image.tag=test"]).await;
    scene.follow_operator_to(IMAGE).await;
    release.helm("rollback").args(["1", "--wait"]).run().await;
    scene.follow_operator_to(RELEASED_IMAGE).await;

    scene.finish("Upgrade from the last release and rollback, with Helm").await;
}

#[tokio::test]
async fn with_kubectl_no_request_fails_and_no_key_moves() {
    let namespace = Namespace::on_bare_cluster("upgrade-kubectl").await;
    // Creating it fails if it is there, so the test never deletes an install that it did not make.
    namespace.kubectl(["create", "namespace", SYSTEM, "--save-config"]).await;
    namespace.delete_afterwards([CLUSTER_WIDE_KINDS, "--selector=app.kubernetes.io/instance=ringward"]);
    namespace.delete_afterwards(["namespace", SYSTEM]);
    apply_manifests(&released("manifests"), RELEASED_IMAGE).await;
    namespace.kubectl(["wait", "--for=condition=Established", "crd/hashrings.ringward.dev"]).await;
    let mut scene = Scene::start(&namespace, (SYSTEM, "ringward")).await;

    apply_manifests(&repository("manifests"), IMAGE).await;
    scene.follow_operator_to(IMAGE).await;
    apply_manifests(&released("manifests"), RELEASED_IMAGE).await;
    let new_rights = repository("manifests/member-leases.yaml");
    Tool::new("kubectl").args(["delete", "--filename"]).args([new_rights]).run().await;
    scene.follow_operator_to(RELEASED_IMAGE).await;

    scene.finish("Upgrade from the last release and rollback, with kubectl").await;
}

/// A file of the last release, as `tests/cluster/released` keeps it.
fn released(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("RELEASED").expect("run tests/cluster/test")).join(path)
}

async fn apply_manifests(folder: &Path, image: &str) {
    let kustomization = std::fs::read_to_string(folder.join("kustomization.yaml")).unwrap();
    let kustomization: Value = yaml::from_str(&kustomization).unwrap();
    let their_image = &format!("ringward:{}", kustomization["images"][0]["newTag"].as_str().unwrap());
    let text = Tool::new("kubectl").args(["kustomize"]).args([folder]).run().await;
    Tool::new("kubectl").args(["apply", "--filename=-"]).input(&text.replace(their_image, image)).run().await;
}

/// Rings that the last release has made, and a caller that uses them all.
struct Scene<'a> {
    namespace: &'a Namespace,
    /// The namespace and name of its Deployment.
    operator: (&'a str, &'a str),
    rings: Vec<Ring>,
    histories: Vec<History>,
    load: Load<'a>,
    /// Of the callers that have been replaced.
    requests: u64,
}

impl<'a> Scene<'a> {
    async fn start(namespace: &'a Namespace, operator: (&'a str, &'a str)) -> Self {
        for algorithm in ALGORITHMS {
            let spec = json!({"service": {"name": "cache"}, "algorithm": algorithm,
                "pins": {"user-0": "cache-1"}, "overrides": {"cache-1": {"weight": 2}}});
            let hash_ring = json!({"apiVersion": "ringward.dev/v1", "kind": "HashRing",
                "metadata": {"name": algorithm}, "spec": spec});
            namespace.apply(&hash_ring.to_string()).await;
        }
        // A table of slots depends on its history, so one that was made afresh would give other owners.
        let mut members = Members::stateful_set(namespace).with_replicas(2).start().await;
        await_rings(namespace, |ring| ring.members.len() == 2).await;
        members.scale(3).await;
        let rings = await_rings(namespace, |ring| {
            ring.members.len() == 3 && ring.members.iter().all(Member::is_ready)
        })
        .await;
        let mut histories = Vec::new();
        for name in ALGORITHMS {
            histories.push(History::record(namespace, name).await);
        }
        await_injection(namespace, RELEASED_IMAGE).await;
        let load = Load::on_each(namespace, &rings).await;
        Self { namespace, operator, rings, histories, load, requests: 0 }
    }

    /// Lets the other release's router follow rings that the operator of `image` has written, and then replaces it.
    async fn follow_operator_to(&mut self, image: &str) {
        self.await_operator(image).await;
        assert_ne!(self.router_image().await, image);
        self.publish_again().await;

        await_injection(self.namespace, image).await;
        let report = self.load.roll().await;
        report.assert_undisturbed();
        self.requests += report.requests;
        assert_eq!(self.router_image().await, image);
        self.load.settled_on_each(&self.rings).await;
    }

    /// Until the other release's last pod is gone, that one might do the writing.
    async fn await_operator(&self, image: &str) {
        let (home, name) = self.operator;
        let client = || self.namespace.client.clone();
        let deployment = kube::Api::<Deployment>::namespaced(client(), home).get(name).await.unwrap();
        let selector = kube::core::Selector::try_from(deployment.spec.selector).unwrap();
        let its_pods = kube::api::ListParams::default().labels_from(&selector);
        eventually(&format!("only operators of {image}"), async || {
            let pods = kube::Api::<Pod>::namespaced(client(), home).list(&its_pods).await.unwrap();
            let runs_it = |pod: Pod| pod.spec.unwrap().containers[0].image.as_deref() == Some(image);
            pods.into_iter().all(runs_it).then_some(())
        })
        .await;
    }

    /// Changes a setting that moves no key.
    async fn publish_again(&mut self) {
        let replicas = self.rings[0].document().settings.replicas.unwrap_or(1) + 1;
        for name in ALGORITHMS {
            self.namespace.change_ring(name, json!({"replicas": replicas})).await;
        }
        self.rings = await_rings(self.namespace, |ring| ring.settings.replicas == Some(replicas)).await;
        for ring in &self.rings {
            await_router(self.namespace, &self.load.pod, ring).await;
        }
        self.load.settled_on_each(&self.rings).await;
    }

    async fn router_image(&self) -> String {
        let pod: Pod = self.namespace.get(&self.load.pod).await.unwrap();
        pod.spec.unwrap().init_containers.unwrap().remove(0).image.unwrap()
    }

    async fn finish(self, title: &str) {
        let report = self.load.settled_on_each(&self.rings).await;
        report.assert_undisturbed();
        for (history, last) in self.histories.iter().zip(&self.rings) {
            let versions = history.until(last).await;
            assert!(versions.len() >= 3, "each operator has written the ring");
            let moved = versions.iter().find(|version| owners(version) != owners(last));
            assert_eq!(moved.map(Ring::document), None, "this ring has other owners than the last");
        }
        measured(title, format!("0 of {} requests failed, no key moved", self.requests + report.requests));
    }
}

async fn await_rings(namespace: &Namespace, wanted: impl Fn(&Document) -> bool) -> Vec<Ring> {
    let mut rings = Vec::new();
    for name in ALGORITHMS {
        rings.push(await_ring(namespace, name, &wanted).await);
    }
    rings
}
