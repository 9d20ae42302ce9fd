//! What a change of owner does to each kind of open response, for callers in both versions of HTTP.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::join_all;
use http::HeaderMap;
use ringward_test_support::{Answer, body, soon, streamed_body};
use serde_json::{Value, json};

use crate::scene::{EVENTS, Open, Scene, envelope, rpc};
use crate::{assert_has, get, keyed};

const GRPC: &str = "application/grpc";
const WEB: &str = "application/grpc-web+proto";
const WEB_TEXT: &str = "application/grpc-web-text";
const CONNECT: &str = "application/connect+json";
const RPCS: [&str; 4] = [GRPC, WEB, WEB_TEXT, CONNECT];

const AT_ONCE: &str = "--move-grace=0";

async fn in_both_versions(flags: &[&str], test: impl AsyncFn(Scene)) {
    join_all([false, true].map(async |http2| test(Scene::new(http2, flags).await).await)).await;
}

async fn for_each_rpc(flags: &[&str], test: impl AsyncFn(Scene, &'static str)) {
    join_all(RPCS.map(async |kind| in_both_versions(flags, async |scene| test(scene, kind).await).await))
        .await;
}

fn framed(kind: &str, flags: u8, payload: &str) -> Vec<u8> {
    let bytes = envelope(flags, payload);
    if kind == WEB_TEXT { BASE64_STANDARD.encode(bytes).into() } else { bytes }
}

/// `end` must be nothing but the status UNAVAILABLE, with the router's `code`.
fn assert_unavailable(kind: &str, end: &[u8], trailers: &HeaderMap, code: &str) {
    if kind == GRPC {
        assert_eq!((end, trailers["grpc-status"].as_bytes()), (&[][..], &b"14"[..]));
        return assert_eq!(trailers["x-ring-error"], code);
    }
    let end = if kind == WEB_TEXT { BASE64_STANDARD.decode(end).unwrap() } else { end.into() };
    let status = str::from_utf8(&end[5..]).unwrap();
    assert_eq!(end, envelope(if kind == CONNECT { 0x02 } else { 0x80 }, status));
    if kind == CONNECT {
        let status: Value = serde_json::from_str(status).unwrap();
        assert_eq!(status["error"]["code"], "unavailable");
        assert_eq!(status["metadata"], json!({"x-ring-error": [code]}));
    } else {
        assert_has(status, &["grpc-status: 14\r\n", &format!("grpc-message: {code}: ")]);
    }
}

/// Sends `piece` again and again until the router hangs up.
async fn keep_sending(stream: &mut Open, piece: &'static str) {
    while stream.member.send_data(piece.into()).await.is_ok() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[tokio::test]
async fn an_event_stream_ends_cleanly_after_a_whole_event() {
    in_both_versions(&[AT_ONCE], async |mut scene| {
        let mut streams = Vec::new();
        for line_end in ["\n", "\r\n", "\r"] {
            let mut stream = scene.open("GET", "Text/Event-Stream ; charset=utf-8").await;
            stream.pass("data: 1$$data: 2$".replace('$', line_end)).await;
            streams.push((stream, line_end));
        }
        scene.move_key().await;
        for (mut stream, line_end) in streams {
            stream.send("data: 3$$data: 4".replace('$', line_end)).await;
            let last_line = if line_end == "\n" { "\n" } else { "\r\n" };
            assert_eq!(stream.rest().await.unwrap().0, format!("data: 3{line_end}{last_line}").as_bytes());
        }
        assert_eq!(scene.router.metric("streams_moved_total", &[]).await, 4.0);
    })
    .await;
}

#[tokio::test]
async fn a_stream_with_no_boundary_in_sight_is_cut() {
    in_both_versions(&[AT_ONCE], async |mut scene| {
        let compressed = [("content-type", EVENTS), ("content-encoding", "gzip")];
        let mut streams =
            vec![scene.ask(get("k")).await.begin(&compressed).await, scene.open("GET", EVENTS).await];
        streams[0].pass("not an event\n\n").await;
        streams[1].pass("data: half").await;
        for (kind, whole) in RPCS.into_iter().flat_map(|kind| [(kind, 0), (kind, 2)]) {
            let (mut stream, message) = (scene.open("POST", kind).await, framed(kind, 0, "message"));
            stream.pass([&message.repeat(whole), &message[..8]].concat()).await;
            streams.push(stream);
        }
        scene.move_key().await;
        for (index, stream) in streams.into_iter().enumerate() {
            assert!(stream.rest().await.is_err(), "stream {index} looks complete");
        }
    })
    .await;
}

#[tokio::test]
async fn an_rpc_stream_ends_unavailable_between_messages() {
    for_each_rpc(&[AT_ONCE], async |mut scene, kind| {
        let message = framed(kind, 0, "message");
        let quiet = scene.open("POST", &format!("{}; v=1", kind.to_uppercase())).await;
        let mut busy = scene.open("POST", kind).await;
        busy.pass([&message, &message[..3]].concat()).await;
        scene.move_key().await;
        busy.send([&message[3..], &message[..9]].concat()).await;
        let (rest, trailers) = busy.rest().await.unwrap();
        assert_unavailable(kind, rest.strip_prefix(&message[3..]).unwrap(), &trailers, "key-moved");
        let (rest, trailers) = quiet.rest().await.unwrap();
        assert_unavailable(kind, &rest, &trailers, "key-moved");
    })
    .await;
}

#[tokio::test]
async fn a_unary_answer_on_its_way_keeps_its_own_status() {
    for_each_rpc(&[AT_ONCE], async |mut scene, kind| {
        let (mut call, message) = (scene.open("POST", kind).await, framed(kind, 0, "message"));
        call.pass(&message[..8]).await;
        scene.move_key().await;
        call.pass(&message[8..]).await;
        let status = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
        match kind {
            GRPC => call.member.send_trailers(status.clone()).await.unwrap(),
            CONNECT => call.pass(framed(kind, 0x02, "{}")).await,
            _ => call.pass(framed(kind, 0x80, "grpc-status: 0\r\n")).await,
        }
        let (rest, trailers) = call.finish().await.unwrap();
        assert_eq!(rest, b"");
        assert_eq!(trailers, if kind == GRPC { status } else { HeaderMap::new() });
        assert_eq!(scene.router.metric("streams_moved_total", &[]).await, 1.0, "only the witness");
    })
    .await;
}

#[tokio::test]
async fn an_rpc_stream_whose_member_breaks_off_ends_unavailable() {
    for_each_rpc(&[], async |mut scene, kind| {
        let mut stream = scene.open("POST", kind).await;
        stream.pass(framed(kind, 0, "message")).await;
        let (rest, trailers) = stream.break_off().await.unwrap();
        assert_unavailable(kind, &rest, &trailers, "upstream-failed");
    })
    .await;
}

#[tokio::test]
async fn a_call_that_is_still_sending_ends_soon_and_one_that_has_been_sent_is_answered() {
    for_each_rpc(&[AT_ONCE], async |mut scene, kind| {
        let (_upload, content) = streamed_body();
        let sending = scene.ask(rpc(kind).body(content).unwrap()).await;
        let sent = scene.ask(rpc(kind).body(body(envelope(0, ""))).unwrap()).await;
        scene.move_key().await;
        assert_eq!(
            soon("the end", sending.response).await.unwrap().unwrap().headers()["x-ring-error"],
            "key-moved"
        );
        let mut answer = sent.begin(&[("content-type", kind)]).await;
        answer.pass(framed(kind, 0, "message")).await;
        assert_eq!(answer.finish().await.unwrap(), Default::default());
    })
    .await;
}

#[tokio::test]
async fn a_call_with_no_response_ends_at_the_limit() {
    for_each_rpc(&["--move-limit=100ms", AT_ONCE], async |mut scene, kind| {
        let call = scene.ask(rpc(kind).body(body(envelope(0, ""))).unwrap()).await;
        scene.move_key().await;
        let answer = Answer::read(soon("the end", call.response).await.unwrap().unwrap()).await.unwrap();
        assert_eq!(answer.error(), (200, "key-moved"));
    })
    .await;
}

#[tokio::test]
async fn what_cannot_be_resumed_outlasts_the_grace() {
    in_both_versions(&[AT_ONCE], async |mut scene| {
        let mut answer = scene.open("POST", EVENTS).await;
        answer.pass("data: 1\n\n").await;
        scene.move_key().await;
        answer.pass("data: [DONE]\n\n").await;
        assert_eq!(answer.finish().await.unwrap(), Default::default());
    })
    .await;
}

#[tokio::test]
async fn the_limit_cuts_events_that_answer_a_post_and_spares_everything_else() {
    in_both_versions(&["--move-limit=100ms", AT_ONCE], async |mut scene| {
        let mut answer = scene.open("POST", EVENTS).await;
        answer.pass("data: 1\n\n").await;
        let unanswered = scene.ask(get("k")).await;
        let unary = scene
            .ask(rpc("application/proto").header("connect-protocol-version", 1).body(body("")).unwrap())
            .await;
        let mut others = vec![
            scene.open("POST", "application/x-ndjson").await,
            scene.ask(get("k")).await.begin(&[("content-disposition", "attachment")]).await,
            scene.ask(get("k")).await.begin(&[("content-type", EVENTS), ("content-length", "4")]).await,
            scene
                .ask(rpc(WEB).body(body("")).unwrap())
                .await
                .begin(&[("content-type", WEB), ("content-length", "4")])
                .await,
        ];
        scene.move_key().await;
        assert!(answer.rest().await.is_err());
        for waiting in [unanswered, unary] {
            others.push(waiting.begin(&[("content-length", "4")]).await);
        }
        for mut other in others {
            other.pass("rest").await;
            assert_eq!(other.finish().await.unwrap(), Default::default());
        }
    })
    .await;
}

#[tokio::test]
async fn a_download_goes_on_while_it_flows_and_a_watch_is_cut_when_it_falls_silent() {
    in_both_versions(&["--move-grace=2s"], async |mut scene| {
        let (mut download, watch) =
            (scene.open("GET", "text/csv").await, scene.open("GET", "application/json").await);
        let mut cut = std::pin::pin!(async {
            scene.move_key().await;
            watch.rest().await
        });
        let outcome = loop {
            download.pass("row\n").await;
            if let Ok(outcome) = tokio::time::timeout(Duration::from_millis(20), &mut cut).await {
                break outcome;
            }
        };
        assert!(outcome.is_err());
        download.pass("last row\n").await;
        assert_eq!(download.finish().await.unwrap(), Default::default());
    })
    .await;
}

#[tokio::test]
async fn a_response_to_a_get_that_never_pauses_is_cut_at_the_limit() {
    in_both_versions(&["--move-grace=1h", "--move-limit=100ms"], async |mut scene| {
        let mut feed = scene.open("GET", "application/json").await;
        scene.publish_move().await;
        soon("the cut", keep_sending(&mut feed, "{}\n")).await;
        assert!(feed.rest().await.is_err());
    })
    .await;
}

#[tokio::test]
async fn a_key_that_comes_back_keeps_its_stream() {
    let mut scene = Scene::new(false, &["--move-limit=3s", AT_ONCE]).await;
    let mut answer = scene.open("POST", EVENTS).await;
    scene.move_key().await;
    scene.move_key_back().await;
    // A later call that runs into a deadline shows that the limit has passed.
    let later =
        scene.ask(keyed("POST", "k").header("connect-timeout-ms", 3100).body(body("")).unwrap()).await;
    assert_eq!(soon("the timeout", later.response).await.unwrap().unwrap().status(), 504);
    answer.pass("data: still here\n\n").await;
}

#[tokio::test]
async fn streams_end_in_the_same_way_before_a_drain_is_over() {
    for_each_rpc(&["--drain-timeout=4s", AT_ONCE], async |mut scene, kind| {
        let (call, events) = (scene.open("POST", kind).await, scene.open("GET", EVENTS).await);
        scene.router.process.terminate();
        let (rest, trailers) = call.rest().await.unwrap();
        assert_unavailable(kind, &rest, &trailers, "stopping");
        assert_eq!(events.rest().await.unwrap(), Default::default());
    })
    .await;
}
