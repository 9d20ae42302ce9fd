//! Following a ConfigMap, with the test as the API server.

use std::fs;
use std::time::{Duration, Instant};

use ringward_test_support::{Port, Raw, Router, TestRing, eventually, kubeconfig};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{assert_has, assert_lacks, ringward};

/// A router that follows the ring `app`, and its mounted copy.
struct Sidecar {
    router: Router,
    api_server: Port,
    folder: TempDir,
}

fn ring(generation: u64, hour: u8) -> String {
    let published_at = format!("2026-01-01T{hour:02}:00:00Z");
    json!({"generation": generation, "publishedAt": published_at, "members": []}).to_string()
}

impl Sidecar {
    async fn start(copy: &str) -> Self {
        let (folder, api_server) = (tempfile::tempdir().unwrap(), Port::open());
        fs::write(folder.path().join("kubeconfig"), kubeconfig(api_server.address)).unwrap();
        fs::write(folder.path().join("copy.json"), copy).unwrap();
        let mut command = ringward();
        command.current_dir(&folder).env("KUBECONFIG", "kubeconfig").env_remove("KUBERNETES_SERVICE_HOST");
        let flags = ["--ring=app", "--start-from=copy.json"];
        Self { router: Router::start(command, Some(&TestRing::of(&[])), &flags).await, api_server, folder }
    }

    fn mount(&self, copy: &str) {
        fs::write(self.folder.path().join("next"), copy).unwrap();
        fs::rename(self.folder.path().join("next"), self.folder.path().join("copy.json")).unwrap();
    }

    /// Answers a list with this ring, and returns the watch that follows it.
    async fn list(&self, version: &str, ring: &str) -> Raw {
        let metadata = json!({"resourceVersion": version});
        let list =
            json!({"metadata": metadata, "items": [{"metadata": metadata, "data": {"ring.json": ring}}]});
        assert_lacks(&self.answer("200 OK", list).await, &["watch=true"]);
        let (mut watch, head) = self.api_server.request().await;
        assert_has(&head, &["watch=true", &format!("resourceVersion={version}")]);
        watch.write("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n").await;
        watch
    }

    /// Answers the next request, and returns its head.
    async fn answer(&self, status: &str, body: Value) -> String {
        let (mut connection, head) = self.api_server.request().await;
        connection.write(format!("HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{body}")).await;
        head
    }

    async fn comes_to_serve(&self, generation: u64) {
        eventually(&format!("generation {generation}"), async || {
            self.router.metric("ring_generation", &[("ring", "app")]).await == generation as f64
        })
        .await;
    }
}

#[tokio::test]
async fn with_the_watch_lost_the_newer_of_the_two_rings_serves() {
    let sidecar = Sidecar::start(&ring(4, 1)).await;
    let watch = sidecar.list("10", &ring(6, 3)).await;
    sidecar.comes_to_serve(6).await;

    sidecar.mount(&ring(5, 2));
    drop(watch);
    // A list that gets no answer takes 5 s, in which the older copy is read and passed over.
    let _unanswered = sidecar.api_server.request().await;
    sidecar.router.process.logs("the API server does not answer").await;
    assert_lacks(&sidecar.router.process.log(), &["generation=5"]);

    sidecar.mount(&ring(7, 4));
    sidecar.comes_to_serve(7).await;
}

#[tokio::test]
async fn the_copy_of_a_ring_that_was_made_anew_is_newer_and_the_watch_takes_over_again() {
    let sidecar = Sidecar::start(&ring(6, 1)).await;
    drop(sidecar.list("10", &ring(6, 1)).await);
    sidecar.answer("429 Too Many Requests\r\nretry-after: 3", json!({})).await;
    sidecar.mount(&ring(1, 2));
    sidecar.comes_to_serve(1).await;

    let _watch = sidecar.list("10", &ring(6, 1)).await;
    sidecar.comes_to_serve(6).await;
}

/// After etcd is restored, a watch from the old version gets no error and no event.
#[tokio::test]
async fn a_broken_watch_is_followed_by_a_list_whatever_its_version() {
    let sidecar = Sidecar::start(&ring(1, 1)).await;
    drop(sidecar.list("900", &ring(2, 2)).await);
    drop(sidecar.list("10", &ring(3, 3)).await);
    sidecar.comes_to_serve(3).await;
    let _watch = sidecar.list("10", &ring(4, 4)).await;
    sidecar.comes_to_serve(4).await;
}

#[tokio::test]
async fn an_overloaded_api_server_is_left_alone_for_as_long_as_it_asks() {
    let sidecar = Sidecar::start(&ring(1, 1)).await;
    let (mut connection, _) = sidecar.api_server.request().await;
    let asked = Instant::now();
    connection.write("HTTP/1.1 429 Too Many Requests\r\nretry-after: 2\r\nconnection: close\r\n\r\n").await;
    drop(connection);
    sidecar.api_server.request().await;
    assert!(asked.elapsed() >= Duration::from_secs(2));
    sidecar.router.process.logs("the API server is overloaded").await;
}

#[tokio::test]
async fn an_unreachable_api_server_is_a_warning_with_its_cause_and_no_error() {
    let api_server = Port::closed();
    let router = Router::start_in_cluster(ringward(), api_server.address, &["--ring=app"]).await;
    router.process.logs("cannot reach the API server").await;
    let log = router.process.log();
    assert_has(&log, &["Connection refused"]);
    assert!(!log.contains("ERROR"), "{log}");
}
