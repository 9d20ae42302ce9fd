//! A gateway at work: its rollout, and the rings that it serves.

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde_json::json;

use super::{get, keys};
use crate::harness::{Namespace, Release, eventually, measured};
use crate::scene::{Gateway, Load, Members, install, manifest, owner};

#[tokio::test]
async fn no_request_fails_while_the_gateway_rolls() {
    let namespace = Namespace::new("gateway-roll").await;
    let release = install(&namespace).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let gateway = Gateway::add(&release, &namespace, &["gateway.rings={cache}"]).await;
    let load = Load::through_gateway(&namespace, &ring, &gateway.address().await).await;
    let old_pods: Vec<_> = gateway.pods().await.iter().map(Pod::name_any).collect();
    assert_eq!(old_pods.len(), 2);

    gateway.rollout("restart").await;
    gateway.rollout("status").await;
    eventually("the old pods to be gone", async || {
        gateway.pods().await.iter().all(|pod| !old_pods.contains(&pod.name_any())).then_some(())
    })
    .await;

    let report = load.settled_on(&ring).await;
    measured("The gateway rolls", &report);
    report.assert_undisturbed();
}

#[tokio::test]
async fn a_gateway_alone_takes_up_a_ring_of_another_namespace_once_it_exists_and_admits_it() {
    let shop = Namespace::new("shop").await;
    let edge = shop.neighbour("edge").await;
    Release::install(&shop, &["replicas=1", &format!("watchNamespaces={{{},{}}}", shop.name, edge.name)])
        .await;
    let alone =
        ["operator.enabled=false", "gateway.enabled=true", "gateway.replicas=1", "gateway.rings={cache}"];
    // Before its HashRing exists.
    let (release, members) = tokio::join!(Release::install_with("helm", &edge, &alone), async {
        await_log(&edge, &format!("check that the HashRing {}/cache exists", edge.name)).await;
        Members::stateful_set(&edge).with_replicas(2).start().await
    });
    let (gateway, cache) = (Gateway::of(&edge), members.ring().await);
    gateway.rollout("status").await;

    let sessions = Members::deployment(&shop).with_replicas(2).start().await.ring().await;
    let both = [&*format!("gateway.rings={{cache,{}/sessions}}", shop.name), "gateway.drain.delaySeconds=0"];
    let old_pod = gateway.pods().await[0].name_any();
    tokio::join!(release.upgrade(&both), async {
        await_log(&edge, &format!("{}/sessions exists, and that its spec.readers", shop.name)).await;
        let (mut client, _port) = gateway.connect().await;
        let answer = client.send(get(&[("x-ring-key", "k")])).await;
        assert_eq!(answer.owner(), owner(&cache, "k"), "the old pod serves meanwhile");
        shop.change_ring("sessions", json!({"readers": [format!("{}/{}", edge.name, gateway.name)]})).await;
    });
    eventually("the old pod to go", async || edge.get::<Pod>(&old_pod).await.is_none().then_some(())).await;

    let (mut client, _port) = gateway.connect().await;
    for (name, ring) in [("cache", &cache), ("sessions", &sessions)] {
        for naming in [("host", &*format!("{name}.example.com")), ("x-ring-name", name)] {
            for key in keys() {
                assert_eq!(
                    client.send(get(&[naming, ("x-ring-key", &key)])).await.owner(),
                    owner(ring, &key)
                );
            }
        }
    }
    let unnamed = client.send(get(&[("host", "www.example.com"), ("x-ring-key", "k")])).await;
    assert_eq!(unnamed.error(), (404, "unknown-ring"));
}

async fn await_log(namespace: &Namespace, text: &str) {
    eventually(&format!("a gateway to log {text:?}"), async || {
        for pod in Gateway::of(namespace).pods().await {
            let log = namespace.api::<Pod>().logs(&pod.name_any(), &Default::default()).await;
            if log.is_ok_and(|log| log.contains(text)) {
                return Some(());
            }
        }
        None
    })
    .await;
}

#[tokio::test]
async fn the_plain_manifest_serves_the_example() {
    let namespace = Namespace::new("gateway-yaml").await;
    install(&namespace).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    namespace.apply(&manifest("gateway")).await;
    let gateway = Gateway::named(&namespace, "ringward-gateway");
    gateway.rollout("status").await;

    let (mut client, _port) = gateway.connect().await;
    for key in keys() {
        assert_eq!(client.send(get(&[("x-ring-key", &key)])).await.owner(), owner(&ring, &key));
    }
}
