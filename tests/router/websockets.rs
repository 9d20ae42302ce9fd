//! How the router closes a WebSocket.

use futures_util::{SinkExt, StreamExt};
use ringward_test_support::{Member, Port, Raw, Router, TestRing, soon};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use crate::{call, router};

type Socket = WebSocketStream<TcpStream>;

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: WebSocket\r\n";

fn echo() -> Member {
    Port::closed().serve_connections(async |socket| {
        let (sink, messages) = tokio_tungstenite::accept_async(socket).await.unwrap().split();
        let _ = messages.forward(sink).await;
    })
}

async fn connect(router: &Router, key: &str) -> (Socket, String) {
    let mut request = "ws://app.test/chat".into_client_request().unwrap();
    request.headers_mut().insert("x-ring-key", key.parse().unwrap());
    let opened = tokio_tungstenite::client_async(request, TcpStream::connect(router.address).await.unwrap());
    let (socket, response) = soon("the WebSocket", opened).await.unwrap();
    (socket, response.headers()["x-ring-owner"].to_str().unwrap().into())
}

async fn assert_echoes(socket: &mut Socket, message: Message) {
    socket.send(message.clone()).await.unwrap();
    assert!(soon("the echo", socket.next()).await.unwrap().unwrap() == message);
}

/// The next message must be a close frame, and the connection must then end with no error.
async fn assert_closes(socket: &mut Socket, code: CloseCode, reason: &str) {
    let message = soon("a close frame", socket.next()).await;
    let Some(Ok(Message::Close(Some(frame)))) = message else { panic!("{message:?}") };
    assert_eq!((frame.code, frame.reason.as_str()), (code, reason));
    let end = soon("the end", socket.next()).await;
    assert!(end.is_none(), "{end:?}");
}

/// A router, the port of its members, and the ring in which `k` has another owner.
async fn before_a_move(flags: &[&str]) -> (Router, Port, TestRing) {
    let port = Port::open();
    let ring = TestRing::of(&[port.address; 2]);
    let owned_by = |owner: &str| ring.with("pins", serde_json::json!({"k": owner}));
    (router(&owned_by("a"), flags).await, port, owned_by("b"))
}

async fn both_ends(router: &Router, port: &Port) -> (Socket, Socket) {
    let member = async { tokio_tungstenite::accept_async(port.accept().await.socket).await.unwrap() };
    let ((caller, _), member) = tokio::join!(connect(router, "k"), member);
    (caller, member)
}

async fn raw_ends(router: &Router, port: &Port) -> (Raw, Raw) {
    let mut caller = call(router, "GET", UPGRADE).await;
    let (mut member, _) = port.request().await;
    member.write(format!("HTTP/1.1 101 Switching Protocols\r\n{UPGRADE}\r\n")).await;
    caller.head().await;
    (caller, member)
}

#[tokio::test]
async fn a_websocket_is_closed_when_its_key_moves_and_others_go_on() {
    let member = echo();
    let after = TestRing::of(&[member.address; 2]);
    let router = router(&after.without("b"), &["--move-grace=100ms"]).await;
    let (moving_key, staying_key) = (after.key_of(&["b"]), after.key_of(&["a"]));
    let (mut moving, mut staying) =
        (connect(&router, &moving_key).await.0, connect(&router, &staying_key).await.0);
    assert_echoes(&mut moving, Message::binary(vec![7; 100_000])).await;

    router.publish(&after).await;
    assert_closes(&mut moving, CloseCode::Restart, "key-moved").await;
    assert_echoes(&mut staying, Message::text("still here")).await;
    assert_eq!(connect(&router, &moving_key).await.1, "b");
    assert_eq!(router.metric("streams_moved_total", &[("member", "a")]).await, 1.0);
}

#[tokio::test]
async fn one_that_failed_over_returns_to_the_owner() {
    let (down, standby) = (Port::closed(), echo());
    let ring = TestRing::of(&[down.address, standby.address]);
    let router = router(&ring, &["--move-grace=100ms"]).await;
    let (mut socket, member) = connect(&router, &ring.key_of(&["a"])).await;
    assert_eq!(member, "b");
    assert_echoes(&mut socket, Message::text("hello")).await;
    let _back = down.serve(ringward_test_support::whoami);
    assert_closes(&mut socket, CloseCode::Restart, "key-moved").await;
}

#[tokio::test]
async fn what_the_caller_sends_before_it_reads_the_close_reaches_the_member() {
    let (router, port, after) = before_a_move(&["--move-grace=0"]).await;
    let (mut caller, mut member) = both_ends(&router, &port).await;
    router.publish(&after).await;
    soon("the close frame", caller.get_ref().peek(&mut [0])).await.unwrap();
    member.send(Message::text("too late")).await.unwrap();
    caller.send(Message::text("last edit")).await.unwrap();
    let at_member = async {
        assert_eq!(member.next().await.unwrap().unwrap(), Message::text("last edit"));
        assert_closes(&mut member, CloseCode::Restart, "key-moved").await;
    };
    tokio::join!(assert_closes(&mut caller, CloseCode::Restart, "key-moved"), at_member);
}

#[tokio::test]
async fn the_member_is_told_even_if_the_caller_never_answers() {
    let (router, port, after) = before_a_move(&["--move-grace=0"]).await;
    let (_caller, mut member) = both_ends(&router, &port).await;
    router.publish(&after).await;
    assert_closes(&mut member, CloseCode::Away, "key-moved").await;
}

#[tokio::test]
async fn the_close_waits_for_the_end_of_a_message_and_is_left_out_if_none_comes() {
    let (router, port, after) = before_a_move(&["--move-grace=0"]).await;
    let (mut fragmented, mut stuck) = (raw_ends(&router, &port).await, raw_ends(&router, &port).await);
    for (caller, member) in [&mut fragmented, &mut stuck] {
        member.write(b"\x01\x03one").await;
        caller.until("one").await;
    }
    router.publish(&after).await;
    router.reaches("streams_moved_total", &[], 2.0).await;
    fragmented.1.write(b"\x89\x00\x80\x03two\x81\x04next").await;
    let close = "\u{88}\x0b\x03\u{f4}key-moved";
    assert_eq!(fragmented.0.rest().await.unwrap(), format!("\u{89}\x00\u{80}\x03two{close}"));
    assert_eq!(stuck.0.rest().await.unwrap(), "");
}

#[tokio::test]
async fn a_close_of_the_members_own_is_not_followed_by_another() {
    let (router, port, after) = before_a_move(&["--move-grace=0"]).await;
    let (mut caller, mut member) = raw_ends(&router, &port).await;
    member.write(b"\x88\x05\x03\xe8bye").await;
    caller.until("bye").await;
    router.publish(&after).await;
    assert_eq!(caller.rest().await.unwrap(), "");
}

#[tokio::test]
async fn silence_and_a_drain_close_it_in_the_same_way() {
    let member = echo();
    let ring = TestRing::of(&[member.address]);
    let impatient = router(&ring, &["--stream-idle-timeout=100ms"]).await;
    assert_closes(&mut connect(&impatient, "k").await.0, CloseCode::Restart, "upstream-timeout").await;

    let stopping = router(&ring, &["--drain-timeout=4s", "--move-grace=0"]).await;
    let (mut socket, _) = connect(&stopping, "k").await;
    stopping.process.terminate();
    assert_closes(&mut socket, CloseCode::Restart, "stopping").await;
}
