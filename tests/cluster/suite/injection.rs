//! What the admission policies and `ringward inject` do to a pod, and that they agree.

use k8s_openapi::api::core::v1::Pod;
use kube::api::PostParams;
use serde_json::{Value, json};

use crate::harness::{IMAGE, Namespace, Release, Tool, eventually};
use crate::scene::{await_injection, container, example, objects, pod};

/// The policies, with no operator.
async fn namespace_with_policies(label: &str) -> Namespace {
    let namespace = Namespace::new(label).await;
    Release::install(&namespace, &["replicas=0"]).await;
    await_injection(&namespace, IMAGE).await;
    namespace
}

/// The spec that the API server would store, or its refusal.
async fn admit(namespace: &Namespace, pod: &Value) -> Result<Value, String> {
    let dry_run = PostParams { dry_run: true, ..Default::default() };
    match namespace.api::<Pod>().create(&dry_run, &serde_json::from_value(pod.clone()).unwrap()).await {
        Ok(pod) => {
            let spec = serde_json::to_string(&pod.spec).unwrap();
            let random_name = regex::Regex::new("kube-api-access-[a-z0-9]+").unwrap();
            Ok(serde_json::from_str(&random_name.replace_all(&spec, "kube-api-access")).unwrap())
        }
        Err(kube::Error::Api(status)) => Err(status.message),
        Err(error) => panic!("{error}"),
    }
}

async fn inject(pod: &Value) -> Result<Value, String> {
    let yaml = ringward_ring::yaml::to_string(pod).unwrap();
    let output = Tool::ringward().args(["inject", "--image", IMAGE]).input(&yaml).try_run().await?;
    Ok(objects(&output).remove(0))
}

fn annotated(annotations: Value) -> Value {
    let mut pod = pod("app", "cache");
    pod["metadata"]["annotations"] = annotations;
    pod
}

/// A pod that asks for a member's sidecar.
fn member(mut pod: Value) -> Value {
    pod["metadata"]["annotations"]["ringward.dev/app-port"] = json!("8080");
    pod
}

fn with_spec(field: &str, value: Value) -> Value {
    let mut pod = pod("app", "cache");
    pod["spec"][field] = value;
    pod
}

#[tokio::test]
async fn the_policy_and_the_command_make_the_same_pod_and_never_add_twice() {
    let namespace = namespace_with_policies("equal").await;
    namespace.kubectl(["label", "namespace", &namespace.name, "pod-security.kubernetes.io/enforce-"]).await;
    let every_annotation = annotated(json!({
        "ringward.dev/rings": "sessions, other/carts",
        "ringward.dev/listen": "0.0.0.0:9000",
        "ringward.dev/admin": "[::]:9001",
        "ringward.dev/threads": "2",
        "ringward.dev/connect-timeout": "250ms",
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
        "ringward.dev/cpu-request": "0.25",
        "ringward.dev/cpu-limit": "2",
        "ringward.dev/memory-request": "64Mi",
        "ringward.dev/memory-limit": "1Gi",
        "ringward.dev/app-port": "8080",
        "ringward.dev/weight": "3",
        "team": "shop",
    }));
    let pods = [
        pod("app", "cache"),
        every_annotation.clone(),
        annotated(json!({"ringward.dev/eject-on-5xx": "false"})),
        with_spec("automountServiceAccountToken", json!(false)),
        with_spec("securityContext", json!({"runAsUser": 0})),
        with_spec("securityContext", json!({"runAsUser": 1000})),
        with_spec("initContainers", json!([container("migrate", &["--version"])])),
        with_spec("volumes", json!([{"name": "scratch", "emptyDir": {}}])),
        with_spec("volumes", json!([{"name": "own"}, {"name": "ringward-token"}])),
        with_spec("hostNetwork", json!(true)),
        with_spec("resources", json!({})),
        with_spec("terminationGracePeriodSeconds", json!(3)),
        annotated(json!({"ringward.dev/admin": "[::]:9001"})),
        member(pod("app", "cache")),
        member(annotated(json!({"ringward.dev/admin": "[::]:9001"}))),
        member(annotated(json!({"ringward.dev/listen": "[::]:9000"}))),
        member(with_spec("hostNetwork", json!(true))),
        member(with_spec("terminationGracePeriodSeconds", json!(0))),
        member(with_spec("terminationGracePeriodSeconds", json!(9))),
        member(with_spec("terminationGracePeriodSeconds", json!(10))),
    ];
    for pod in pods {
        let by_policy = admit(&namespace, &pod).await.unwrap();
        assert_eq!(by_policy["initContainers"][0]["name"], "ringward");

        let mut by_command = inject(&pod).await.unwrap();
        assert_eq!(inject(&by_command).await.unwrap(), by_command);
        assert_eq!(admit(&namespace, &by_command).await.unwrap(), by_policy);
        by_command["metadata"]["labels"] = json!({});
        assert_eq!(admit(&namespace, &by_command).await.unwrap(), by_policy);
    }

    let sidecar = &admit(&namespace, &every_annotation).await.unwrap()["initContainers"][0];
    let resources =
        json!({"requests": {"cpu": "250m", "memory": "64Mi"}, "limits": {"cpu": "2", "memory": "1Gi"}});
    assert_eq!(sidecar["resources"], resources);
    assert_eq!(sidecar["ports"][0]["containerPort"], 9001);
}

#[tokio::test]
async fn only_labelled_pods_of_watched_namespaces_change_and_the_app_gets_no_token() {
    let namespace = namespace_with_policies("untouched").await;
    let unwatched = namespace.neighbour("unwatched").await;
    let labelled = with_spec("automountServiceAccountToken", json!(false));
    let mut unlabelled = labelled.clone();
    unlabelled["metadata"] = json!({"name": "app", "annotations": {"ringward.dev/listen": "nonsense"}});

    let plain = admit(&unwatched, &labelled).await.unwrap();
    assert!(plain["initContainers"].is_null() && plain["volumes"].is_null(), "{plain}");
    assert_eq!(admit(&namespace, &unlabelled).await.unwrap(), plain);
    assert_eq!(admit(&namespace, &labelled).await.unwrap()["containers"], plain["containers"]);
}

#[tokio::test]
async fn a_wrong_annotation_is_refused_in_the_same_words_both_ways() {
    let namespace = namespace_with_policies("refusals").await;
    let wrong = [
        ("listen", "7400", r#"ringward.dev/listen is "7400"; it must be a loopback or wildcard address"#),
        ("listen", "127.0.0.1:70000", "ringward.dev/listen is \"127.0.0.1:70000\""),
        ("listen", "127.0.0.1:7401", "have the same port"),
        ("listen", "127.0.0.1:7400\n", r#"ringward.dev/listen is "127.0.0.1:7400\n""#),
        ("admin", "127.0.0.1:7401", "so that probes reach it"),
        ("admin", "port", "ringward.dev/admin is \"port\""),
        (
            "lisen",
            "127.0.0.1:7400",
            "ringward.dev/lisen is unknown; those under ringward.dev/ are rings, listen",
        ),
        ("rings", "a b", "with commas between"),
        ("rings", "$(HOME)", "with commas between"),
        ("rings", "", "with commas between"),
        ("rings", "other/cache", "repeats a ring's name"),
        ("threads", "0", "a whole number from 1 to 99"),
        ("wait-timeout", "30", "such as 500ms or 30s"),
        ("cpu-request", "lots", "a quantity of CPU"),
        ("memory-limit", "64MB", "a quantity of memory"),
        ("app-port", "http", "not the port's name"),
        ("app-port", "0", "from 1 to 65535"),
        ("app-port", "65536", "from 1 to 65535"),
        ("app-port", "127.0.0.1:8080", "the number of the port"),
        ("app-port", "8080,8081", "the number of the port"),
        ("app-port", "", "the number of the port"),
        ("app-port", "7400", "is 7400, which is the sidecar's listen port"),
        ("app-port", "7401", "is 7401, which is the sidecar's admin port"),
        ("weight", "101", "a whole number from 0 to 100"),
    ];
    let pods =
        wrong.map(|(name, value, cause)| (annotated(json!({format!("ringward.dev/{name}"): value})), cause));
    let mut windows = with_spec("os", json!({"name": "windows"}));
    windows["spec"]["securityContext"] = json!({"runAsNonRoot": true});
    windows["spec"]["containers"][0]["securityContext"] = json!({});
    let others = [
        (pod("app", "Cache"), "the name of a HashRing"),
        (pod("app", "a..b"), "the name of a HashRing"),
        (pod("app", "false"), "is \"false\"; it is not a switch"),
        (pod("app", "True"), "it is not a switch"),
        (pod("app", "disabled"), "it is not a switch"),
        (member(annotated(json!({"ringward.dev/listen": "127.0.0.1:7400"}))), "no other pod can reach"),
        (member(annotated(json!({"ringward.dev/listen": "[::1]:7400"}))), "no other pod can reach"),
        (member(annotated(json!({"ringward.dev/listen": "0.0.0.0:8080"}))), "the sidecar's listen port"),
        (windows, "runs only on Linux"),
    ];
    for (pod, cause) in pods.into_iter().chain(others) {
        let by_policy = admit(&namespace, &pod).await.unwrap_err();
        assert!(by_policy.contains(cause), "{by_policy}");
        let sentence = by_policy.split_once("denied request: ").unwrap().1;
        let by_command = inject(&pod).await.unwrap_err();
        assert!(by_command.contains(sentence), "{by_command}\ndoes not say\n{sentence}");
    }
}

#[tokio::test]
async fn a_workload_whose_request_is_above_its_limit_is_refused_at_apply() {
    let namespace = namespace_with_policies("bounds").await;
    let apply = async |annotations: Value| {
        let labels = json!({"ringward.dev/inject": "cache"});
        let metadata = json!({"labels": labels, "annotations": annotations});
        let template = json!({"metadata": metadata, "spec": pod("app", "cache")["spec"]});
        let spec = json!({"selector": {"matchLabels": labels}, "template": template});
        let deployment =
            json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "app"}, "spec": spec});
        let create = ["create", "--dry-run=server", "--filename=-"];
        namespace.kubectl_tool().args(create).input(&deployment.to_string()).try_run().await
    };
    for (name, value, cause) in [
        ("memory-request", "512Mi", "memory request, 512Mi, is above its limit, 256Mi"),
        ("memory-limit", "16Mi", "memory request, 32Mi, is above its limit, 16Mi"),
        ("cpu-request", "1001m", "cpu request, 1001m, is above its limit, 1"),
    ] {
        let annotations = json!({format!("ringward.dev/{name}"): value});
        let refusal = eventually("the refusal", async || apply(annotations.clone()).await.err()).await;
        assert!(refusal.contains(cause), "{refusal}");
    }
    apply(json!({})).await.unwrap();
    apply(json!({"ringward.dev/cpu-request": "1000m"})).await.unwrap();
    apply(json!({"ringward.dev/memory-request": "512Mi", "ringward.dev/memory-limit": "1Gi"})).await.unwrap();
}

#[tokio::test]
async fn each_kind_of_workload_is_refused_at_apply_but_only_if_it_is_labelled() {
    let namespace = namespace_with_policies("workloads").await;
    let apply = async |kind: &str, labels: Value| {
        let metadata = json!({"labels": labels, "annotations": {"ringward.dev/threads": "many"}});
        let mut template = json!({"metadata": metadata, "spec": pod("app", "cache")["spec"]});
        let (version, spec) = if kind == "ReplicationController" {
            ("v1", json!({"template": template}))
        } else if kind.ends_with("Job") {
            template["spec"]["restartPolicy"] = json!("Never");
            let job = json!({"template": template});
            (
                "batch/v1",
                if kind == "Job" { job } else { json!({"schedule": "@daily", "jobTemplate": {"spec": job}}) },
            )
        } else {
            ("apps/v1", json!({"selector": {"matchLabels": labels}, "template": template}))
        };
        let workload =
            json!({"apiVersion": version, "kind": kind, "metadata": {"name": "app"}, "spec": spec});
        let dry_run = namespace.kubectl_tool().args(["apply", "--dry-run=server", "--filename=-"]);
        dry_run.input(&workload.to_string()).try_run().await
    };

    for kind in
        ["Deployment", "StatefulSet", "DaemonSet", "Job", "CronJob", "ReplicaSet", "ReplicationController"]
    {
        // The server may load the policy for workloads a moment after that for pods.
        let labelled = async || apply(kind, json!({"ringward.dev/inject": "cache"})).await.err();
        let refusal = eventually("a refusal", labelled).await;
        assert!(refusal.contains(r#"ringward.dev/threads is "many""#), "{refusal}");
        apply(kind, if kind.ends_with("Job") { Value::Null } else { json!({"app": "app"}) }).await.unwrap();
    }
}

#[tokio::test]
async fn a_pod_with_a_budget_of_its_own_is_accepted_and_keeps_its_qos_class() {
    let namespace = namespace_with_policies("budget").await;
    let all = json!({"cpu": "500m", "memory": "192Mi"});
    let limit_only = json!({"ringward.dev/memory-limit": "16Mi", "ringward.dev/cpu-limit": "100m"});
    for (budget, of_app, annotations) in [
        (json!({"requests": all, "limits": all}), json!({"requests": all}), json!({})),
        (json!({"requests": all, "limits": all}), json!({"requests": all}), limit_only),
        (json!({"requests": all}), json!({"requests": all}), json!({})),
        (json!({"limits": all}), json!({"limits": all}), json!({})),
        (json!({"limits": all}), json!({}), json!({})),
        (json!({"limits": {"memory": "16Mi"}}), json!({}), json!({})),
        (json!({"requests": {"memory": "1Gi"}}), json!({}), json!({"ringward.dev/memory-request": "512Mi"})),
    ] {
        let mut pod = annotated(annotations);
        pod["spec"]["resources"] = budget;
        pod["spec"]["containers"][0]["resources"] = of_app;
        let by_policy = admit(&namespace, &pod).await.unwrap();
        assert_eq!(by_policy["initContainers"][0]["name"], "ringward");
        let mut by_command = inject(&pod).await.unwrap();
        by_command["metadata"]["labels"] = json!({});
        assert_eq!(admit(&namespace, &by_command).await.unwrap(), by_policy);

        let with_sidecar = qos_class(&namespace, &pod).await;
        pod["metadata"]["labels"] = json!({});
        assert_eq!(qos_class(&namespace, &pod).await, with_sidecar, "{pod}");
    }
}

#[tokio::test]
async fn a_pod_stays_guaranteed_only_if_the_sidecars_requests_equal_its_limits() {
    let namespace = namespace_with_policies("qos").await;
    let all = json!({"cpu": "500m", "memory": "192Mi"});
    let equal = json!({"ringward.dev/cpu-request": "1", "ringward.dev/memory-request": "256Mi"});
    for (of_app, annotations, class) in [
        (json!({}), json!({}), "Burstable"),
        (json!({"limits": all}), json!({}), "Burstable"),
        (json!({"limits": all}), equal, "Guaranteed"),
    ] {
        let mut pod = annotated(annotations);
        pod["spec"]["containers"][0]["resources"] = of_app;
        assert_eq!(qos_class(&namespace, &pod).await, class);
    }
}

async fn qos_class(namespace: &Namespace, pod: &Value) -> String {
    let create = ["create", "--dry-run=server", "--filename=-", "--output=jsonpath={.status.qosClass}"];
    namespace.kubectl_tool().args(create).input(&pod.to_string()).run().await
}

#[tokio::test]
async fn kubectl_applies_a_folder_that_was_injected_and_what_it_prints_can_be_updated() {
    let namespace = Namespace::new("update").await;
    let folder = tempfile::tempdir().unwrap();
    let workload = |name: &str| {
        let metadata = json!({"labels": {"app": name, "ringward.dev/inject": "cache"}});
        let template = json!({"metadata": metadata, "spec": pod(name, "cache")["spec"]});
        let spec = json!({"replicas": 0, "selector": {"matchLabels": {"app": name}}, "template": template});
        json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": name}, "spec": spec})
    };
    std::fs::write(folder.path().join("a.json"), format!("{:#}{}", workload("a"), workload("b"))).unwrap();
    std::fs::write(folder.path().join("c.yaml"), ringward_ring::yaml::to_string(&workload("c")).unwrap())
        .unwrap();
    let apply = async |text: String| {
        namespace.kubectl_tool().args(["apply", "--filename=-"]).input(&text).run().await
    };
    apply(Tool::ringward().args(["inject"]).args([folder.path()]).run().await).await;

    for format in ["yaml", "json"] {
        // The controller writes the status, which would make the copy below stale.
        namespace.kubectl(["rollout", "status", "deployments"]).await;
        let stored = namespace.kubectl(["get", "deployments", "--output", format]).await;
        apply(Tool::ringward().args(["inject", "--update", "--image", format]).input(&stored).run().await)
            .await;
        let images = "--output=jsonpath={.items[*].spec.template.spec.initContainers[*].image}";
        assert_eq!(namespace.kubectl(["get", "deployments", images]).await, [format; 3].join(" "));
    }
}

#[tokio::test]
async fn a_pod_that_brings_its_sidecar_may_have_any_word_in_its_label() {
    let namespace = namespace_with_policies("own").await;
    let mut pod = inject(&pod("app", "cache")).await.unwrap();
    pod["metadata"]["labels"]["ringward.dev/inject"] = json!("on");
    assert_eq!(inject(&pod).await.unwrap(), pod);
    admit(&namespace, &pod).await.unwrap();
}

#[tokio::test]
async fn an_app_port_that_would_have_no_effect_is_refused() {
    let namespace = namespace_with_policies("no-effect").await;
    let injected_before = member(inject(&pod("app", "cache")).await.unwrap());
    let refusal = admit(&namespace, &injected_before).await.unwrap_err();
    assert!(refusal.contains("run `ringward inject --update`"), "{refusal}");
    let update =
        Tool::ringward().args(["inject", "--update"]).input(&injected_before.to_string()).run().await;
    admit(&namespace, &objects(&update)[0]).await.unwrap();

    let create = async |deployment: &Value| {
        let create = namespace.kubectl_tool().args(["create", "--dry-run=server", "--filename=-"]);
        create.input(&deployment.to_string()).try_run().await
    };
    let mut deployment = member(objects(&example("rooms")).remove(2));
    create(&deployment).await.unwrap();
    deployment["spec"]["template"]["metadata"]["annotations"] = json!({});
    let refusal = eventually("the refusal", async || create(&deployment).await.err()).await;
    assert!(refusal.contains("move it to the pod template"), "{refusal}");
}
