//! Each kind of client reaches the key's owner through the Service.

use std::collections::HashSet;
use std::net::SocketAddr;

use futures_util::{SinkExt, StreamExt, stream};
use http::Request;
use ringward_test_support::{Client, body, soon};
use serde_json::json;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tonic::transport::Channel;
use tonic_prost::ProstCodec;

use super::{echo_members, get, keys, members, settled};
use crate::harness::{Namespace, eventually};
use crate::scene::{install, owner};

#[tokio::test]
async fn http_grpc_and_websockets_reach_the_owner_and_follow_a_move() {
    let namespace = Namespace::new("member-clients").await;
    install(&namespace).await;
    let mut members = echo_members(&namespace).start().await;
    let (ring, service) = settled(&members).await;

    let mut sockets = Vec::new();
    for key in keys() {
        let owner = owner(&ring, &key);
        let answer = get(service, "/", &[("x-ring-key", &key)]).await;
        assert_eq!((answer.owner(), answer.text.as_str()), (owner, owner));
        assert_eq!(answer.header("seen-x-ring-route"), "", "{answer:?}");
        assert!(answer.header("seen-x-forwarded-for").starts_with("10.2"), "{answer:?}");

        assert_eq!(call(service, &key).await, [format!("{owner}: one"), format!("{owner}: two")]);

        let mut socket = open(service, &key).await;
        assert_eq!(say(&mut socket).await, format!("{owner}: hello"));
        sockets.push((key, socket));
    }

    members.scale(4).await;
    let (grown, _) = settled(&members).await;
    assert!(keys().any(|key| owner(&grown, &key) == "cache-3"));
    for (key, mut socket) in sockets {
        if owner(&grown, &key) != owner(&ring, &key) {
            let message = soon("a close frame", socket.next()).await;
            let Some(Ok(Message::Close(Some(frame)))) = message else { panic!("{message:?}") };
            assert_eq!(frame.code, CloseCode::Restart);
            socket = open(service, &key).await;
        }
        assert_eq!(say(&mut socket).await, format!("{}: hello", owner(&grown, &key)));
    }
}

/// The replies to a gRPC stream of two messages, which must end with the status OK.
async fn call(service: SocketAddr, key: &str) -> Vec<String> {
    let channel = Channel::from_shared(format!("http://{service}")).unwrap().connect().await.unwrap();
    let mut client = tonic::client::Grpc::new(channel);
    client.ready().await.unwrap();
    let mut request = tonic::Request::new(stream::iter(["one", "two"].map(String::from)));
    request.metadata_mut().insert("x-ring-key", key.parse().unwrap());
    let (path, codec) = ("/test.Echo/Say".parse().unwrap(), ProstCodec::<String, String>::default());
    let replies = soon("the call", client.streaming(request, path, codec)).await.unwrap().into_inner();
    soon("the replies", replies.map(Result::unwrap).collect()).await
}

pub async fn open(service: SocketAddr, key: &str) -> WebSocketStream<TcpStream> {
    let mut request = format!("ws://{service}/socket").into_client_request().unwrap();
    request.headers_mut().insert("x-ring-key", key.parse().unwrap());
    let opened = tokio_tungstenite::client_async(request, TcpStream::connect(service).await.unwrap());
    soon("the WebSocket", opened).await.unwrap().0
}

async fn say(socket: &mut WebSocketStream<TcpStream>) -> String {
    socket.send(Message::text("hello")).await.unwrap();
    soon("the reply", socket.next()).await.unwrap().unwrap().to_string()
}

#[tokio::test]
async fn both_kinds_of_session_stay_with_their_member_whichever_pod_gets_the_request() {
    let namespace = Namespace::new("member-sessions").await;
    install(&namespace).await;
    let routing = json!({"sessions": {"cookie": "ringward"}});
    let members = echo_members(&namespace).with_setting("routing", routing).start().await;
    let (ring, service) = settled(&members).await;
    let sidecars: Vec<SocketAddr> = ring.members().iter().map(|it| it.address.parse().unwrap()).collect();
    let every_way = || sidecars.iter().copied().chain([service]);

    let mut homes = HashSet::new();
    for _ in 0..20 {
        let first = get(service, "/", &[]).await;
        assert_eq!(first.headers.get_all("set-cookie").iter().count(), 1, "{first:?}");
        let (cookie, _attributes) = first.header("set-cookie").split_once(';').unwrap();
        for address in every_way() {
            let later = get(address, "/", &[("cookie", cookie)]).await;
            assert_eq!((&later.text, later.header("set-cookie")), (&first.text, ""));
        }
        homes.insert(first.text);
    }
    assert!(homes.len() > 1, "sessions spread out");

    let sessions = json!({"cookie": null, "header": "Mcp-Session-Id"});
    namespace.change_ring("cache", json!({"routing": {"sessions": sessions}})).await;
    for sidecar in &sidecars {
        let sets_none = async || get(*sidecar, "/", &[]).await.header("set-cookie").is_empty().then_some(());
        eventually("the sidecar to set no cookie", sets_none).await;
    }
    for _ in 0..20 {
        let first = get(service, "/open", &[]).await;
        let own_id = format!("id-of-{}", first.text);
        assert_eq!(first.header("mcp-session-id"), format!("rw~{}~{own_id}", first.text));
        for address in every_way() {
            let later = get(address, "/", &[("mcp-session-id", first.header("mcp-session-id"))]).await;
            assert_eq!((&later.text, later.header("seen-mcp-session-id")), (&first.text, own_id.as_str()));
        }
    }
}

#[tokio::test]
async fn the_sample_app_fetches_moved_values_from_their_previous_owners() {
    let namespace = Namespace::new("member-handoff").await;
    install(&namespace).await;
    let mut members = members(&namespace).with_replicas(2).start().await;
    let (_, service) = settled(&members).await;
    for key in keys() {
        let put = Request::put("/kv").header("x-ring-key", &key).body(body(format!("value of {key}")));
        Client::http1(service).await.send(put.unwrap()).await.owner();
    }

    members.scale(3).await;
    let (grown, _) = settled(&members).await;

    assert!(keys().any(|key| owner(&grown, &key) == "cache-2"));
    for key in keys() {
        let answer = get(service, "/kv", &[("x-ring-key", &key)]).await;
        assert_eq!((answer.owner(), &answer.text), (owner(&grown, &key), &format!("value of {key}")));
    }
}
