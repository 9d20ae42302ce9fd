//! The examples' members, varied for each test.

use k8s_openapi::api::core::v1::Service;
use ringward_ring::{Member, Ring};
use serde_json::{Value, json};

use super::{apply_with_sidecar, await_ring, await_router, example, objects};
use crate::harness::{Namespace, eventually};

const INJECT_LABEL: &str = "ringward.dev/inject";
const APP_PORT: &str = "ringward.dev/app-port";

/// A workload of sample members, with its Service and HashRing, which all have one name.
pub struct Members<'a> {
    namespace: &'a Namespace,
    pub name: &'static str,
    hash_ring: Value,
    pub service: Value,
    workload: Value,
}

impl<'a> Members<'a> {
    /// Three pods, `cache-0` to `cache-2`, on a ring with the default settings.
    pub fn stateful_set(namespace: &'a Namespace) -> Self {
        Self::from_example(namespace, "cache")
    }

    /// Three pods with `maxUnavailable: 0`, on a ring of slots.
    pub fn deployment(namespace: &'a Namespace) -> Self {
        Self::from_example(namespace, "sessions")
    }

    /// The same with a member's sidecar in each pod, and a Service that leads to those.
    pub fn with_member_sidecars(namespace: &'a Namespace) -> Self {
        Self::from_example(namespace, "rooms")
    }

    fn from_example(namespace: &'a Namespace, name: &'static str) -> Self {
        Self::from_manifest(namespace, name, &example(name))
    }

    /// `text` has a HashRing, a Service and a workload, in that order.
    pub fn from_manifest(namespace: &'a Namespace, name: &'static str, text: &str) -> Self {
        let [hash_ring, service, workload] = objects(text).try_into().unwrap();
        Self { namespace, name, hash_ring, service, workload }
    }

    /// The same pods, no longer in a Deployment.
    pub fn into_stateful_set(mut self) -> Self {
        self.workload["kind"] = json!("StatefulSet");
        let fields = json!({"strategy": null, "serviceName": self.name, "podManagementPolicy": "Parallel"});
        replace_fields(&mut self.workload["spec"], fields);
        self
    }

    pub fn with_setting(mut self, field: &str, value: impl Into<serde_json::Value>) -> Self {
        self.hash_ring["spec"][field] = value.into();
        self
    }

    pub fn with_replicas(mut self, replicas: usize) -> Self {
        self.workload["spec"]["replicas"] = json!(replicas);
        self
    }

    pub fn with_default_strategy(mut self) -> Self {
        self.workload["spec"]["strategy"] = json!({});
        self
    }

    /// For a test that needs every router to hear of a stopping pod in time. On a busy node that can take longer than
    /// the sample's usual two seconds.
    pub fn that_drain_long(self) -> Self {
        self.with_app(json!({"args": ["sample", "--drain-delay=8s"]}))
    }

    pub fn that_do_not_drain(self) -> Self {
        self.with_app(json!({"args": ["sample", "--no-drain"]}))
    }

    /// Replaces these fields of the app's container, which is named `member`. A null removes one.
    pub fn with_app(mut self, fields: Value) -> Self {
        replace_fields(&mut self.workload["spec"]["template"]["spec"]["containers"][0], fields);
        self
    }

    /// The same for the pod's spec.
    pub fn with_pod(mut self, fields: Value) -> Self {
        replace_fields(&mut self.workload["spec"]["template"]["spec"], fields);
        self
    }

    /// Each gets a router for the members' own ring.
    pub fn with_sidecars(mut self) -> Self {
        self.workload["spec"]["template"]["metadata"]["labels"][INJECT_LABEL] = json!(self.name);
        self
    }

    /// Gives each a member's sidecar, and the Service an address that leads to those.
    pub fn behind_sidecars(mut self) -> Self {
        self.service["spec"]["clusterIP"] = Value::Null;
        self.service["spec"]["ports"][0]["targetPort"] = json!(7400);
        self.with_sidecars().with_annotation("app-port", "8080")
    }

    /// As the app was before it got its members' sidecars.
    pub fn before_sidecars(mut self) -> Self {
        self.service["spec"]["ports"][0]["targetPort"] = json!(8080);
        self.set_member_sidecars(false);
        self
    }

    pub fn with_annotation(mut self, name: &str, value: &str) -> Self {
        let annotations = &mut self.workload["spec"]["template"]["metadata"]["annotations"];
        annotations[format!("ringward.dev/{name}")] = json!(value);
        self
    }

    pub async fn start(self) -> Self {
        self.apply().await;
        self.ring().await;
        self
    }

    async fn apply(&self) {
        let items = [&self.hash_ring, &self.service, &self.workload];
        let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
        if self.workload["spec"]["template"]["metadata"]["labels"][INJECT_LABEL].is_null() {
            self.namespace.apply(&list.to_string()).await;
        } else {
            apply_with_sidecar(self.namespace, &list).await;
        }
    }

    /// The Service's address inside the cluster.
    pub async fn address(&self) -> String {
        let spec = self.namespace.get::<Service>(self.name).await.unwrap().spec.unwrap();
        format!("{}:{}", spec.cluster_ip.unwrap(), spec.ports.unwrap()[0].port)
    }

    pub async fn switch_service(&mut self, target_port: u16) {
        self.service["spec"]["ports"][0]["targetPort"] = json!(target_port);
        self.namespace.apply(&self.service.to_string()).await;
    }

    /// A rolling update that adds or removes the members' sidecars. Returns once the old pods are gone.
    pub async fn roll_sidecars(&mut self, wanted: bool) {
        self.set_member_sidecars(wanted);
        self.apply().await;
        self.namespace.kubectl(["rollout", "status", &self.reference(), "--timeout=150s"]).await;
        self.await_old_pods_gone().await;
        for pod in self.namespace.pods(&format!("app={}", self.name)).await {
            assert_eq!(pod.spec.unwrap().init_containers.is_some(), wanted);
        }
    }

    fn set_member_sidecars(&mut self, wanted: bool) {
        self.workload["spec"]["template"]["metadata"] = match wanted {
            true => {
                json!({"labels": {"app": self.name, INJECT_LABEL: self.name}, "annotations": {APP_PORT: "8080"}})
            }
            false => json!({"labels": {"app": self.name}}),
        };
    }

    pub async fn await_old_pods_gone(&self) {
        eventually("the old pods to be gone", async || {
            let pods = self.namespace.pods(&format!("app={}", self.name)).await;
            pods.iter().all(|pod| pod.metadata.deletion_timestamp.is_none()).then_some(())
        })
        .await;
    }

    /// The ring, once all members are ready and each one's sidecar has it.
    pub async fn ring_in_sidecars(&self) -> Ring {
        let ring = self.ring().await;
        for member in ring.members() {
            await_router(self.namespace, &member.name, &ring).await;
        }
        ring
    }

    /// The ring, once it has as many members as the workload asks for, and all are ready.
    pub async fn ring(&self) -> Ring {
        let replicas = self.workload["spec"]["replicas"].as_u64().unwrap() as usize;
        await_ring(self.namespace, self.name, |ring| {
            ring.members.len() == replicas && ring.members.iter().all(Member::is_ready)
        })
        .await
    }

    pub async fn scale(&mut self, replicas: usize) -> Ring {
        self.workload["spec"]["replicas"] = json!(replicas);
        self.namespace.kubectl(["scale", &self.reference(), &format!("--replicas={replicas}")]).await;
        self.ring().await
    }

    /// A rolling update. Gives the ring once the new pods alone are in it.
    pub async fn roll(&self) -> Ring {
        let old = self.ring().await;
        self.namespace.kubectl(["rollout", "restart", &self.reference()]).await;
        self.namespace.kubectl(["rollout", "status", &self.reference(), "--timeout=150s"]).await;
        let is_old = |member: &Member| {
            old.document().member(&member.name).is_some_and(|before| before.address == member.address)
        };
        await_ring(self.namespace, self.name, |ring| !ring.members.iter().any(is_old)).await;
        self.ring().await
    }

    fn reference(&self) -> String {
        format!("{}/{}", self.workload["kind"].as_str().unwrap(), self.name)
    }
}

fn replace_fields(object: &mut Value, fields: Value) {
    let object = object.as_object_mut().unwrap();
    object.extend(fields.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
}
