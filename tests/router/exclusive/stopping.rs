//! Pods that stop, and sidecars that start again.

use std::time::{Duration, Instant};

use ringward_test_support::eventually;
use serde_json::json;

use super::scene::Scene;

#[tokio::test]
async fn a_terminating_pod_has_released_only_when_its_app_says_so() {
    let mut scene = Scene::with_release_call(1);
    let ([key, _], a) = (scene.keys(), scene.join("a", &[]).await);
    a.serves(&key).await;
    let began = Instant::now();
    scene.playground.terminate(&a.pod, false);
    let b = scene.join("b", &[]).await;
    let held = b.ask(&key);
    while began.elapsed() < Duration::from_secs(2) {
        a.release_call(&[&key], true).await.answer(503);
    }
    assert!(b.has_had_no_call().await);
    a.release_call(&[&key], true).await.answer(200);
    b.answers(held).await;
}

#[tokio::test]
async fn an_app_that_has_closed_its_port_may_be_saving_until_the_sidecar_is_stopped_too() {
    let mut scene = Scene::with_release_call(1);
    let ([key, _], mut a) = (scene.keys(), scene.join("a", &["--drain-delay=60s"]).await);
    a.serves(&key).await;
    a.app = None;
    scene.playground.terminate(&a.pod, false);
    let b = scene.join("b", &[]).await;
    let held = b.ask(&key);
    eventually("the time to be over", async || a.sidecar.metric("releasing_seconds", &[]).await > 1.5).await;
    assert!(b.has_had_no_call().await);
    a.sidecar.process.terminate();
    b.answers(held).await;
}

#[tokio::test]
async fn a_new_pod_with_an_old_name_waits_for_the_old_one() {
    let mut scene = Scene::with_release_call(60);
    let ([key, _], old) = (scene.keys(), scene.join("a", &[]).await);
    let first_epoch = old.serves(&key).await;
    scene.playground.terminate(&old.pod, true);
    scene.reaches(&old).await;
    // The Service may still lead to it for a moment.
    assert_eq!(old.serves(&key).await, first_epoch);

    let (call, new) = (old.release_call(&[&key], true).await, scene.join("a", &[]).await);
    let held = new.ask(&key);
    new.holds(1).await;
    assert!(new.has_had_no_call().await);
    call.answer(200);
    assert!(new.answers(held).await > first_epoch);
}

#[tokio::test]
async fn a_sidecar_that_restarted_takes_the_whole_time_and_says_that_it_has_forgotten() {
    let mut scene = Scene::with_release_call(2);
    let ([stays, moves], mut a) = (scene.keys(), scene.join("a", &[]).await);
    let first_epoch = a.serves(&moves).await;
    let began = Instant::now();
    a.restart_sidecar(&scene).await;
    assert!(a.serves(&stays).await >= first_epoch);
    let b = scene.join("b", &[]).await;
    a.release_call(&[], false).await.answer(200);
    b.serves(&moves).await;
    assert!(began.elapsed() >= Duration::from_secs(2));
}

#[tokio::test]
async fn a_member_that_is_cut_off_serves_on_and_its_slots_wait_until_its_pod_is_gone() {
    let mut scene = Scene::new(json!({"releaseSeconds": 1}));
    let ([_, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let epoch = a.serves(&moves).await;
    a.pod.set_connected(false);
    let (began, b) = (Instant::now(), scene.join("b", &[]).await);
    let (held, mut writes) = (b.ask(&moves), None);
    while began.elapsed() < Duration::from_secs(2) {
        assert_eq!(a.serves(&moves).await, epoch);
        if scene.ring().handover.holders.contains_key("b") {
            assert_eq!(
                *writes.get_or_insert(scene.playground.lease_writes()),
                scene.playground.lease_writes()
            );
        }
    }
    assert!(writes.is_some() && b.has_had_no_call().await);
    scene.playground.terminate(&a.pod, false);
    scene.playground.remove(&a.pod);
    assert!(b.answers(held).await > epoch);
}

#[tokio::test]
async fn a_pod_whose_lease_was_deleted_finishes_its_requests_and_claims_the_new_one() {
    let mut scene = Scene::with_release_call(60);
    let ([key, _], a) = (scene.keys(), scene.join("a", &[]).await);
    let (open, at_app) = (a.ask(&key), a.call().await);
    let first_epoch = at_app.number("x-ring-epoch");
    scene.playground.delete_lease(&a.pod);
    a.is_releasing().await;
    let held = a.ask(&key);
    at_app.answer(200);
    assert_eq!(open.await.unwrap().owner(), "a");
    a.release_call(&[&key], true).await.answer(200);
    assert!(a.answers(held).await > first_epoch);
}
