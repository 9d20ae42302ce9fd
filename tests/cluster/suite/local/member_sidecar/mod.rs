//! Members' sidecars, as a stock client on the node finds them. A forwarded port would arrive on loopback, and pass
//! the Service by.

mod clients;
mod faults;
mod guards;
mod rebalancing;
mod skewed_load;

use std::net::SocketAddr;

use http::Request;
use ringward_ring::{Document, Ring};
use ringward_test_support::{Answer, Client, body};
use serde_json::json;
use tokio::net::TcpStream;

use super::node::Node;
use crate::harness::{Namespace, eventually};
use crate::scene::{Members, await_ring, await_router, owner};

const ECHO_IMAGE: &str = "localhost/ringward-echo:test";

/// `cache-0` to `cache-2` of the sample. They leave the node to the next test soon.
fn members(namespace: &Namespace) -> Members<'_> {
    Members::stateful_set(namespace).behind_sidecars().with_pod(json!({"terminationGracePeriodSeconds": 2}))
}

/// The same of `tests/cluster/echo`.
fn echo_members(namespace: &Namespace) -> Members<'_> {
    let app = json!({"image": ECHO_IMAGE, "args": null, "readinessProbe": null});
    members(namespace).with_app(app)
}

/// The ring and the Service's address, once every sidecar has the ring and reaches its app.
async fn settled(members: &Members<'_>) -> (Ring, SocketAddr) {
    Node::local();
    let (ring, service) = (members.ring_in_sidecars().await, members.address().await.parse().unwrap());
    for member in ring.members() {
        let key = key_of(&ring, &member.name);
        eventually("the app to answer", async || {
            let answer = get(member.address.parse().unwrap(), "/", &[("x-ring-key", &key)]).await;
            (answer.text.trim() == member.name).then_some(())
        })
        .await;
    }
    eventually("the Service to lead to a pod", async || TcpStream::connect(service).await.ok()).await;
    (ring, service)
}

/// On a new connection, so that the Service picks a pod anew.
async fn get(address: SocketAddr, path: &str, headers: &[(&str, &str)]) -> Answer {
    let request =
        headers.iter().fold(Request::get(path), |request, (name, value)| request.header(*name, *value));
    Client::http1(address).await.send(request.body(body("")).unwrap()).await
}

fn keys() -> impl Iterator<Item = String> {
    (0..60).map(|index| format!("room-{index}"))
}

fn key_of(ring: &Ring, member: &str) -> String {
    keys().find(|key| owner(ring, key) == member).unwrap()
}

fn sidecar_of(ring: &Ring, member: &str) -> SocketAddr {
    ring.document().member(member).unwrap().address.parse().unwrap()
}

/// Changes the HashRing's `onUnavailable`, and gives the ring once every sidecar has it.
async fn set_on_unavailable(namespace: &Namespace, policy: &str) -> Ring {
    namespace.change_ring("cache", json!({"onUnavailable": policy})).await;
    let is_set = |ring: &Document| json!(ring.settings.on_unavailable) == policy;
    let ring = await_ring(namespace, "cache", is_set).await;
    for member in ring.members() {
        await_router(namespace, &member.name, &ring).await;
    }
    ring
}
