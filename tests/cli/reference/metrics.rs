//! The router's metrics in metrics.md, against those that a real router serves.

use std::process::Command;

use http::{Request, Response};
use ringward_test_support::{Member, Router, TestRing, body, listed_metrics, served_metrics};
use serde_json::json;

use super::page::{assert_same, read};
use crate::shell::BINARY;

#[tokio::test]
async fn the_page_has_every_metric_of_the_router_with_its_type_and_labels() {
    // A member's sidecar with a trial, a failing member and a refused request has a series of every metric.
    let (app, failing) =
        (Member::plain(), Member::start(async |_| Response::builder().status(500).body(body("")).unwrap()));
    let ring = TestRing::of(&[app.address, failing.address]).with("trial", json!({"virtualNodes": 16}));
    let flags = ["--member=a", &format!("--app={}", app.address), "--eject-after=1", "--eject-on-5xx"];
    let router = Router::start(Command::new(BINARY), Some(&ring), &flags).await;
    for (key, status) in [(ring.key_of(&["a"]), 200), (ring.key_of(&["b"]), 500), (String::new(), 400)] {
        let request = Request::get("/").header("x-ring-key", key).body(body("")).unwrap();
        assert_eq!(router.send(request).await.status, status);
    }
    router.reaches("ejections_total", &[], 1.0).await;

    let listed =
        listed_metrics(&read("docs/reference/metrics.md"), |name| !name.starts_with("ringward_operator_"));
    assert_same(listed, served_metrics(&router.admin("/metrics").await.text));
}
