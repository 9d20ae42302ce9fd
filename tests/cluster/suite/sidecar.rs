//! The injected sidecar, running.

use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::Pod;
use kube::api::LogParams;
use serde_json::json;

use crate::harness::{Namespace, eventually};
use crate::scene::{
    Forward, Members, apply_with_sidecar, await_ready, await_router, container, install, owner, pod,
};

#[tokio::test]
async fn members_with_a_sidecar_for_their_own_empty_ring_start_and_a_job_finishes() {
    let namespace = Namespace::new("own-ring").await;
    install(&namespace).await;

    let ring = Members::stateful_set(&namespace).with_sidecars().start().await.ring().await;
    await_router(&namespace, "cache-0", &ring).await;
    let mut sidecar = Forward::to(&namespace, "cache-0", 7400).await;
    assert_eq!(sidecar.ask("user-3").await, owner(&ring, "user-3"));

    let template = json!({
        "metadata": {"labels": {"ringward.dev/inject": "cache"}},
        "spec": {"restartPolicy": "Never", "containers": [container("work", &["--version"])]},
    });
    let job = json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "job"}, "spec": {"template": template}});
    apply_with_sidecar(&namespace, &job).await;
    eventually("the Job to finish", async || namespace.get::<Job>("job").await?.status?.completion_time)
        .await;
    let pod = namespace.pods("job-name=job").await.remove(0);
    let sidecar = pod.status.unwrap().init_container_statuses.unwrap().remove(0);
    assert_eq!(sidecar.state.unwrap().terminated.unwrap().exit_code, 0, "it had to be killed");
}

#[tokio::test]
async fn a_router_without_its_ring_names_the_fix_and_holds_the_app_back_until_then() {
    let namespace = Namespace::new("no-ring").await;
    install(&namespace).await;
    let await_log = async |pod, fix| {
        let sidecar = LogParams { container: Some("ringward".into()), ..Default::default() };
        eventually(&format!("the router to mention {fix}"), async || {
            namespace.api::<Pod>().logs(pod, &sidecar).await.ok().filter(|log| log.contains(fix))
        })
        .await
    };

    apply_with_sidecar(&namespace, &pod("early", "cache")).await;
    await_log("early", "HashRing").await;
    let app = namespace.get::<Pod>("early").await.unwrap().status.unwrap().container_statuses;
    assert!(app.into_iter().flatten().all(|app| app.state.unwrap().waiting.is_some()));
    Members::stateful_set(&namespace).with_replicas(1).start().await;
    await_ready(&namespace, "early").await;

    namespace.change_ring("cache", json!({"readers": ["someone-else"]})).await;
    eventually("the default ServiceAccount to lose its right", async || {
        let account = format!("--as=system:serviceaccount:{}:default", namespace.name);
        namespace
            .kubectl_tool()
            .args(["auth", "can-i", "watch", "configmap/cache-ring", &account])
            .try_run()
            .await
            .err()
    })
    .await;
    apply_with_sidecar(&namespace, &pod("stranger", "cache")).await;
    await_log("stranger", "readers").await;
}

#[tokio::test]
async fn annotations_add_a_ring_and_move_the_port() {
    let namespace = Namespace::new("two-rings").await;
    install(&namespace).await;
    let (_, sessions) = tokio::join!(
        Members::stateful_set(&namespace).with_replicas(1).start(),
        Members::deployment(&namespace).with_replicas(1).start(),
    );
    let mut caller = pod("caller", "cache");
    caller["metadata"]["annotations"] = json!({
        "ringward.dev/rings": format!("{}/sessions", namespace.name),
        "ringward.dev/listen": "127.0.0.1:9000",
        "ringward.dev/connect-timeout": "1500ms",
        "ringward.dev/response-timeout": "5m",
        "ringward.dev/wait-timeout": "10s",
        "ringward.dev/member-idle-timeout": "1500ms",
        "ringward.dev/stream-idle-timeout": "600m",
        "ringward.dev/move-grace": "500ms",
        "ringward.dev/move-limit": "20m",
        "ringward.dev/max-header-bytes": "1024",
        "ringward.dev/max-header-fields": "8192",
        "ringward.dev/max-connections": "9999999",
        "ringward.dev/max-waiting": "1",
        "ringward.dev/max-key-body": "32Mi",
        "ringward.dev/max-key-body-total": "99GiB",
        "ringward.dev/max-remembered-keys": "512KiB",
        "ringward.dev/eject-after": "0",
        "ringward.dev/eject-time": "30s",
        "ringward.dev/max-ejected-percent": "100",
        "ringward.dev/eject-on-5xx": "true",
        "ringward.dev/log-format": "json",
        "ringward.dev/log-level": "debug",
    });
    apply_with_sidecar(&namespace, &caller).await;

    let mut sidecar = Forward::to(&namespace, &await_ready(&namespace, "caller").await, 9000).await;
    let mut ask = async |ring| sidecar.get(&[("x-ring-name", ring), ("x-ring-key", "user-1")]).await.1;
    assert_eq!(ask("cache").await, "cache-0");
    assert_eq!(ask("sessions").await, owner(&sessions.ring().await, "user-1"));
}

#[tokio::test]
async fn a_sidecar_serves_on_the_hosts_network() {
    let namespace = Namespace::new("host").await;
    install(&namespace).await;
    Members::stateful_set(&namespace).with_replicas(1).start().await;
    let mut caller = pod("caller", "cache");
    caller["metadata"]["annotations"] =
        json!({"ringward.dev/listen": "127.0.0.1:17400", "ringward.dev/admin": "0.0.0.0:17401"});
    caller["spec"]["hostNetwork"] = json!(true);
    caller["spec"]["containers"][0] = container("app", &["sample", "--listen=127.0.0.1:0"]);
    namespace.kubectl(["label", "namespace", &namespace.name, "pod-security.kubernetes.io/enforce-"]).await;
    apply_with_sidecar(&namespace, &caller).await;

    let mut sidecar = Forward::to(&namespace, &await_ready(&namespace, "caller").await, 17400).await;
    assert_eq!(sidecar.ask("user-1").await, "cache-0");
}
