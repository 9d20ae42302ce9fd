//! The little of the Kubernetes API that a sidecar uses.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http::{Method, Request, Response, StatusCode};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full, Limited, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use ringward_kube::member_lease::NAME_PREFIX;
use ringward_kube::seal::{SEAL_ANNOTATION, Sealed};
use ringward_ring::{CONFIG_MAP_KEY, FullDocument};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::cluster::Cluster;

const MOST_LEASE_BYTES: usize = 64 * 1024;

type Answer = Response<BoxBody<Bytes, Infallible>>;

pub async fn serve(listener: TcpListener, cluster: Arc<Cluster>, is_connected: watch::Receiver<bool>) {
    let mut connections = JoinSet::new();
    while let Ok((socket, _)) = listener.accept().await {
        let _ = socket.set_nodelay(true);
        let (cluster, mut is_connected) = (cluster.clone(), is_connected.clone());
        let service = service_fn(move |request| {
            let cluster = cluster.clone();
            async move { Ok::<_, Infallible>(answer(&cluster, request).await) }
        });
        connections.spawn(async move {
            tokio::select! {
                biased;
                _ = is_connected.wait_for(|is_connected| !is_connected) => {}
                _ = http1::Builder::new().serve_connection(TokioIo::new(socket), service) => {}
            }
        });
        while connections.try_join_next().is_some() {}
    }
}

async fn answer(cluster: &Cluster, request: Request<Incoming>) -> Answer {
    let (head, body) = request.into_parts();
    let last = head.uri.path().rsplit('/').next().unwrap_or_default();
    let lease = match (&head.method, last.strip_prefix(NAME_PREFIX)) {
        (&Method::GET, None) if last == "configmaps" => return config_maps(cluster, head.uri.query()),
        (&Method::GET, Some(uid)) => cluster.read(|state| state.lease(uid)).ok_or(StatusCode::NOT_FOUND),
        (&Method::PUT, Some(uid)) => {
            let bytes = Limited::new(body, MOST_LEASE_BYTES).collect().await.unwrap_or_default().to_bytes();
            serde_json::from_slice(&bytes).map_err(|_| StatusCode::BAD_REQUEST).and_then(|lease| {
                cluster.change(|state| state.replace_lease(uid, lease)).ok_or(StatusCode::CONFLICT)
            })
        }
        _ => Err(StatusCode::NOT_FOUND),
    };
    match lease {
        Ok(lease) => whole(StatusCode::OK, &json!(lease)),
        Err(status) => whole(status, &json!({"code": status.as_u16(), "message": status.to_string()})),
    }
}

fn config_maps(cluster: &Cluster, query: Option<&str>) -> Answer {
    let mut rings = cluster.published.subscribe();
    if !query.is_some_and(|query| query.contains("watch=true")) {
        let item = config_map(&rings.borrow());
        return whole(StatusCode::OK, &json!({"metadata": {}, "items": [item]}));
    }
    // The ring may have changed since the list.
    rings.mark_changed();
    let events = stream::unfold(rings, async |mut rings| {
        rings.changed().await.ok()?;
        let event = json!({"type": "MODIFIED", "object": config_map(&rings.borrow_and_update())});
        Some((Ok(Frame::data(format!("{event}\n").into())), rings))
    });
    // A real watch ends when its time is up, and one that does not is taken for dead.
    let seconds = query.and_then(|query| query.split('&').find_map(|it| it.strip_prefix("timeoutSeconds=")));
    let seconds = seconds.and_then(|seconds| seconds.parse().ok()).unwrap_or(60);
    let end = tokio::time::sleep(std::time::Duration::from_secs(seconds));
    Response::new(StreamBody::new(futures_util::StreamExt::take_until(events, end)).boxed())
}

fn config_map(ring: &FullDocument) -> Value {
    let generation = ring.document.generation;
    let sealed = Sealed { ring_uid: "playground".into(), generation, text: ring.to_json().into() };
    json!({
        "metadata": {"resourceVersion": generation.to_string(), "annotations": {SEAL_ANNOTATION: sealed.annotation()}},
        "data": {CONFIG_MAP_KEY: &*sealed.text},
    })
}

fn whole(status: StatusCode, body: &Value) -> Answer {
    let mut answer = Response::new(Full::from(body.to_string()).boxed());
    *answer.status_mut() = status;
    answer
}
