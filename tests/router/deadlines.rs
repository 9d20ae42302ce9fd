//! A caller's own deadline in the place of `--response-timeout`.

use http::Request;
use ringward_test_support::{Answer, TestBody, body, soon, streamed_body};

use crate::scene::{Scene, Waiting, rpc};
use crate::{assert_has, get, keyed};

fn with(name: &str, value: &str) -> Request<TestBody> {
    keyed("POST", "k").header(name, value).body(body("")).unwrap()
}

fn grpc_within(timeout: &str) -> Request<TestBody> {
    rpc("application/grpc").header("grpc-timeout", timeout).body(body("")).unwrap()
}

async fn unanswered(waiting: Waiting) -> Answer {
    Answer::read(soon("the timeout", waiting.response).await.unwrap().unwrap()).await.unwrap()
}

#[tokio::test]
async fn a_long_deadline_outlasts_the_response_timeout_and_a_garbled_one_does_not() {
    for http2 in [false, true] {
        let mut scene = Scene::new(http2, &["--response-timeout=200ms"]).await;
        let mut patient = vec![scene.ask(grpc_within("1H")).await];
        for (name, value) in [
            ("Connect-Timeout-Ms", "600000"),
            ("X-Stainless-Timeout", "600"),
            ("X-Stainless-Read-Timeout", "600.0"),
            ("Prefer", "respond-async, wait=600"),
        ] {
            patient.push(scene.ask(with(name, value)).await);
        }
        for request in [get("k"), with("grpc-timeout", "1h")] {
            let answer = unanswered(scene.ask(request).await).await;
            assert_has(&answer.text, &["within --response-timeout (200ms)"]);
        }
        for waiting in patient {
            waiting.begin(&[]).await.pass("in time").await;
        }
    }
}

#[tokio::test]
async fn a_short_deadline_is_named_and_ejects_nobody() {
    let mut scene = Scene::new(true, &["--eject-after=1"]).await;
    let answer = unanswered(scene.ask(grpc_within("300m")).await).await;
    assert_eq!(answer.header("grpc-status"), "4");
    assert_has(answer.header("grpc-message"), &["within the caller's grpc-timeout (300ms)"]);
    let answer = unanswered(scene.ask(with("connect-timeout-ms", "300")).await).await;
    assert_eq!(answer.error(), (504, "upstream-timeout"));
    assert_has(&answer.text, &["within the caller's Connect-Timeout-Ms (300ms)"]);
    assert_eq!(scene.router.metric("ejections_total", &[]).await, 0.0);
}

#[tokio::test]
async fn a_member_that_hangs_up_on_a_call_past_its_deadline_is_not_at_fault() {
    let mut scene = Scene::new(true, &["--eject-after=1"]).await;
    let call = scene.ask(grpc_within("400m")).await.begin(&[("content-type", "application/grpc")]).await;
    // A later call with the same deadline shows that it has passed.
    unanswered(scene.ask(grpc_within("400m")).await).await;
    assert_eq!(call.break_off().await.unwrap().1["grpc-status"], "4");
    assert_eq!(scene.router.metric("ejections_total", &[]).await, 0.0);
}

#[tokio::test]
async fn a_member_that_lets_a_long_deadline_pass_is_ejected() {
    let mut scene = Scene::new(false, &["--eject-after=1", "--response-timeout=100ms"]).await;
    let answer = unanswered(scene.ask(with("connect-timeout-ms", "300")).await).await;
    assert_eq!(answer.error(), (504, "upstream-timeout"));
    assert_eq!(scene.router.metric("ejections_total", &[]).await, 1.0);
}

#[tokio::test]
async fn a_caller_that_spends_its_deadline_on_sending_ejects_nobody() {
    let mut scene = Scene::new(true, &["--eject-after=1", "--response-timeout=1s"]).await;
    let (mut upload, content) = streamed_body();
    let slow =
        scene.ask(rpc("application/grpc").header("grpc-timeout", "1200m").body(content).unwrap()).await;
    unanswered(scene.ask(grpc_within("400m")).await).await;
    upload.send_data("last".into()).await.unwrap();
    drop(upload);
    assert_eq!(unanswered(slow).await.header("grpc-status"), "4");
    assert_eq!(scene.router.metric("ejections_total", &[]).await, 0.0);
}

#[tokio::test]
async fn an_event_stream_that_breaks_off_after_the_callers_deadline_is_cut() {
    let (router, port) = crate::router_and_port(&[]).await;
    let mut caller = crate::call(&router, "GET", "grpc-timeout: 2S\r\n").await;
    let (mut member, _) = port.request().await;
    member
        .write(
            crate::CHUNKED.replace("OK\r\n", "OK\r\ncontent-type: text/event-stream\r\n")
                + "9\r\ndata: x\n\n\r\n",
        )
        .await;
    caller.until("data: x\n\n\r\n").await;
    let later = crate::call(&router, "GET", "grpc-timeout: 2S\r\n").await.head().await;
    assert!(later.contains("504"), "a later deadline has passed too");
    drop(member);
    assert_eq!(caller.rest().await.unwrap_or_default(), "");
}
