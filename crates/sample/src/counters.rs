//! Counters that live in memory, for the demo of an exclusive ring.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::client::KEY_HEADER;

/// Stands for the database that all members share.
#[derive(Default)]
pub struct Store {
    totals: Mutex<HashMap<String, u64>>,
    events: Mutex<Vec<Event>>,
}

/// A use of the [`Store`].
#[derive(Clone, Debug)]
pub enum Event {
    /// A member has read one counter.
    Loaded {
        /// Its name.
        member: String,
    },
    /// A member has saved counters in a release call.
    Released {
        /// Its name.
        member: String,
        /// How many.
        keys: usize,
    },
}

impl Store {
    /// All that has happened, in order.
    pub fn events(&self) -> Vec<Event> {
        lock(&self.events).clone()
    }
}

/// Adds 1 to the counter of each request's key, and answers with its name and the total. Dropping it stops it.
pub struct Counters {
    _tasks: JoinSet<()>,
}

struct App {
    name: String,
    store: Arc<Store>,
    totals: Mutex<HashMap<String, u64>>,
}

impl Counters {
    /// Serves HTTP/1.1 on `listener`.
    pub fn start(name: &str, listener: TcpListener, store: Arc<Store>) -> Self {
        let (app, mut tasks) =
            (Arc::new(App { name: name.into(), store, totals: Mutex::default() }), JoinSet::new());
        tasks.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                let app = app.clone();
                let service = service_fn(move |request| app.clone().answer(request));
                connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { _tasks: tasks }
    }
}

impl App {
    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<Full<Bytes>>, Infallible> {
        let (head, body) = request.into_parts();
        if head.headers.contains_key("x-ring-release") {
            let body = body.collect().await.unwrap_or_default().to_bytes();
            self.release(&serde_json::from_slice(&body).unwrap_or_default());
            return Ok(Response::default());
        }
        let key = head.headers.get(KEY_HEADER).and_then(|key| key.to_str().ok()).unwrap_or_default();
        Ok(Response::new(format!("{} {}\n", self.name, self.add(key)).into()))
    }

    fn add(&self, key: &str) -> u64 {
        let mut totals = lock(&self.totals);
        let total = totals.entry(key.into()).or_insert_with(|| {
            lock(&self.store.events).push(Event::Loaded { member: self.name.clone() });
            lock(&self.store.totals).get(key).copied().unwrap_or(0)
        });
        *total += 1;
        *total
    }

    fn release(&self, call: &Value) {
        let mut totals = lock(&self.totals);
        let keys = call["keys"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let saved: Vec<_> = keys.filter_map(|key| totals.remove_entry(key)).collect();
        lock(&self.store.events).push(Event::Released { member: self.name.clone(), keys: saved.len() });
        lock(&self.store.totals).extend(saved);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
