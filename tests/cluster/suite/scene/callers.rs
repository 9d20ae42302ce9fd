//! Pods with a sidecar, and ways to reach it that work on any cluster.

use std::net::SocketAddr;
use std::process::Stdio;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::api::PostParams;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::harness::{self, IMAGE, Namespace, Tool, eventually};

/// A container that runs `ringward` with these arguments, and passes restricted Pod Security.
pub fn container(name: &str, args: &[&str]) -> Value {
    json!({"name": name, "image": IMAGE, "args": args, "securityContext": {
        "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]},
        "runAsNonRoot": true,
        "seccompProfile": {"type": "RuntimeDefault"},
    }})
}

/// An idle pod, labelled `app: NAME`, that asks for a sidecar for `ring`.
pub fn pod(name: &str, ring: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "labels": {"app": name, "ringward.dev/inject": ring}},
        "spec": {"containers": [container("app", &["sample", "--no-drain"])]},
    })
}

/// Applies a labelled pod or workload as a user of this cluster would: before Kubernetes 1.36, which has the
/// admission policy, through `ringward inject`.
pub async fn apply_with_sidecar(namespace: &Namespace, workload: &Value) {
    let offered = namespace.client.list_api_group_resources("admissionregistration.k8s.io/v1").await.unwrap();
    let mut text = workload.to_string();
    if offered.resources.iter().any(|resource| resource.kind == "MutatingAdmissionPolicy") {
        await_injection(namespace, IMAGE).await;
    } else {
        text = Tool::ringward().args(["inject", "--image", IMAGE]).input(&text).run().await;
    }
    namespace.apply(&text).await;
}

/// The API server takes a moment to load new or changed policies.
pub async fn await_injection(namespace: &Namespace, image: &str) {
    let dry_run = PostParams { dry_run: true, ..Default::default() };
    let create = async |ring| {
        namespace.api::<Pod>().create(&dry_run, &serde_json::from_value(pod("probe", ring)).unwrap()).await
    };
    eventually("the admission policies to take effect", async || {
        let sidecar = create("probe").await.ok()?.spec?.init_containers?.pop()?;
        (sidecar.image? == image && create("").await.is_err()).then_some(())
    })
    .await;
}

/// The name of a pod of `app` that is ready and not terminating.
pub async fn await_ready(namespace: &Namespace, app: &str) -> String {
    let is_ready = |pod: &&Pod| {
        let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
        pod.metadata.deletion_timestamp.is_none()
            && conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True")
    };
    eventually(&format!("a ready pod of {app}"), async || {
        namespace.pods(&format!("app={app}")).await.iter().find(is_ready).map(Pod::name_any)
    })
    .await
}

/// A GET of a pod's admin port, through the API server.
pub async fn proxy(namespace: &Namespace, pod: &str, port: u16, route: &str) -> Option<String> {
    let path = format!("/api/v1/namespaces/{}/pods/{pod}:{port}/proxy{route}", namespace.name);
    namespace.client.request_text(http::Request::get(path).body(vec![]).unwrap()).await.ok()
}

/// `kubectl port-forward`, for as long as this lives.
pub struct PortForward {
    pub address: SocketAddr,
    _kubectl: Child,
}

impl PortForward {
    /// `target` is a pod's name, or `service/NAME`.
    pub async fn to(namespace: &Namespace, target: &str, port: u16) -> Self {
        let mut kubectl = Command::from(harness::command("kubectl"));
        kubectl.args(["port-forward", "--namespace", &namespace.name, "--address=127.0.0.1", target]);
        let mut kubectl =
            kubectl.arg(format!(":{port}")).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let mut greeting = String::new();
        BufReader::new(kubectl.stdout.as_mut().unwrap()).read_line(&mut greeting).await.unwrap();
        let address = greeting.split(' ').nth(2).expect("kubectl says where it listens");
        Self { address: address.parse().unwrap(), _kubectl: kubectl }
    }
}

/// One kept-alive connection to a router.
pub struct Forward {
    connection: http1::SendRequest<Empty<Bytes>>,
    _port: Option<PortForward>,
}

impl Forward {
    /// Reaches a port on the pod's own localhost, as its app does.
    pub async fn to(namespace: &Namespace, pod: &str, port: u16) -> Self {
        let port = PortForward::to(namespace, pod, port).await;
        let forward = Self::dial(&port.address.to_string()).await.unwrap();
        Self { _port: Some(port), ..forward }
    }

    pub async fn dial(address: &str) -> Option<Self> {
        let stream = TcpStream::connect(address).await.ok()?;
        let (connection, driver) = http1::handshake(TokioIo::new(stream)).await.ok()?;
        tokio::spawn(driver);
        Some(Self { connection, _port: None })
    }

    /// The status and body of the answer to a GET.
    pub async fn get(&mut self, headers: &[(&str, &str)]) -> (u16, String) {
        let request = http::Request::get("/").header("host", "localhost");
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        self.connection.ready().await.unwrap();
        let response = self.connection.send_request(request.body(Empty::new()).unwrap()).await.unwrap();
        let status = response.status();
        let body = response.collect().await.unwrap().to_bytes();
        (status.as_u16(), String::from_utf8_lossy(&body).trim().to_owned())
    }

    /// The name of the member that answers for a key.
    pub async fn ask(&mut self, key: &str) -> String {
        let (status, body) = self.get(&[("x-ring-key", key)]).await;
        assert_eq!(status, 200, "for {key}: {body}");
        body
    }
}
