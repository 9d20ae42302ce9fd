//! The real router, following a file or an API server.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use http::Request;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Answer, Client, Process, TestBody, TestRing, body, eventually};

const ARGUMENTS: [&str; 3] = ["router", "--listen=127.0.0.1:0", "--admin=127.0.0.1:0"];

/// A kubeconfig for an API server that takes plain HTTP and no credentials.
pub fn kubeconfig(api_server: SocketAddr) -> String {
    let kubeconfig = json!({
        "current-context": "c",
        "contexts": [{"name": "c", "context": {"cluster": "c"}}],
        "clusters": [{"name": "c", "cluster": {"server": format!("http://{api_server}")}}],
    });
    kubeconfig.to_string()
}

/// A `ringward router` process on ports of its own.
pub struct Router {
    /// The process.
    pub process: Process,
    /// Where callers connect.
    pub address: SocketAddr,
    /// The admin port.
    pub admin: SocketAddr,
    /// The ring file that it follows.
    pub file: PathBuf,
    generation: AtomicU64,
    _folder: TempDir,
}

impl Router {
    /// Runs `ringward`, which may be wrapped in another program, with `ring` in its file if there is one.
    pub async fn start(mut ringward: Command, ring: Option<&TestRing>, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("ring.json");
        if let Some(ring) = ring {
            std::fs::write(&file, ring.0.to_string()).unwrap();
        }
        ringward.args(ARGUMENTS).arg("--ring-file").arg(&file).args(flags);
        Self::run(ringward, folder, file).await
    }

    /// Runs `ringward` with no ring file, and with the API server at this address.
    pub async fn start_in_cluster(mut ringward: Command, api_server: SocketAddr, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("kubeconfig");
        std::fs::write(&file, kubeconfig(api_server)).unwrap();
        ringward.env("KUBECONFIG", &file).env_remove("KUBERNETES_SERVICE_HOST").args(ARGUMENTS).args(flags);
        Self::run(ringward, folder, file).await
    }

    async fn run(mut ringward: Command, folder: TempDir, file: PathBuf) -> Self {
        let process = Process::start(&mut ringward);
        let (address, admin) = (process.address("listen").await, process.address("admin").await);
        Self { process, address, admin, file, generation: AtomicU64::new(1000), _folder: folder }
    }

    /// Replaces the ring file, and waits until the router serves by it.
    pub async fn publish(&self, ring: &TestRing) {
        let (mut document, generation) = (ring.0.clone(), self.generation.fetch_add(1, SeqCst));
        document["generation"] = generation.into();
        let next = self.file.with_extension("next");
        std::fs::write(&next, document.to_string()).unwrap();
        std::fs::rename(next, &self.file).unwrap();
        eventually("the new ring", async || self.admin_json("/ring").await["generation"] == generation).await;
    }

    /// Sends one request on a new HTTP/1.1 connection.
    pub async fn send(&self, request: Request<TestBody>) -> Answer {
        Client::http1(self.address).await.send(request).await
    }

    /// Gets a path of the admin port.
    pub async fn admin(&self, path: &str) -> Answer {
        Client::http1(self.admin).await.send(Request::get(path).body(body("")).unwrap()).await
    }

    /// Gets JSON from the admin port; null if it answers with anything else.
    pub async fn admin_json(&self, path: &str) -> Value {
        serde_json::from_str(&self.admin(path).await.text).unwrap_or_default()
    }

    /// The sum of the series of `ringward_NAME` that have all of `labels`.
    pub async fn metric(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let (text, name) = (self.admin("/metrics").await.text, format!("ringward_{name}"));
        let series = text
            .lines()
            .filter_map(|line| line.strip_prefix(&name))
            .filter(|rest| rest.starts_with(['{', ' ']));
        let matching = series.filter(|rest| {
            labels.iter().all(|(label, value)| rest.contains(&format!("{label}=\"{value}\"")))
        });
        matching.map(|rest| rest.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Waits until [`Self::metric`] gives `value`.
    pub async fn reaches(&self, name: &str, labels: &[(&str, &str)], value: f64) {
        eventually(&format!("{name} {labels:?} to be {value}"), async || {
            self.metric(name, labels).await == value
        })
        .await;
    }
}
