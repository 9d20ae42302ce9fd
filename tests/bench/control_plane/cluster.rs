//! The objects that the benchmark puts in the cluster.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{Method, Request};
use kube::Client;
use serde_json::{Value, json};

use crate::process::{Process, wait_until};

/// As Kubernetes fills its own slices.
pub const SLICE_SIZE: usize = 100;
/// The member that comes and goes, and the key that is pinned to it.
pub const PROBE: &str = "probe";
pub const MEMBER_PORT: u16 = 18080;
const PARALLEL_WRITES: usize = 8;

pub struct Cluster {
    pub client: Client,
    _members: Process,
}

impl Cluster {
    /// Installs the CRD, and has one sample member answer at every member's address.
    pub async fn prepare() -> Result<Self> {
        let route =
            Command::new("ip").args(["route", "add", "local", "10.250.0.0/16", "dev", "lo"]).status()?;
        ensure!(route.success(), "cannot add a route to the cluster's network namespace");
        let members = Process::start(&["sample", &format!("--listen=0.0.0.0:{MEMBER_PORT}")]).await?;
        let cluster = Self { client: Client::try_default().await?, _members: members };

        let crds = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions";
        cluster.send(Method::POST, crds, json!(ringward_operator::crd()).to_string()).await?;
        let served = async || cluster.send(Method::GET, "/apis/ringward.dev/v1/hashrings", "").await.is_ok();
        wait_until("the CRD", async || Ok(served().await)).await?;
        Ok(cluster)
    }

    pub async fn send(&self, method: Method, path: &str, body: impl Into<Vec<u8>>) -> Result<String> {
        let request = Request::builder().method(method).uri(path).header("content-type", "application/json");
        self.client.request_text(request.body(body.into())?).await.with_context(|| path.to_owned())
    }

    pub async fn create_all(&self, path: &str, objects: impl Iterator<Item = Value>) -> Result<()> {
        let writes = stream::iter(objects).map(|object| self.send(Method::POST, path, object.to_string()));
        writes.buffer_unordered(PARALLEL_WRITES).try_for_each(async |_| Ok(())).await
    }

    /// A namespace with these Services, each with its slices. With one Service, its pods exist too, as
    /// objects that are never scheduled.
    pub async fn populate(&self, rings: usize, members: usize) -> Result<Shape<'_>> {
        eprintln!("Creating {rings} x {members} members");
        let shape = Shape { cluster: self, namespace: format!("bench-{rings}x{members}"), rings, members };
        let namespace = json!({"metadata": {"name": shape.namespace}});
        self.send(Method::POST, "/api/v1/namespaces", namespace.to_string()).await?;

        // Headless, so that kube-proxy has nothing to do.
        let spec = json!({"clusterIP": "None", "ports": [{"name": "http", "port": 80}]});
        let services = (0..rings).map(|ring| json!({"metadata": {"name": ring_name(ring)}, "spec": spec}));
        self.create_all(&shape.path("/api/v1", "services"), services).await?;
        let parts =
            (0..rings).flat_map(|ring| (0..members.div_ceil(SLICE_SIZE)).map(move |part| (ring, part)));
        let slices = parts.map(|(ring, part)| shape.slice(ring, part, |member| Some(pod_name(member))));
        self.create_all(&shape.slices(), slices).await?;

        if rings == 1 {
            let account = shape.path("/api/v1", "serviceaccounts/default");
            wait_until("an account", async || Ok(self.send(Method::GET, &account, "").await.is_ok())).await?;
            self.create_all(&shape.path("/api/v1", "pods"), (0..members).map(pod)).await?;
        }
        Ok(shape)
    }
}

/// One populated namespace.
pub struct Shape<'a> {
    pub cluster: &'a Cluster,
    pub namespace: String,
    pub rings: usize,
    /// Of each ring.
    pub members: usize,
}

impl Shape<'_> {
    pub fn path(&self, group: &str, rest: &str) -> String {
        format!("{group}/namespaces/{}/{rest}", self.namespace)
    }

    pub fn slices(&self) -> String {
        self.path("/apis/discovery.k8s.io/v1", "endpointslices")
    }

    /// `name_of` gives the pod in each place of the ring, or `None` to leave the place empty.
    pub fn slice(&self, ring: usize, part: usize, name_of: impl Fn(usize) -> Option<String>) -> Value {
        let endpoint = |member| Some(self.endpoint(member, name_of(member)?, true));
        let places = part * SLICE_SIZE..self.members.min((part + 1) * SLICE_SIZE);
        let labels =
            json!({"kubernetes.io/service-name": ring_name(ring), "service.kubernetes.io/headless": ""});
        json!({
            "metadata": {"name": format!("{}-{part}", ring_name(ring)), "labels": labels},
            "addressType": "IPv4",
            "ports": [{"name": "http", "port": MEMBER_PORT}],
            "endpoints": places.filter_map(endpoint).collect::<Vec<_>>(),
        })
    }

    pub fn endpoint(&self, member: usize, pod: String, is_ready: bool) -> Value {
        json!({
            "addresses": [address(member)],
            "conditions": {"ready": is_ready, "serving": is_ready, "terminating": false},
            "targetRef": {"kind": "Pod", "namespace": self.namespace, "name": pod},
            "zone": format!("zone-{}", member % 3),
        })
    }

    /// The path and body of a PUT of one of the first ring's slices.
    pub fn slice_write(&self, part: usize, name_of: impl Fn(usize) -> Option<String>) -> (String, String) {
        (format!("{}/{}-{part}", self.slices(), ring_name(0)), self.slice(0, part, name_of).to_string())
    }
}

pub fn address(member: usize) -> String {
    format!("10.250.{}.{}", member / 250, member % 250 + 1)
}

pub fn pod(member: usize) -> Value {
    let spec = json!({"schedulerName": "none", "containers": [{"name": "app", "image": "localhost/none"}]});
    json!({"metadata": {"name": pod_name(member), "generateName": "cache-"}, "spec": spec})
}

pub fn ring_name(ring: usize) -> String {
    format!("cache{ring}")
}

/// As long as the name of a Deployment's pod.
pub fn pod_name(member: usize) -> String {
    format!("cache-7d9c5b6f48-{member:05}")
}
