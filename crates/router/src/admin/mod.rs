//! The read-only admin port.

mod metrics;
mod page;
mod ring;

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use self::page::Picture;
use crate::shared::Shared;
use crate::table::{Slot, Table};

/// Enough for probes, scrapers and a few people, and too few to starve callers of file descriptors.
const MOST_CONNECTIONS: usize = 256;

const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

type Answer = Response<Full<Bytes>>;

/// A status and a sentence.
type Problem = (StatusCode, String);

pub async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        if connections.len() >= MOST_CONNECTIONS {
            // Closing them all, unlike refusing the newcomer, lets the kubelet's probes through.
            connections.shutdown().await;
        }
        let shared = shared.clone();
        let service = service_fn(move |request: Request<_>| {
            let (shared, (head, _)) = (shared.clone(), request.into_parts());
            async move { Ok::<_, Infallible>(answer(&shared, &head.method, &head.uri).await) }
        });
        let mut server = http1::Builder::new();
        connections.spawn(
            server.timer(TokioTimer::new()).half_close(true).serve_connection(TokioIo::new(socket), service),
        );
    }
}

async fn answer(shared: &Arc<Shared>, method: &Method, uri: &Uri) -> Answer {
    if method != Method::GET && method != Method::HEAD {
        let mut refusal = text(StatusCode::METHOD_NOT_ALLOWED, "the admin port is read-only; use GET".into());
        refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        return refusal;
    }
    let outcome = match uri.path() {
        "/livez" => Ok(text(StatusCode::OK, "ok".into())),
        "/readyz" => readiness(shared),
        "/metrics" => Ok(content(metrics::CONTENT_TYPE, metrics::render(shared))),
        "/ring" => chosen_ring(shared, uri).map(|(_, table)| json(&ring::describe(&table))),
        "/lookup" => chosen_ring(shared, uri)
            .and_then(|(_, table)| ring::lookup(&table, uri))
            .map(|found| json(&found)),
        path if page::has(path) => page::answer(shared, uri).await,
        _ => Err((
            StatusCode::NOT_FOUND,
            "the admin port has /, /livez, /readyz, /metrics, /ring and /lookup?key=KEY".into(),
        )),
    };
    outcome.unwrap_or_else(|(status, sentence)| text(status, sentence))
}

fn readiness(shared: &Shared) -> Result<Answer, Problem> {
    if shared.stopping.load(Relaxed) {
        return Err((StatusCode::SERVICE_UNAVAILABLE, "the router is stopping".into()));
    }
    match shared.slots.iter().find(|slot| slot.table().is_none()) {
        Some(slot) => Err(not_loaded(slot)),
        None => Ok(text(StatusCode::OK, "ok".into())),
    }
}

/// The ring that `?ring=` names, or else the first.
fn chosen_ring<'a>(shared: &'a Shared, uri: &Uri) -> Result<(&'a Slot, Arc<Table>), Problem> {
    let wanted = parameter(uri, "ring");
    let is_wanted =
        |slot: &&Arc<Slot>| wanted.as_ref().is_none_or(|name| slot.answers_to(slot.table().as_deref(), name));
    let slot = shared.slots.iter().find(is_wanted).ok_or_else(|| {
        let names: Vec<_> = shared.slots.iter().map(|slot| slot.name()).collect();
        (StatusCode::NOT_FOUND, format!("no such ring; this router has {}", names.join(", ")))
    })?;
    Ok((slot, slot.table().ok_or_else(|| not_loaded(slot))?))
}

fn not_loaded(slot: &Slot) -> Problem {
    let cause = slot.problem().unwrap_or_else(|| "it has not been read yet".into());
    (StatusCode::SERVICE_UNAVAILABLE, format!("the ring {:?} is not loaded: {cause}", slot.name()))
}

/// Decoded as a form is, since that is how curl and most libraries encode a space.
fn parameter(uri: &Uri, name: &str) -> Option<Vec<u8>> {
    let value = uri.query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_decode_str(&value.replace('+', " ")).collect())
}

fn content(content_type: &'static str, body: impl Into<Bytes>) -> Answer {
    let mut answer = Response::new(Full::new(body.into()));
    answer.headers_mut().extend([
        (CONTENT_TYPE, HeaderValue::from_static(content_type)),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    answer
}

fn text(status: StatusCode, sentence: String) -> Answer {
    let mut answer = content("text/plain; charset=utf-8", sentence + "\n");
    *answer.status_mut() = status;
    answer
}

fn json(value: &serde_json::Value) -> Answer {
    content("application/json", format!("{value}\n"))
}
