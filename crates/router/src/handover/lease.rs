//! Reads and writes the pod's Lease.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease as Object;
use kube::api::PostParams;
use kube::{Api, Client};
use ringward_handover::sidecar::LeaseRequest;
use ringward_kube::{Backoff, member_lease, retry_after};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use crate::error::with_causes;
use crate::gate::Gate;

const PATIENCE: Duration = Duration::from_secs(3);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
/// Short, since keys may be waiting.
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

/// A new Lease and the right to it take a moment to appear, so failures are logged only once they have lasted.
const LOG_AFTER: Duration = Duration::from_secs(2);
const REMINDER: Duration = Duration::from_secs(60);

/// Answers each request to the gate.
pub async fn keep(
    gate: Arc<Gate>,
    client: Client,
    namespace: String,
    mut requests: mpsc::UnboundedReceiver<LeaseRequest>,
) {
    let (api, mut last) = (Api::namespaced(client, &namespace), Object::default());
    let mut backoff = Backoff::new(FIRST_BACKOFF, LONGEST_BACKOFF);
    let (mut log_at, mut has_logged) = (None, false);
    while let Some(request) = requests.recv().await {
        let (name, is_write) =
            (member_lease::name(&gate.uid().unwrap_or_default()), request != LeaseRequest::Read);
        let error = match timeout(PATIENCE, send(&api, &name, &last, request)).await {
            Ok(Ok(object)) => {
                // Reads may go on succeeding between writes that fail.
                if is_write {
                    backoff.reset();
                    log_at = None;
                    if std::mem::take(&mut has_logged) {
                        info!("the Lease {namespace}/{name} works again");
                    }
                }
                gate.lease_answered(Some(member_lease::read(&object)));
                last = object;
                continue;
            }
            Ok(Err(error)) => Some(error),
            Err(_) => None,
        };
        if *log_at.get_or_insert_with(|| Instant::now() + LOG_AFTER) <= Instant::now() {
            warn!(
                "cannot use the Lease {namespace}/{name}, so slots may have to wait: {}",
                explain(error.as_ref())
            );
            (log_at, has_logged) = (Some(Instant::now() + REMINDER), true);
        }
        sleep(backoff.next_wait(error.as_ref().and_then(retry_after))).await;
        gate.lease_answered(None);
    }
}

/// A write keeps all of `last` that is not the sidecar's to say.
async fn send(api: &Api<Object>, name: &str, last: &Object, request: LeaseRequest) -> kube::Result<Object> {
    let LeaseRequest::Write(lease) = request else { return api.get(name).await };
    let mut object = last.clone();
    object.metadata.resource_version = Some(lease.version);
    member_lease::write(&mut object, &lease.report, Timestamp::now());
    api.replace(name, &PostParams::default(), &object).await
}

/// `None` is a timeout.
fn explain(error: Option<&kube::Error>) -> String {
    match error {
        // The right to a Lease is made with it, so a missing one may look like either.
        Some(kube::Error::Api(status)) if matches!(status.code, 403 | 404) => format!(
            "the operator has not made it for this pod; see `kubectl describe ring`, and that the operator runs ({})",
            status.message
        ),
        Some(error) => with_causes(error),
        None => "the API server does not answer".into(),
    }
}
