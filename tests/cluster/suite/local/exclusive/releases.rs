//! An app that does not take the release call.

use serde_json::json;

use super::scene::{FOREVER, RELEASE_SECONDS, Scene, exclusive, given_by, keys_of};
use crate::harness::Namespace;
use crate::scene::install;

const GIVER: &str = "cache-1";

#[tokio::test]
async fn a_call_that_hangs_or_fails_holds_up_only_the_moving_keys_and_only_until_the_time_is_up() {
    let namespace = Namespace::new("exclusive-release").await;
    install(&namespace).await;
    let scene = Scene::stateful_set(&namespace, exclusive()).await;
    let giver = scene.sidecar(GIVER).await;

    for mode in ["hang", "fail"] {
        let traffic = scene.traffic().await;
        scene.change(json!({"exclusive": {"releaseSeconds": FOREVER}})).await;
        scene.on_release(giver, mode).await;
        let before = scene.settled().await;
        let after = scene.weigh([3, 1, 2]).await;
        scene.await_waiting_for(GIVER).await;
        assert!(!keys_of(&after, GIVER).is_empty(), "the giver keeps some keys too");
        scene.assert_only_moving_keys_wait(&traffic, GIVER, &given_by(GIVER, &before, &after)).await;
        scene.on_release(giver, "answer").await;
        scene.settled().await;

        scene.change(json!({"exclusive": {"releaseSeconds": RELEASE_SECONDS}})).await;
        scene.on_release(giver, mode).await;
        for weights in [[1, 0, 1], [1, 1, 1]] {
            scene.weigh(weights).await;
            scene.settled().await;
        }
        scene.check(&format!("release calls {mode}"), traffic).await.assert_no_failure();
    }
}
