//! Starts the operator's parts, and stops them together.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use kube::Client;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::info;

use crate::admin::Admin;
use crate::api::{Requests, with_root_cause};
use crate::cache::{Cache, Watches};
use crate::election::{Election, Leadership};
use crate::events::Events;
use crate::metrics::Metrics;
use crate::reconcile::{self, Tools};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Bounds the lists, which have no other limit. Longer than a quiet watch lasts.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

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
    #[error("a part of the operator has stopped; exiting, so as to be started again")]
    TaskEnded,
}

/// Runs the operator, on the cluster of the kubeconfig or of the pod, until `stop` ends.
pub async fn run(config: Config, stop: impl Future<Output = ()>) -> Result<(), Error> {
    let client = connect().await?;
    let cannot_listen = |error| Error::Listen(config.admin, error);
    let listener = TcpListener::bind(config.admin).await.map_err(cannot_listen)?;
    info!(admin = %listener.local_addr().map_err(cannot_listen)?, "listening");

    let elect = |(namespace, name)| Election::new(client.clone(), namespace, name, config.identity);
    let (mut election, leadership) = config.lease.map(elect).unzip();
    let leadership = leadership.unwrap_or_else(Leadership::uncontested);
    let metrics = Metrics::new();
    let requests = Arc::new(Requests::new(client.clone(), leadership.clone(), metrics.clone()));
    let (events, send_events) = Events::new(requests.clone());
    let tools =
        Arc::new(Tools { requests, events, metrics: metrics.clone(), leadership: leadership.clone() });

    let scopes = scopes(config.namespaces);
    let (filling, mut progress) = watch::channel(scopes.iter().map(describe).collect::<Vec<_>>());
    let mut tasks = JoinSet::new();
    tasks.spawn(send_events);
    tasks.spawn(Admin { metrics, leadership, filling: progress.clone() }.serve(listener));
    for scope in &scopes {
        tasks.spawn(serve(client.clone(), scope.clone(), tools.clone(), filling.clone()));
    }

    let campaign = async {
        // A replica that can read nothing must not keep a working one from leading.
        progress.wait_for(|filling| filling.len() < scopes.len()).await.ok();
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

async fn connect() -> Result<Client, Error> {
    let mut config = kube::Config::infer().await.map_err(|error| Error::NoCluster(error.to_string()))?;
    config.connect_timeout = Some(CONNECT_TIMEOUT);
    config.read_timeout = Some(READ_TIMEOUT);
    config.reset_reader_on_write = true;
    // The client's own retries wait up to minutes, and would resend a write after the Lease is lost.
    config.default_retry = false;
    Client::try_from(config).map_err(|error| Error::NoCluster(with_root_cause(&error)))
}

/// One for each set of watches: a namespace, or `None` for the whole cluster.
fn scopes(mut namespaces: Vec<String>) -> Vec<Option<String>> {
    namespaces.sort();
    namespaces.dedup();
    if namespaces.is_empty() { vec![None] } else { namespaces.into_iter().map(Some).collect() }
}

fn describe(scope: &Option<String>) -> String {
    scope.as_ref().map_or_else(|| "all namespaces".to_owned(), |name| format!("namespace {name}"))
}

/// Serves one scope, apart from the others: a namespace that cannot be read holds up only its own rings.
/// Returns only if one of its tasks has died.
async fn serve(
    client: Client,
    scope: Option<String>,
    tools: Arc<Tools>,
    filling: watch::Sender<Vec<String>>,
) {
    let (cache, mut new_rings) = Cache::new();
    let name = describe(&scope);
    let watches = Watches { client, namespace: scope, cache: cache.clone(), metrics: tools.metrics.clone() };
    let mut watching = JoinSet::new();
    let filled = watches.start(&mut watching);

    let supervise = async {
        filled.await;
        filling.send_modify(|filling| filling.retain(|other| *other != name));
        info!("watching {name}");
        let mut workers = JoinSet::new();
        loop {
            tokio::select! {
                Some(ring) = new_rings.recv() => {
                    workers.spawn(reconcile::work(tools.clone(), cache.clone(), ring));
                }
                Some(ended) = workers.join_next() => {
                    if ended.is_err() {
                        return;
                    }
                }
            }
        }
    };
    tokio::select! {
        () = supervise => {}
        _ = watching.join_next() => {}
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use http_body_util::{BodyExt, Full};

    use super::*;

    #[tokio::test]
    async fn a_watch_that_dies_ends_its_scope_instead_of_leaving_it_stale() {
        let fatal_answer = tower::service_fn(async |_| {
            let body = Full::new(bytes::Bytes::from("{}"));
            let body = body.map_frame::<_, bytes::Bytes>(|_| panic!("as if by a bug"));
            Ok::<_, Infallible>(http::Response::new(body))
        });
        let client = Client::new(fatal_answer, "default");
        let (leadership, metrics) = (Leadership::uncontested(), Metrics::new());
        let requests = Arc::new(Requests::new(client.clone(), leadership.clone(), metrics.clone()));
        let tools = Tools { events: Events::new(requests.clone()).0, requests, metrics, leadership };

        let serving = serve(client, None, Arc::new(tools), watch::channel(Vec::new()).0);
        tokio::time::timeout(Duration::from_secs(30), serving).await.expect("it ends");
    }
}
