//! The operator, the ConfigMap or a Lease fails around a move.

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::ResourceExt;
use kube::api::{DeleteParams, Patch};
use ringward_kube::member_lease;
use ringward_ring::CONFIG_MAP_KEY;
use serde_json::json;

use super::scene::{FOREVER, Scene, exclusive, keys_of, router};
use super::traffic::{Traffic, keys};
use crate::harness::{Namespace, Release};

const GIVER: &str = "cache-1";

#[tokio::test]
async fn a_move_outlasts_its_leader_and_its_config_map() {
    let namespace = Namespace::new("exclusive-control").await;
    let release = Release::install(&namespace, &[]).await;
    let mut exclusive = exclusive();
    exclusive["releaseSeconds"] = json!(FOREVER);
    let scene = Scene::stateful_set(&namespace, exclusive).await;
    let (router, caller) = router(&format!("--ring={}/cache", namespace.name)).await;
    let (callers, giver) = ([scene.service().await, caller], scene.sidecar(GIVER).await);
    let config_maps = namespace.api::<ConfigMap>();
    let begin_move = async || {
        scene.weigh([1, 1, 1]).await;
        let moving = keys_of(&scene.settled().await, GIVER);
        let traffic = Traffic::start(&callers).await;
        scene.on_release(giver, "hang").await;
        scene.weigh([1, 0, 1]).await;
        scene.await_waiting_for(GIVER).await;
        (traffic, moving)
    };

    let (traffic, moving) = begin_move().await;
    let leader = scene.pod(&release.leader().await).await;
    scene.node.signal(&leader, "operator", "SIGKILL").await;
    // Restarted in place, it would find its own name on the Lease and go on.
    let at_once = DeleteParams::default().grace_period(0);
    namespace.api::<Pod>().delete(&leader.name_any(), &at_once).await.unwrap();
    scene.assert_only_moving_keys_wait(&traffic, GIVER, &moving).await;
    scene.on_release(giver, "answer").await;
    scene.settled().await;
    scene.check("the leader killed in a move", traffic).await.assert_no_failure();

    let (traffic, _) = begin_move().await;
    let lost = scene.await_ring(|_| true).await.document.generation;
    config_maps.delete("cache-ring", &Default::default()).await.unwrap();
    let restored = scene.await_ring(|ring| ring.document.generation > lost).await;
    assert!(restored.handover.marks.iter().any(|mark| mark.pod == GIVER));
    scene.on_release(giver, "answer").await;
    scene.settled().await;
    scene.check("the ConfigMap deleted in a move", traffic).await.assert_no_failure();

    let traffic = Traffic::start(&callers).await;
    let (before, uid) =
        (scene.settled().await.document().generation, scene.pod("cache-0").await.uid().unwrap());
    namespace.api::<Lease>().delete(&member_lease::name(&uid), &Default::default()).await.unwrap();
    scene.await_ring(|ring| ring.document.generation > before).await;
    scene.settled().await;
    scene.weigh([1, 1, 1]).await;
    scene.settled().await;
    traffic.await_answers(keys(), 1).await;
    scene.check("a Lease deleted before a move", traffic).await.assert_no_failure();

    // The edit drops the mark, and swaps the slots of the other two. It stands for as long as the leader is frozen.
    let (traffic, moving) = begin_move().await;
    let mut edited = scene.await_ring(|_| true).await;
    edited.handover.marks.clear();
    let [first, _, last] = &mut edited.document.members[..] else { panic!("not three members") };
    std::mem::swap(&mut first.slots, &mut last.slots);
    let frozen = scene.node.freeze(&scene.pod(&release.leader().await).await, "operator").await;
    let patch = Patch::Merge(json!({"data": {CONFIG_MAP_KEY: edited.to_json()}}));
    config_maps.patch("cache-ring", &Default::default(), &patch).await.unwrap();
    router.logs(&format!("digest={}", edited.document.digest())).await;
    scene.assert_only_moving_keys_wait(&traffic, GIVER, &moving).await;
    drop(frozen);
    scene.on_release(giver, "answer").await;
    scene.await_ring(|ring| ring.document.generation > edited.document.generation).await;
    scene.settled().await;
    traffic.await_answers(keys(), 1).await;
    scene.check("the ConfigMap edited in a move", traffic).await.assert_no_failure();
}
