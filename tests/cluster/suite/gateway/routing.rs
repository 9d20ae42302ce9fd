//! A HashRing's `routing`, from its spec to the gateway's answers.

use http::Request;
use ringward_test_support::body;
use serde_json::json;

use super::{get, keys};
use crate::harness::{Namespace, eventually};
use crate::scene::{Gateway, Members, install, owner};

#[tokio::test]
async fn a_json_key_and_a_cookie_session_are_served_and_a_change_is_followed() {
    let namespace = Namespace::new("gateway-routing").await;
    let release = install(&namespace).await;
    let routing = json!({"keys": [{"json": "/user"}], "sessions": {"cookie": "ringward"}});
    let mut members = Members::stateful_set(&namespace).with_setting("routing", routing).start().await;
    let ring = members.ring().await;
    let gateway = Gateway::add(&release, &namespace, &["gateway.rings={cache}"]).await;
    let mut routers = gateway.connect_to_each().await;
    assert_eq!(routers.len(), 2);

    let post = |key: &str| {
        let request = Request::post("/").header("content-type", "application/json");
        request.body(body(json!({"model": "m", "user": key}).to_string())).unwrap()
    };
    let mut sessions = Vec::new();
    for key in keys() {
        let (client, _) = &mut routers[0];
        assert_eq!(client.send(post(&key)).await.owner(), owner(&ring, &key));
        let first = client.send(get(&[])).await;
        let (cookie, _attributes) = first.header("set-cookie").split_once(';').unwrap();
        sessions.push((cookie.to_owned(), first.owner().to_owned()));
    }
    assert!(sessions.iter().any(|(_, member)| *member != sessions[0].1), "sessions spread out");

    let grown = members.scale(4).await;
    let moved = keys().find(|key| owner(&grown, key) == "cache-3").unwrap();
    for (client, _) in &mut routers {
        eventually("the new member", async || {
            (client.send(post(&moved)).await.owner() == "cache-3").then_some(())
        })
        .await;
        for (cookie, member) in &sessions {
            assert_eq!(client.send(get(&[("cookie", cookie)])).await.owner(), member);
        }
    }

    namespace.change_ring("cache", json!({"routing": {"sessions": null}})).await;
    let (client, _) = &mut routers[1];
    eventually("keyless requests to be refused", async || {
        (client.send(get(&[])).await.error() == (400, "missing-key")).then_some(())
    })
    .await;
}
