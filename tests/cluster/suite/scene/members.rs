//! The examples' members, varied for each test.

use ringward_ring::{Member, Ring};
use serde_json::{Value, json};

use super::{apply_with_sidecar, await_ring, example, objects};
use crate::harness::Namespace;

const INJECT_LABEL: &str = "ringward.dev/inject";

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

    fn from_example(namespace: &'a Namespace, name: &'static str) -> Self {
        let [hash_ring, service, workload] = objects(&example(name)).try_into().unwrap();
        Self { namespace, name, hash_ring, service, workload }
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

    pub fn that_do_not_drain(mut self) -> Self {
        self.workload["spec"]["template"]["spec"]["containers"][0]["args"] = json!(["sample", "--no-drain"]);
        self
    }

    /// Each gets a router for the members' own ring.
    pub fn with_sidecars(mut self) -> Self {
        self.workload["spec"]["template"]["metadata"]["labels"][INJECT_LABEL] = json!(self.name);
        self
    }

    pub async fn start(self) -> Self {
        let items = [&self.hash_ring, &self.service, &self.workload];
        let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
        if self.workload["spec"]["template"]["metadata"]["labels"][INJECT_LABEL].is_null() {
            self.namespace.apply(&list.to_string()).await;
        } else {
            apply_with_sidecar(self.namespace, &list).await;
        }
        self.ring().await;
        self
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
