//! Starts the operator's parts, and stops them together.

use std::net::SocketAddr;
use std::sync::Arc;

use futures_util::future::select_all;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tracing::info;

use crate::admin::{Admin, describe_scope};
use crate::cache::{Cache, Health, NewRing, Watcher};
use crate::connection::Connection;
use crate::election::Election;
use crate::events::Events;
use crate::leadership::Leadership;
use crate::metrics::Metrics;
use crate::requests::Requests;
use crate::step_pool::StepPool;
use crate::worker::{self, Context};

/// How to run the operator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The namespaces to serve; all if empty.
    pub namespaces: Vec<String>,
    /// Where health and metrics are served.
    pub admin: SocketAddr,
    /// The namespace and name of the Lease that elects the writer; `None` if this is the only replica.
    pub lease: Option<(String, String)>,
    /// This replica's name in the Lease. No two that run may have the same.
    pub identity: String,
}

impl Config {
    /// One replica that serves all namespaces.
    pub fn new(admin: SocketAddr) -> Self {
        Self { namespaces: Vec::new(), admin, lease: None, identity: format!("{:08x}", fastrand::u32(..)) }
    }
}

/// Why the operator ended unasked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no usable kubeconfig or ServiceAccount.
    #[error("cannot set up access to Kubernetes ({0}); set KUBECONFIG, or run in a pod with a token")]
    NoCluster(String),
    /// The admin port cannot be opened.
    #[error("cannot listen on {0} ({1}); choose another address with --admin")]
    Listen(SocketAddr, std::io::Error),
    /// A part that should run for ever has ended.
    #[error("an internal task of the operator has stopped; exiting so that Kubernetes restarts it")]
    TaskEnded,
}

/// Runs the operator, on the cluster of the kubeconfig or of the pod, until `stop` ends.
pub async fn run(config: Config, stop: impl Future<Output = ()>) -> Result<(), Error> {
    let connection = Connection::infer().await.map_err(Error::NoCluster)?;
    let cannot_listen = |error| Error::Listen(config.admin, error);
    let listener = TcpListener::bind(config.admin).await.map_err(cannot_listen)?;
    info!(admin = %listener.local_addr().map_err(cannot_listen)?, "listening");

    let elect = |(namespace, name)| Election::new(connection.clone(), namespace, name, config.identity);
    let (mut election, leadership) = config.lease.map(elect).unzip();
    let leadership = leadership.unwrap_or_else(Leadership::uncontested);
    let metrics = Metrics::new();
    let requests = Arc::new(Requests::new(connection.clone(), leadership.clone(), metrics.clone()));
    let (events, send_events) = Events::new(requests.clone());
    let steps = StepPool::new();
    let context = Arc::new(Context {
        requests,
        events,
        steps,
        metrics: metrics.clone(),
        leadership: leadership.clone(),
    });

    let mut tasks = JoinSet::new();
    let mut scopes = Vec::new();
    for namespace in scopes_of(config.namespaces) {
        let (watcher, new_rings) = watcher(connection.clone(), namespace.clone(), metrics.clone());
        scopes.push((namespace, watcher.health.subscribe()));
        tasks.spawn(serve(watcher, new_rings, context.clone()));
    }
    let listings: Vec<_> = scopes.iter().map(|(_, health)| Box::pin(listed(health.clone()))).collect();
    tasks.spawn(send_events);
    tasks.spawn(Admin { metrics, leadership, scopes }.serve(listener));

    let campaign = async {
        // A replica that can read nothing must not keep a working one from leading.
        select_all(listings).await;
        match &mut election {
            Some(election) => election.run().await,
            None => std::future::pending().await,
        }
    };
    let outcome = tokio::select! {
        () = stop => Ok(()),
        () = campaign => Err(Error::TaskEnded),
        _ = tasks.join_next() => Err(Error::TaskEnded),
    };
    tasks.shutdown().await;
    if let Some(election) = &mut election {
        election.resign().await;
    }
    outcome
}

/// One for each set of watches: a namespace, or `None` for the whole cluster.
fn scopes_of(mut namespaces: Vec<String>) -> Vec<Option<String>> {
    namespaces.sort();
    namespaces.dedup();
    if namespaces.is_empty() { vec![None] } else { namespaces.into_iter().map(Some).collect() }
}

fn watcher(
    connection: Connection,
    namespace: Option<String>,
    metrics: Metrics,
) -> (Watcher, mpsc::UnboundedReceiver<NewRing>) {
    let (cache, new_rings) = Cache::new();
    (Watcher { connection, namespace, cache, metrics, health: watch::Sender::default() }, new_rings)
}

async fn listed(mut health: watch::Receiver<Health>) {
    health.wait_for(Health::is_listed).await.ok();
}

/// Serves one scope, apart from the others: a namespace that cannot be read holds up only its own rings.
/// Returns only if one of its tasks has died.
async fn serve(watcher: Watcher, mut new_rings: mpsc::UnboundedReceiver<NewRing>, context: Arc<Context>) {
    let (mut watches, mut workers) = (watcher.start(), JoinSet::new());
    let announce = async {
        listed(watcher.health.subscribe()).await;
        info!("watching {}", describe_scope(watcher.namespace.as_deref()));
        std::future::pending().await
    };
    let mut announce = std::pin::pin!(announce);
    loop {
        tokio::select! {
            Some(ring) = new_rings.recv() => {
                let (cache, health) = (watcher.cache.clone(), watcher.health.subscribe());
                workers.spawn(worker::run(context.clone(), cache, health, ring));
            }
            Some(ended) = workers.join_next() => {
                if ended.is_err() {
                    return;
                }
            }
            _ = watches.join_next() => return,
            () = &mut announce => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;
    use std::time::Duration;

    use http_body_util::{BodyExt, Full};

    use super::*;

    #[tokio::test]
    async fn a_watch_that_dies_ends_its_scope_instead_of_leaving_it_stale() {
        let fatal_answer = tower::service_fn(async |_| {
            let body = Full::new(bytes::Bytes::from("{}"));
            let body = body.map_frame::<_, bytes::Bytes>(|_| panic!("as if by a bug"));
            Ok::<_, Infallible>(http::Response::new(body))
        });
        let connection = Connection::new(move || Ok(kube::Client::new(fatal_answer, "default"))).unwrap();
        let (leadership, metrics) = (Leadership::uncontested(), Metrics::new());
        let requests = Arc::new(Requests::new(connection.clone(), leadership.clone(), metrics.clone()));
        let (watcher, new_rings) = watcher(connection, None, metrics.clone());
        let events = Events::new(requests.clone()).0;
        let context = Context { events, requests, steps: StepPool::new(), metrics, leadership };

        let serving = serve(watcher, new_rings, Arc::new(context));
        tokio::time::timeout(Duration::from_secs(30), serving).await.expect("it ends");
    }
}
