//! Counters that live in memory: `counters REDIS_HOST:PORT`. A POST adds one to the counter of its `X-Ring-Key`,
//! and a GET reads it. The app has no Ringward code in it: it reads three headers and answers one call.

mod counters;
mod store;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use http::{Method, Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::counters::Counters;
use crate::store::Store;

/// After SIGTERM, requests still come until the sidecar has heard of it, and then the release call does.
const DRAIN: Duration = Duration::from_secs(8);

/// The body of the release call.
#[derive(Deserialize)]
struct Release {
    keys: Vec<String>,
    /// False if the sidecar may have forgotten some.
    complete: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let store = std::env::args().nth(1).context("give the address of Redis, such as localhost:6379")?;
    let counters = Arc::new(Counters::new(Store::at(store)));
    let mut terminate = signal(SignalKind::terminate())?;
    let stop = async {
        terminate.recv().await;
        tokio::time::sleep(DRAIN).await;
    };
    tokio::select! {
        outcome = listen(&counters) => outcome?,
        () = stop => {}
    }
    // In case the release call has not come. Without it, the sidecar hands over once this process is gone.
    counters.close().await
}

async fn listen(counters: &Arc<Counters>) -> Result<()> {
    // On loopback, nobody can pass the sidecar by.
    let listener = TcpListener::bind("127.0.0.1:8080").await?;
    loop {
        let (socket, counters) = (listener.accept().await?.0, counters.clone());
        tokio::spawn(async move {
            let service = service_fn(async |request| Ok::<_, Infallible>(respond(&counters, request).await));
            http1::Builder::new().serve_connection(TokioIo::new(socket), service).await
        });
    }
}

async fn respond(counters: &Counters, request: Request<Incoming>) -> Response<String> {
    answer(counters, request).await.map(Response::new).unwrap_or_else(|error| {
        let mut response = Response::new(format!("{error:#}\n"));
        *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
        response
    })
}

async fn answer(counters: &Counters, request: Request<Incoming>) -> Result<String> {
    // The sidecar takes this header out of every caller's request.
    if request.uri().path() == "/ring/release" && request.headers().contains_key("x-ring-release") {
        let Release { keys, complete } = serde_json::from_slice(&request.collect().await?.to_bytes())?;
        counters.release(complete.then_some(keys)).await?;
        return Ok(String::new());
    }
    let header = |name: &str| {
        let value = request.headers().get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok());
        value.with_context(|| format!("no {name} as text; call through the Service of an exclusive ring"))
    };
    let (key, epoch) = (header("x-ring-key")?, header("x-ring-epoch")?.parse()?);
    let total = counters.add(key, epoch, (request.method() == Method::POST).into()).await?;
    Ok(format!("{total}\n"))
}
