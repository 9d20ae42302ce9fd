//! From a bare cluster to a routed request, and through the life of a release.

use k8s_openapi::api::core::v1::ConfigMap;
use ringward_ring::Ring;
use serde_json::Value;

use crate::harness::{CLUSTER_WIDE_KINDS, IMAGE, Namespace, Release, Tool, measured, repository};
use crate::scene::{Forward, Load, Members, await_injection, await_ready, await_ring, await_router};
use crate::scene::{example, follow_change};

#[tokio::test]
async fn helm_and_the_example_route_each_key_to_its_owner_as_pods_come_and_go() {
    let system = Namespace::on_bare_cluster("system").await;
    Release::install_with("helm", &system, &[]).await;
    let namespace = system.neighbour("example").await;
    await_injection(&namespace, IMAGE).await;
    namespace.apply(&(example("cache") + "---\n" + &example("caller"))).await;
    let mut members = Members::stateful_set(&namespace);

    let three = members.ring().await;
    let at_first = ask_a_thousand_keys(&namespace, &three).await;

    let added = ask_a_thousand_keys(&namespace, &members.scale(4).await).await;
    let moved: Vec<_> = at_first.iter().zip(&added).filter(|(old, new)| old != new).collect();
    assert!(moved.iter().all(|(_, new)| *new == "cache-3"));
    assert!((180..320).contains(&moved.len()), "{} keys moved", moved.len());

    namespace.kubectl(["delete", "pod", "cache-1"]).await;
    let old_address = &three.document().member("cache-1").unwrap().address;
    await_ring(&namespace, "cache", |ring| ring.member("cache-1").unwrap().address != *old_address).await;
    assert_eq!(ask_a_thousand_keys(&namespace, &members.ring().await).await, added);

    assert_eq!(ask_a_thousand_keys(&namespace, &members.scale(3).await).await, at_first);

    let wrong =
        example("cache").replace("service: {name: cache}", "service: {name: cache}\n  virtualNodes: 0");
    let refusal = namespace.try_apply(&wrong).await.unwrap_err();
    assert!(refusal.contains("spec.virtualNodes"), "{refusal}");
}

#[tokio::test]
async fn the_manifests_route_with_the_image_that_kustomize_sets() {
    let namespace = Namespace::on_bare_cluster("manifests").await;
    let copy = tempfile::tempdir().unwrap();
    let (name, tag) = IMAGE.split_once(':').unwrap();
    for file in ["kustomization.yaml", "crd.yaml", "install.yaml", "member-leases.yaml", "injection.yaml"] {
        let text = std::fs::read_to_string(repository("manifests").join(file)).unwrap();
        let text = text.replace("newName: ringward", &format!("newName: {name}"));
        let text = text.replace(concat!("newTag: ", env!("CARGO_PKG_VERSION")), &format!("newTag: {tag}"));
        std::fs::write(copy.path().join(file), text).unwrap();
    }
    // Creating it fails if it is there, so the test never deletes an install that it did not make.
    namespace.kubectl(["create", "namespace", "ringward-system", "--save-config"]).await;
    namespace.delete_afterwards([CLUSTER_WIDE_KINDS, "--selector=app.kubernetes.io/instance=ringward"]);
    namespace.delete_afterwards(["namespace", "ringward-system", "--wait=false"]);

    Tool::new("kubectl").args(["apply", "--kustomize"]).args([copy.path()]).run().await;
    namespace.kubectl(["wait", "--for=condition=Established", "crd/hashrings.ringward.dev"]).await;
    await_injection(&namespace, IMAGE).await;
    namespace.apply(&(example("cache") + "---\n" + &example("caller-with-sidecar"))).await;

    ask_a_thousand_keys(&namespace, &Members::stateful_set(&namespace).ring().await).await;
}

/// Who answers through the example caller's sidecar, which must be who `ringward lookup` names.
async fn ask_a_thousand_keys(namespace: &Namespace, ring: &Ring) -> Vec<String> {
    let caller = await_ready(namespace, "caller").await;
    await_router(namespace, &caller, ring).await;
    let mut sidecar = Forward::to(namespace, &caller, 7400).await;
    let keys: Vec<_> = (0..1000).map(|index| format!("user-{index}")).collect();
    let lookup = Tool::ringward().args(["lookup", "--ring", "cache", "-n", &namespace.name]).args(&keys);

    let mut answers = Vec::new();
    for line in lookup.run().await.lines() {
        let (key, owner) = line.split_once('\t').unwrap();
        assert_eq!(sidecar.ask(key).await, owner, "for {key}");
        answers.push(owner.to_owned());
    }
    assert_eq!(answers.len(), keys.len());
    answers
}

#[tokio::test]
async fn traffic_flows_through_the_life_of_a_helm_4_release() {
    upgrade_roll_back_and_uninstall("helm", "Helm 4").await;
}

#[tokio::test]
async fn traffic_flows_through_the_life_of_a_helm_3_release() {
    upgrade_roll_back_and_uninstall("helm3", "Helm 3").await;
}

async fn upgrade_roll_back_and_uninstall(helm: &'static str, title: &str) {
    let namespace = Namespace::on_bare_cluster(helm).await;
    let release = Release::install_with(helm, &namespace, &[]).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let config_map = namespace.get::<ConfigMap>("cache-ring").await.unwrap().metadata.uid;
    let (load, _) = tokio::join!(Load::start(&namespace, &ring), release.helm("test").args(["--logs"]).run());
    let team_of_crd = async || {
        let crd = namespace.kubectl(["get", "crd/hashrings.ringward.dev", "--output=json"]).await;
        serde_json::from_str::<Value>(&crd).unwrap()["metadata"]["labels"]["team"].take()
    };

    release.upgrade(&["image.tag=next", "commonLabels.team=platform"]).await;
    assert_eq!(team_of_crd().await, "platform", "an upgrade must reach the CRD");
    release.helm("rollback").args(["1", "--wait"]).run().await;
    assert_eq!(team_of_crd().await, Value::Null);
    load.settled_on(&ring).await.assert_undisturbed();
    let changed = follow_change(&namespace, &load.pod).await;

    release.helm("uninstall").args(["--wait"]).run().await;
    let report = load.settled_on(&changed).await;
    measured(&format!("{title} upgrade, rollback and uninstall"), &report);
    report.assert_followed([&ring, &changed]);
    assert_eq!(namespace.get::<ConfigMap>("cache-ring").await.unwrap().metadata.uid, config_map);

    // With no operator left, a finalizer would make this wait for ever.
    namespace.kubectl(["delete", "hashring", "cache", "--timeout=20s"]).await;
}
