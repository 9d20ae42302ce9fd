//! Reads and writes the pod's Lease.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease as Object;
use kube::api::PostParams;
use kube::{Api, Client};
use ringward_handover::Lease;
use ringward_handover::sidecar::LeaseRequest;
use ringward_kube::{Backoff, member_lease, retry_after};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use crate::error::with_causes;
use crate::gate::{Gate, Tally};

const PATIENCE: Duration = Duration::from_secs(3);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
/// Short, since keys may be waiting.
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

/// A new Lease and the right to it take a moment to appear, so failures are logged only once they have lasted.
const LOG_AFTER: Duration = Duration::from_secs(2);
const REMINDER: Duration = Duration::from_secs(60);

/// `None` is a timeout.
type Failure = Option<kube::Error>;

/// All of a sidecar's writes go through here, one at a time, so that they do not conflict with each other.
pub struct LeaseClient {
    gate: Arc<Gate>,
    api: Api<Object>,
    namespace: String,
    /// As it was last read or written.
    last: Option<Object>,
    /// The version that the gate was last told of, while only load reports have been written since.
    told: Option<String>,
    backoff: Backoff,
    log_at: Option<Instant>,
    has_logged: bool,
}

impl LeaseClient {
    pub fn new(gate: Arc<Gate>, client: Client, namespace: String) -> Self {
        Self {
            gate,
            api: Api::namespaced(client, &namespace),
            namespace,
            last: None,
            told: None,
            backoff: Backoff::new(FIRST_BACKOFF, LONGEST_BACKOFF),
            log_at: None,
            has_logged: false,
        }
    }

    /// Answers each request to the gate. A tally that cannot be written, or is overtaken, is dropped.
    pub async fn run(
        mut self,
        mut requests: mpsc::UnboundedReceiver<LeaseRequest>,
        mut tallies: watch::Receiver<Option<Arc<Tally>>>,
    ) {
        loop {
            tokio::select! {
                biased;
                Some(request) = requests.recv() => self.answer(request).await,
                Ok(()) = tallies.changed() => {
                    let tally = tallies.borrow_and_update().clone();
                    if let Some(report) = tally.and_then(|tally| tally.report())
                        && let Err(failure) = self.report_load(report).await
                    {
                        self.log(&failure);
                    }
                }
                else => return,
            }
        }
    }

    async fn answer(&mut self, request: LeaseRequest) {
        let outcome = match request {
            LeaseRequest::Read => self.read().await,
            LeaseRequest::Write(Lease { version, report }) => {
                let mut object = self.last.clone().unwrap_or_default();
                if self.told.as_ref() != Some(&version) {
                    object.metadata.resource_version = Some(version);
                }
                member_lease::write(&mut object, &report, Timestamp::now());
                self.replace(object).await
            }
        };
        if let Err(failure) = &outcome {
            self.log(failure);
            sleep(self.backoff.next_wait(failure.as_ref().and_then(retry_after))).await;
        }
        let lease = outcome.ok().map(|object| member_lease::read(&object));
        self.told = lease.as_ref().map(|lease| lease.version.clone());
        self.gate.lease_answered(lease);
    }

    async fn report_load(&mut self, report: String) -> Result<(), Failure> {
        let with_report = |mut object| {
            member_lease::write_load(&mut object, report.clone());
            object
        };
        if let Some(last) = self.last.clone() {
            match self.replace(with_report(last)).await {
                Err(Some(kube::Error::Api(status))) if status.code == 409 => {}
                outcome => return outcome.map(drop),
            }
        }
        let current = self.read().await?;
        self.replace(with_report(current)).await.map(drop)
    }

    fn name(&self) -> String {
        member_lease::name(&self.gate.uid().unwrap_or_default())
    }

    async fn read(&mut self) -> Result<Object, Failure> {
        self.told = None;
        let object = timeout(PATIENCE, self.api.get(&self.name())).await.map_err(|_| None)??;
        Ok(self.last.insert(object).clone())
    }

    /// A compare-and-swap. Reads may go on succeeding between writes that fail, so only this ends a failure.
    async fn replace(&mut self, object: Object) -> Result<Object, Failure> {
        let (name, parameters) = (self.name(), PostParams::default());
        let object =
            timeout(PATIENCE, self.api.replace(&name, &parameters, &object)).await.map_err(|_| None)??;
        self.backoff.reset();
        self.log_at = None;
        if std::mem::take(&mut self.has_logged) {
            info!("the Lease {}/{name} works again", self.namespace);
        }
        Ok(self.last.insert(object).clone())
    }

    fn log(&mut self, failure: &Failure) {
        if Instant::now() < *self.log_at.get_or_insert_with(|| Instant::now() + LOG_AFTER) {
            return;
        }
        let cause = match failure {
            // The right to a Lease is made with it, so a missing one may look like either.
            Some(kube::Error::Api(status)) if matches!(status.code, 403 | 404) => format!(
                "the operator has not created it for this pod; see `kubectl describe ring`, and check that the operator is running ({})",
                status.message
            ),
            Some(error) => with_causes(error),
            None => "the API server does not answer".into(),
        };
        warn!("cannot use the Lease {}/{}, so slots cannot move: {cause}", self.namespace, self.name());
        (self.log_at, self.has_logged) = (Some(Instant::now() + REMINDER), true);
    }
}
