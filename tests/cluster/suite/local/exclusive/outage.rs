//! The API server is away.

use std::time::{Instant, SystemTime};

use k8s_openapi::api::coordination::v1::Lease;
use ringward_kube::member_lease;
use serde_json::json;

use super::scene::{FOREVER, RELEASE_SECONDS, Scene, exclusive, keys_of};
use super::traffic::{WORK, keys};
use crate::harness::{Namespace, eventually, measured};
use crate::scene::install;

const GIVER: &str = "cache-1";
const TAKEOVER_SECONDS: u32 = 6;

#[tokio::test]
async fn only_moving_keys_wait_unless_there_is_takeover() {
    let namespace = Namespace::alone("exclusive-outage").await;
    install(&namespace).await;
    let mut exclusive = exclusive();
    exclusive["releaseSeconds"] = json!(FOREVER);
    let scene = Scene::stateful_set(&namespace, exclusive).await;
    let (giver, moving) = (scene.sidecar(GIVER).await, keys_of(&scene.settled().await, GIVER));

    let traffic = scene.traffic().await;
    scene.on_release(giver, "hang").await;
    scene.weigh([1, 0, 1]).await;
    scene.await_waiting_for(GIVER).await;
    let outage = scene.node.kill_api_server();
    scene.on_release(giver, "answer").await;
    scene.assert_only_moving_keys_wait(&traffic, GIVER, &moving).await;
    outage.end(&namespace).await;
    let returned = Instant::now();
    traffic.await_answers(moving, 1).await;
    measured("Exclusive, a move ended after the API server's return", format!("{:.1?}", returned.elapsed()));
    scene.check("the API server killed in a move", traffic).await.assert_no_failure();

    let takeover = json!({"releaseSeconds": RELEASE_SECONDS, "takeoverSeconds": TAKEOVER_SECONDS});
    scene.change(json!({"exclusive": takeover})).await;
    for uid in scene.await_ring(|_| true).await.handover.holders.values() {
        eventually("the sidecar to obey takeoverSeconds", async || {
            member_lease::read(&namespace.get::<Lease>(&member_lease::name(uid)).await?)
                .report
                .takeover_seconds
        })
        .await;
    }
    let traffic = scene.traffic().await;
    scene.weigh([1, 1, 1]).await;
    let outage = scene.node.freeze_api_server();
    let is_idle = async || scene.journal.since(SystemTime::now() - WORK * 6).is_empty().then_some(());
    eventually("every member to stop serving", is_idle).await;
    outage.end(&namespace).await;
    let returned = Instant::now();
    traffic.await_answers(keys(), 1).await;
    let time = format!("{:.1?}", returned.elapsed());
    measured("Exclusive with takeover, all keys were served after the API server's return", time);
    scene.settled().await;
    // The requests that were open when their Leases ran out have been cut.
    scene.check("the API server frozen, with takeover", traffic).await;
}
