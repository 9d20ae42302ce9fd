//! The chart's gateway.

use k8s_openapi::api::core::v1::{Pod, Service};
use kube::ResourceExt;
use ringward_test_support::Client;

use super::PortForward;
use crate::harness::{Namespace, Release};

pub struct Gateway<'a> {
    namespace: &'a Namespace,
    /// Of its Deployment, Service and ServiceAccount.
    pub name: String,
}

impl<'a> Gateway<'a> {
    /// The gateway of the namespace's release.
    pub fn of(namespace: &'a Namespace) -> Self {
        Self::named(namespace, &format!("{}-gateway", namespace.name))
    }

    pub fn named(namespace: &'a Namespace, name: &str) -> Self {
        Self { namespace, name: name.to_owned() }
    }

    /// Turns the gateway on in the namespace's release, with these values.
    pub async fn add(release: &Release<'_>, namespace: &'a Namespace, values: &[&str]) -> Self {
        release.upgrade(&[&["gateway.enabled=true"], values].concat()).await;
        let gateway = Self::of(namespace);
        gateway.rollout("status").await;
        gateway
    }

    /// `kubectl rollout VERB`.
    pub async fn rollout(&self, verb: &str) {
        let patience = (verb == "status").then_some("--timeout=150s");
        self.namespace
            .kubectl_tool()
            .args(["rollout", verb, "deployment", &self.name])
            .args(patience)
            .run()
            .await;
    }

    pub async fn pods(&self) -> Vec<Pod> {
        self.namespace.pods("app.kubernetes.io/component=gateway").await
    }

    /// The Service's address inside the cluster.
    pub async fn address(&self) -> String {
        let spec = self.namespace.get::<Service>(&self.name).await.unwrap().spec.unwrap();
        format!("{}:{}", spec.cluster_ip.unwrap(), spec.ports.unwrap()[0].port)
    }

    /// Reaches one of the pods behind this port of the Service.
    pub async fn forward(&self, port: u16) -> PortForward {
        PortForward::to(self.namespace, &format!("service/{}", self.name), port).await
    }

    /// A connection in plain HTTP/1.1, and what carries it.
    pub async fn connect(&self) -> (Client, PortForward) {
        let port = self.forward(80).await;
        (Client::http1(port.address).await, port)
    }

    /// The same for each of its pods.
    pub async fn connect_to_each(&self) -> Vec<(Client, PortForward)> {
        let mut connections = Vec::new();
        for pod in self.pods().await {
            let port = PortForward::to(self.namespace, &pod.name_any(), 7400).await;
            connections.push((Client::http1(port.address).await, port));
        }
        connections
    }
}
