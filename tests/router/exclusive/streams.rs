//! Upgraded connections and bodies with no length, whose app may be at work while it is silent.

use std::time::{Duration, Instant};

use http::Response;
use ringward_test_support::{Answer, Client, Port, Raw, streamed_body};
use serde_json::json;

use super::scene::{Pod, Scene};
use crate::get;

/// A member `a` with an upgraded connection for `key`: the pod, the caller's end and the app's.
async fn upgraded(scene: &mut Scene, key: &str, protocol: &str) -> (Pod, Raw, Raw) {
    let (port, upgrade) = (Port::open(), format!("connection: upgrade\r\nupgrade: {protocol}\r\n\r\n"));
    let a = scene.join_with_app("a", port.address, &[]).await;
    let head = format!("GET / HTTP/1.1\r\nhost: x\r\nx-ring-key: {key}\r\n{upgrade}");
    let mut caller = Raw::send_to(a.sidecar.address, head).await;
    let (mut app, _) = port.request().await;
    app.write(format!("HTTP/1.1 101 Switching Protocols\r\n{upgrade}")).await;
    caller.head().await;
    (a, caller, app)
}

/// The app may be busy with a message.
async fn an_app_that_does_not_close_gets_the_whole_time(protocol: &str, seconds: u64) {
    let mut scene = Scene::new(json!({"releaseSeconds": seconds}));
    let [_, moves] = scene.keys();
    let (_a, mut caller, _app) = upgraded(&mut scene, &moves, protocol).await;
    let (began, b) = (Instant::now(), scene.join("b", &[]).await);
    let held = b.ask(&moves);
    if protocol == "websocket" {
        caller.until("key-moved").await;
        drop(caller);
    }
    b.answers(held).await;
    assert!(began.elapsed() >= Duration::from_secs(seconds));
}

#[tokio::test]
async fn an_app_that_does_not_answer_the_close_of_a_websocket_gets_the_whole_time() {
    an_app_that_does_not_close_gets_the_whole_time("websocket", 7).await;
}

#[tokio::test]
async fn an_app_that_keeps_another_upgraded_connection_open_gets_the_whole_time() {
    an_app_that_does_not_close_gets_the_whole_time("other", 3).await;
}

#[tokio::test]
async fn a_slot_moves_as_soon_as_the_app_has_closed_its_side() {
    for protocol in ["websocket", "other"] {
        let mut scene = Scene::new(json!({"releaseSeconds": 300}));
        let [_, moves] = scene.keys();
        let (_a, mut caller, mut app) = upgraded(&mut scene, &moves, protocol).await;
        let b = scene.join("b", &[]).await;
        if protocol == "websocket" {
            caller.until("key-moved").await;
            drop(caller);
            app.write([0x88, 0]).await;
        } else {
            app.rest().await.unwrap();
            drop(app);
        }
        b.serves(&moves).await;
    }
}

#[tokio::test]
async fn a_response_with_no_length_may_be_silent_and_still_finish() {
    let mut scene = Scene::with_release_call(60);
    let ([stays, moves], a) = (scene.keys(), scene.join("a", &["--move-grace=0"]).await);
    let (mut client, (mut page, content)) = (Client::http1(a.sidecar.address).await, streamed_body());
    let (response, ()) = tokio::join!(client.begin(get(&moves)), async {
        assert!(a.call().await.answer.send(Response::new(content)).is_ok());
    });
    let b = scene.join("b", &[]).await;
    a.is_releasing().await;
    a.serves(&stays).await;
    page.send_data("whole".into()).await.unwrap();
    drop(page);
    assert_eq!(Answer::read(response.unwrap()).await.unwrap().text, "whole");
    a.release_call(&[&moves], true).await.answer(200);
    b.serves(&moves).await;
}
