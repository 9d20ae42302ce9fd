//! A slot's way from one pod to another.

use std::time::{Duration, Instant};

use http::Response;
use ringward_test_support::{Answer, Client, Raw, soon, streamed_body};
use serde_json::{Value, json};

use super::scene::{Scene, document};
use crate::{get, post, request};

#[tokio::test]
async fn a_moved_key_waits_for_its_requests_and_the_release_call_and_no_other_key_does() {
    let mut scene = Scene::with_release_call(60);
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let first_epoch = a.serves(&stays).await;
    let (slow, at_app) = (a.ask(&moves), a.call().await);

    let b = scene.join("b", &[]).await;
    a.is_releasing().await;
    scene.reaches(&a).await;
    let (direct, through_a) = (b.ask(&moves), a.ask(&moves));
    b.holds(2).await;
    assert_eq!(a.serves(&stays).await, first_epoch);

    at_app.answer(200);
    assert_eq!(slow.await.unwrap().owner(), "a");
    a.release_call(&[&moves], true).await.answer(500);
    let repeated = a.release_call(&[&moves], true).await;
    assert!(scene.is_moving() && b.has_had_no_call().await);
    repeated.answer(204);

    for _ in 0..2 {
        let call = b.call().await;
        assert!(call.number("x-ring-epoch") > first_epoch);
        call.answer(200);
    }
    assert_eq!((direct.await.unwrap().owner(), through_a.await.unwrap().owner()), ("b", "b"));
    assert_eq!(a.serves(&stays).await, first_epoch);
    assert_eq!(b.sidecar.metric("handover_pause_seconds_count", &[("ring", "app")]).await, 2.0);
    for (name, labels) in [
        ("release_seconds_count", [("ring", "app")]),
        ("release_calls_total", [("result", "ok")]),
        ("release_calls_total", [("result", "failed")]),
    ] {
        assert_eq!(a.sidecar.metric(name, &labels).await, 1.0, "{name} {labels:?}");
    }
    assert_eq!(a.sidecar.metric("releasing_seconds", &[]).await, 0.0);
}

#[tokio::test]
async fn a_request_whose_caller_has_gone_counts_until_the_app_answers() {
    let mut scene = Scene::with_release_call(60);
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let caller =
        Raw::send_to(a.sidecar.address, format!("GET / HTTP/1.1\r\nhost: x\r\nx-ring-key: {moves}\r\n\r\n"))
            .await;
    let at_app = a.call().await;
    caller.socket.set_zero_linger().unwrap();
    drop(caller);
    a.sidecar.reaches("requests_in_flight", &[], 0.0).await;

    let b = scene.join("b", &[]).await;
    a.is_releasing().await;
    a.serves(&stays).await;
    at_app.answer(200);
    a.release_call(&[&moves], true).await.answer(200);
    b.serves(&moves).await;
}

#[tokio::test]
async fn a_request_is_cut_at_half_the_time_and_its_slot_waits_for_the_other_half() {
    let mut scene = Scene::with_release_call(2);
    let ([_, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let (slow, at_app) = (a.ask(&moves), a.call().await);
    let (began, b) = (Instant::now(), scene.join("b", &[]).await);
    at_app.gets_cut().await;
    assert!(began.elapsed() >= Duration::from_secs(1));
    assert_eq!(slow.await.unwrap().error(), (504, "request-cut"));
    a.release_call(&[&moves], true).await.answer(200);
    b.serves(&moves).await;
    assert!(began.elapsed() >= Duration::from_secs(2));
    assert_eq!(a.sidecar.metric("cut_requests_total", &[]).await, 1.0);
}

#[tokio::test]
async fn a_call_that_has_sent_only_its_headers_may_still_be_at_work_when_it_is_ended() {
    let mut scene = Scene::new(json!({"releaseSeconds": 4}));
    let ([_, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let (mut client, (_messages, content)) = (Client::http2(a.sidecar.address).await, streamed_body());
    let grpc = [("x-ring-key", &*moves), ("content-type", "application/grpc"), ("te", "trailers")];
    let (response, ()) = tokio::join!(client.begin(request("POST", "/", &grpc)), async {
        let response = Response::builder().header("content-type", "application/grpc").body(content);
        assert!(a.call().await.answer.send(response.unwrap()).is_ok());
    });
    let (began, b) = (Instant::now(), scene.join("b", &[]).await);
    assert_eq!(Answer::read(response.unwrap()).await.unwrap().trailers["x-ring-error"], "key-moved");
    b.serves(&moves).await;
    assert!(began.elapsed() >= Duration::from_secs(4));
}

#[tokio::test]
async fn a_request_that_broke_off_on_a_kept_connection_may_still_be_at_work() {
    let mut scene = Scene::new(json!({"releaseSeconds": 3}));
    let ([_, moves], mut a) = (scene.keys(), scene.join("a", &[]).await);
    a.serves(&moves).await;
    let app = a.app.take();
    let (answer, began) = tokio::join!(a.sidecar.send(post(&moves, "data")), async {
        let _at_app = a.call().await;
        drop(app);
        Instant::now()
    });
    assert_eq!(answer.error(), (502, "upstream-failed"));
    scene.join("b", &[]).await.serves(&moves).await;
    assert!(began.elapsed() >= Duration::from_secs(3));
}

#[tokio::test]
async fn a_release_call_that_hangs_is_given_up_when_the_time_is_over() {
    let mut scene = Scene::with_release_call(1);
    let ([_, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    a.serves(&moves).await;
    let (began, b) = (Instant::now(), scene.join("b", &[]).await);
    a.release_call(&[&moves], true).await.gets_cut().await;
    b.serves(&moves).await;
    assert!(began.elapsed() >= Duration::from_secs(1));
}

#[tokio::test]
async fn a_stream_of_a_moved_key_ends_in_its_own_way_with_no_grace() {
    let mut scene = Scene::new(json!({"releaseSeconds": 300}));
    let ([_, moves], a) = (scene.keys(), scene.join("a", &["--move-grace=10m"]).await);
    let (mut client, (mut events, content)) = (Client::http1(a.sidecar.address).await, streamed_body());
    let (response, ()) = tokio::join!(client.begin(get(&moves)), async {
        let response = Response::builder().header("content-type", "text/event-stream").body(content);
        assert!(a.call().await.answer.send(response.unwrap()).is_ok());
        events.send_data("data: 1\n\n".into()).await.unwrap();
    });
    let b = scene.join("b", &[]).await;
    assert_eq!(Answer::read(response.unwrap()).await.unwrap().text, "data: 1\n\n");
    b.serves(&moves).await;
    assert_eq!(a.sidecar.metric("streams_moved_total", &[]).await, 1.0);
}

#[tokio::test]
async fn past_their_bounds_requests_are_refused_and_keys_are_forgotten() {
    let mut scene = Scene::with_release_call(60);
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &["--max-remembered-keys=60"]).await);
    a.serves(&stays).await;
    a.serves(&moves).await;
    let b = scene.join("b", &["--max-waiting=1", "--wait-timeout=2s"]).await;
    let call = a.release_call(&[], false).await;
    let held = b.ask(&moves);
    b.holds(1).await;
    assert_eq!(b.ask(&moves).await.unwrap().error(), (503, "overloaded"));
    let late = held.await.unwrap();
    assert_eq!(late.error(), (503, "owner-unavailable"));
    assert!(late.text.contains("the pod a has not released it"), "{}", late.text);
    call.answer(200);
    b.serves(&moves).await;
}

#[tokio::test]
async fn a_moving_key_is_held_under_reject_too() {
    let mut scene = Scene::with_release_call(60);
    scene
        .playground
        .edit(|ring| ring.document.settings.on_unavailable = Some(ringward_ring::OnUnavailable::Reject));
    let ([_, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    a.serves(&moves).await;
    let b = scene.join("b", &[]).await;
    let held = b.ask(&moves);
    b.holds(1).await;
    a.release_call(&[&moves], true).await.answer(200);
    b.answers(held).await;
}

#[tokio::test]
async fn with_another_table_every_key_is_released_first() {
    let mut scene = Scene::with_release_call(60);
    let (mut keys, a) = (scene.keys(), scene.join("a", &[]).await);
    keys.sort();
    let (first_epoch, _) = (a.serves(&keys[0]).await, a.serves(&keys[1]).await);
    scene.playground.edit(|ring| ring.document.settings.table_size = Some(128));
    let call = a.release_call(&[&keys[0], &keys[1]], true).await;
    let held = a.ask(&keys[0]);
    a.holds(1).await;
    call.answer(200);
    assert!(a.answers(held).await > first_epoch);
}

#[tokio::test]
async fn turning_it_on_waits_for_older_requests_and_turning_it_off_ends_the_epochs() {
    let mut scene = Scene::new(Value::Null);
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &[]).await);
    let (older, at_app) = (a.ask(&moves), a.call().await);
    assert!(!at_app.headers.contains_key("x-ring-epoch"));

    let exclusive = document(json!({"releasePath": "/ring/release", "releaseSeconds": 60})).exclusive;
    scene.playground.edit(|ring| ring.exclusive = exclusive);
    scene.reaches(&a).await;
    let held = a.ask(&stays);
    a.holds(1).await;
    at_app.answer(200);
    assert_eq!(older.await.unwrap().owner(), "a");
    a.answers(held).await;

    // The app has had a key that the sidecar did not note.
    let b = scene.join("b", &[]).await;
    let _unanswered = a.release_call(&[], false).await;
    let held = b.ask(&moves);
    b.holds(1).await;
    scene.playground.edit(|ring| ring.exclusive = None);
    let call = b.call().await;
    assert!(!call.headers.contains_key("x-ring-epoch"));
    call.answer(200);
    assert_eq!(soon("the answer", held).await.unwrap().owner(), "b");
}
