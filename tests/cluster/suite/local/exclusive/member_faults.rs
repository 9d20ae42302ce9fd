//! A member that is killed, frozen or cut off. Only requests for its own keys may fail.

use std::time::{Duration, Instant, SystemTime};

use ringward_ring::{FullDocument, Ring};
use serde_json::json;

use super::checker::Span;
use super::scene::{RELEASE_SECONDS, Scene, exclusive, keys_of};
use super::traffic::{Traffic, keys, post};
use crate::harness::{Namespace, measured};
use crate::local::node::Fault;
use crate::scene::{await_router, install};

const VICTIM: &str = "cache-1";
const WITHOUT_VICTIM: [u32; 3] = [1, 0, 1];
/// A sidecar on a busy node must still renew within two thirds of this.
const TAKEOVER_SECONDS: u64 = 9;

#[tokio::test]
async fn by_default_a_silent_members_keys_wait_for_it() {
    let namespace = Namespace::new("exclusive-silent").await;
    install(&namespace).await;
    let scene = Scene::stateful_set(&namespace, exclusive()).await;
    kill_app_and_sidecar(&scene, "").await;

    let own = keys_of(&scene.settled().await, VICTIM);
    let traffic = through(&scene, ["cache-0", "cache-2"]).await;
    let frozen = freeze(&scene).await;
    scene.weigh(WITHOUT_VICTIM).await;
    await_overdue(&scene).await;
    scene.assert_only_moving_keys_wait(&traffic, VICTIM, &own).await;
    drop(frozen);
    give_back(&scene, &traffic).await;
    scene.check("a member frozen", traffic).await.assert_failures_only_of(&own);

    let own = keys_of(&scene.settled().await, VICTIM);
    let traffic = through(&scene, ["cache-0", VICTIM]).await;
    let cut = scene.node.cut_off_from_api_server(&scene.pod(VICTIM).await).await;
    scene.weigh(WITHOUT_VICTIM).await;
    scene.await_waiting_for(VICTIM).await;
    scene.assert_only_moving_keys_wait(&traffic, VICTIM, &own).await;
    // It has not heard of the move, and serves its own callers on.
    traffic.await_answers(own, 2).await;
    drop(cut);
    scene.settled().await;
    scene.check("a member cut off", traffic).await.assert_no_failure();
}

#[tokio::test]
async fn with_takeover_a_silent_members_keys_go_to_the_others() {
    let namespace = Namespace::new("exclusive-takeover").await;
    install(&namespace).await;
    let mut exclusive = exclusive();
    exclusive["takeoverSeconds"] = json!(TAKEOVER_SECONDS);
    let scene = Scene::stateful_set(&namespace, exclusive).await;
    kill_app_and_sidecar(&scene, ", with takeover").await;

    let own = keys_of(&scene.settled().await, VICTIM);
    let traffic = through(&scene, ["cache-0", VICTIM]).await;
    let cut = scene.node.cut_off_from_api_server(&scene.pod(VICTIM).await).await;
    await_takeover(&scene, "cut off").await;
    drop(cut);
    scene.settled().await;
    scene.check("a member cut off, with takeover", traffic).await.assert_failures_only_of(&own);

    let own = keys_of(&scene.settled().await, VICTIM);
    let traffic = through(&scene, ["cache-0", "cache-2"]).await;
    let frozen = freeze(&scene).await;
    let froze_at = SystemTime::now();
    await_takeover(&scene, "frozen").await;
    drop(frozen);
    scene.settled().await;
    // The stated exception: the app wakes up in the middle of these requests. It must get no others.
    let was_frozen = |span: &Span| span.work.pod == VICTIM && span.began < froze_at;
    let outcome = scene.check_except("a member frozen, with takeover", traffic, was_frozen).await;
    outcome.assert_failures_only_of(&own);
}

/// Each is killed just before its keys move.
async fn kill_app_and_sidecar(scene: &Scene<'_>, variant: &str) {
    for (container, part) in [("member", "an app"), ("ringward", "a sidecar")] {
        let own = keys_of(&scene.settled().await, VICTIM);
        let traffic = through(scene, ["cache-0", "cache-2"]).await;
        // The app goes on with this after its sidecar has died, for nearly as long as it may.
        let (sidecar, key) = (scene.sidecar(VICTIM).await, own[0].clone());
        let time = Duration::from_secs(RELEASE_SECONDS) - Duration::from_millis(200);
        let long = tokio::spawn(async move { post(sidecar, &key, time).await });
        traffic.await_answers([own[0].clone()], 1).await;

        scene.node.signal(&scene.pod(VICTIM).await, container, "SIGKILL").await;
        scene.weigh(WITHOUT_VICTIM).await;
        give_back(scene, &traffic).await;
        let outcome = scene.check(&format!("{part} killed{variant}"), traffic).await;
        outcome.assert_failures_only_of(&own);
        long.abort();
    }
}

/// One caller at each of these pods' sidecars.
async fn through(scene: &Scene<'_>, [first, second]: [&str; 2]) -> Traffic {
    Traffic::start(&[scene.sidecar(first).await, scene.sidecar(second).await]).await
}

/// The sidecar first, so that the app has begun all that it was sent. They wake in the other order.
async fn freeze(scene: &Scene<'_>) -> (Fault, Fault) {
    let pod = scene.pod(VICTIM).await;
    let sidecar = scene.node.freeze(&pod, "ringward").await;
    (scene.node.freeze(&pod, "member").await, sidecar)
}

/// Lets the move end, and undoes it.
async fn give_back(scene: &Scene<'_>, traffic: &Traffic) {
    scene.settled().await;
    traffic.await_answers(keys(), 3).await;
    scene.weigh([1, 1, 1]).await;
    scene.settled().await;
}

/// Waits until the victim has had more than `releaseSeconds`.
async fn await_overdue(scene: &Scene<'_>) {
    scene.await_waiting_for(VICTIM).await;
    let is_overdue = |since: jiff::Timestamp| {
        jiff::Timestamp::now().duration_since(since).as_secs() > RELEASE_SECONDS as i64
    };
    scene.await_ring(|ring| ring.handover.marks.iter().any(|mark| is_overdue(mark.since))).await;
}

/// Waits until the others serve every key to a new caller. The old callers may be stuck at the victim.
async fn await_takeover(scene: &Scene<'_>, fault: &str) {
    let began = Instant::now();
    let is_out =
        |ring: &FullDocument| ring.document.member(VICTIM).is_none() && ring.handover.marks.is_empty();
    let ring = Ring::new(scene.await_ring(is_out).await.document).unwrap();
    measured(&format!("Exclusive, a member {fault}, taken over after"), format!("{:.1?}", began.elapsed()));
    for pod in ["cache-0", "cache-2"] {
        await_router(scene.namespace, pod, &ring).await;
    }
    Traffic::start(&[scene.sidecar("cache-0").await]).await.finish().await.assert_no_failure();
}
