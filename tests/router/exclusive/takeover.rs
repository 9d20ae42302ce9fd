//! Silent members, with `takeoverSeconds`.

use ringward_handover::Claim;
use ringward_test_support::eventually;
use serde_json::json;

use super::scene::{Pod, Scene};

async fn two_pods() -> (Scene, String, Pod, Pod) {
    let mut scene = Scene::new(json!({"releaseSeconds": 1, "takeoverSeconds": 5}));
    let ([key, _], a, b) = (scene.keys(), scene.join("a", &[]).await, scene.join("b", &[]).await);
    scene.settles().await;
    (scene, key, a, b)
}

fn is_revoked(scene: &Scene, pod: &Pod) -> bool {
    scene.playground.report(&pod.pod).unwrap().claim == Claim::Revoked
}

#[tokio::test]
async fn a_member_that_cannot_renew_cuts_its_requests_before_it_is_revoked_and_may_come_back() {
    let (scene, key, a, b) = two_pods().await;
    let (open, at_app) = (a.ask(&key), a.call().await);
    let first_epoch = at_app.number("x-ring-epoch");
    a.pod.set_connected(false);
    at_app.gets_cut().await;
    assert!(!is_revoked(&scene, &a));
    assert_eq!(open.await.unwrap().error(), (504, "request-cut"));

    let second_epoch = b.serves(&key).await;
    assert!(is_revoked(&scene, &a) && second_epoch > first_epoch && a.has_had_no_call().await);

    a.pod.set_connected(true);
    eventually("a to be back", async || scene.ring().handover.holders.contains_key("a")).await;
    scene.settles().await;
    let ring = ringward_ring::Ring::new(scene.ring().document.clone()).unwrap();
    let own = (0..).map(|it| format!("key-{it}")).find(|key| ring.owner(key.as_bytes()) == Some(0)).unwrap();
    scene.reaches(&a).await;
    assert!(a.serves(&own).await > second_epoch);
}

#[tokio::test]
async fn a_frozen_sidecar_gives_its_app_nothing_when_it_wakes() {
    let (scene, key, a, b) = two_pods().await;
    a.serves(&key).await;
    a.pod.set_connected(false);
    a.sidecar.process.set_frozen(true);
    let _queued = a.ask(&key);
    eventually("the revocation", async || scene.ring().document.member("a").is_none()).await;
    scene.reaches(&b).await;
    b.serves(&key).await;
    a.sidecar.process.set_frozen(false);
    eventually("the request to be held", async || a.sidecar.metric("requests_waiting", &[]).await >= 1.0)
        .await;
    assert!(a.has_had_no_call().await);
}
