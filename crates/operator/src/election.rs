//! Which replica writes, decided by a Lease.
//!
//! No clocks are compared between machines: a standby times how long the Lease has gone unchanged, and
//! the leader how long ago it began its last successful renewal.

use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::Api;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::{info, warn};

use crate::api_error::ApiError;
use crate::connection::{Connection, SHORT_TIMEOUT, post_params};
use crate::leadership::{Leadership, Role};

/// A standby takes over this long after the last renewal, which leaves room to publish within 20 s.
const LEASE_SECONDS: u16 = 12;
const RENEW_EVERY: Duration = Duration::from_secs(2);
const LOOK_EVERY: Duration = Duration::from_millis(500);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Election {
    connection: Connection,
    namespace: String,
    name: String,
    identity: String,
    role: watch::Sender<Role>,
    /// The Lease's version, and when it was first seen.
    seen: Option<(Option<String>, Instant)>,
}

impl Election {
    pub fn new(
        connection: Connection,
        namespace: String,
        name: String,
        identity: String,
    ) -> (Self, Leadership) {
        let (role, leadership) = Leadership::new(Role::Standby);
        (Self { connection, namespace, name, identity, role, seen: None }, leadership)
    }

    /// Campaigns and renews for ever.
    pub async fn run(&mut self) {
        let mut failing = false;
        loop {
            let began = Instant::now();
            let outcome = self.claim().await;
            match &outcome {
                Ok(true) => self.assume(Role::Leader { renewed: began }),
                Ok(false) => self.assume(Role::Standby),
                Err(_) if failing => {}
                Err(error) => warn!(
                    %error,
                    "cannot claim the Lease {}/{}; if the API server is reachable, check that the namespace exists and that the operator may get, create and update the Lease",
                    self.namespace,
                    self.name
                ),
            }
            failing = outcome.is_err();
            let wait = match outcome {
                Ok(true) => RENEW_EVERY,
                Ok(false) => LOOK_EVERY,
                Err(error) => error.retry_after().unwrap_or(LOOK_EVERY),
            };
            sleep(wait).await;
        }
    }

    /// Gives the Lease up, so that a standby need not wait for it to run out.
    pub async fn resign(&mut self) {
        self.assume(Role::Standby);
        let leases = Api::<Lease>::namespaced(self.connection.session().client, &self.namespace);
        let release = async {
            let Some(mut lease) = leases.get_opt(&self.name).await? else { return Ok(()) };
            let spec = lease.spec.get_or_insert_default();
            if spec.holder_identity.take().as_ref() == Some(&self.identity) {
                leases.replace(&self.name, &post_params(), &lease).await?;
            }
            kube::Result::<()>::Ok(())
        };
        if !matches!(tokio::time::timeout(RELEASE_TIMEOUT, release).await, Ok(Ok(()))) {
            warn!("cannot release the Lease; a standby takes over within {LEASE_SECONDS} s");
        }
    }

    /// Takes or renews the Lease. `false` means that another replica has it.
    async fn claim(&mut self) -> Result<bool, ApiError> {
        let session = self.connection.session();
        let leases = Api::<Lease>::namespaced(session.client.clone(), &self.namespace);
        let mut lease = session.answer(SHORT_TIMEOUT, leases.get_opt(&self.name)).await??.unwrap_or_default();
        let version = lease.metadata.resource_version.clone();
        self.seen.take_if(|(seen, _)| *seen != version);
        let unchanged_for = self.seen.get_or_insert_with(|| (version.clone(), Instant::now())).1.elapsed();

        let now = MicroTime(jiff::Timestamp::now());
        let spec = lease.spec.get_or_insert_default();
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        if holder != self.identity {
            let term = spec.lease_duration_seconds.unwrap_or(LEASE_SECONDS.into()).unsigned_abs();
            if !holder.is_empty() && unchanged_for < Duration::from_secs(term.into()) {
                return Ok(false);
            }
            spec.holder_identity = Some(self.identity.clone());
            spec.acquire_time = Some(now.clone());
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        spec.renew_time = Some(now);
        spec.lease_duration_seconds = Some(LEASE_SECONDS.into());
        lease.metadata.name = Some(self.name.clone());

        let written = match version {
            Some(_) => {
                session.answer(SHORT_TIMEOUT, leases.replace(&self.name, &post_params(), &lease)).await?
            }
            None => session.answer(SHORT_TIMEOUT, leases.create(&post_params(), &lease)).await?,
        };
        match written.map_err(ApiError::from) {
            Ok(_) => Ok(true),
            // Another replica was quicker.
            Err(ApiError::Conflict) if version.is_some() => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn assume(&self, role: Role) {
        // Renewals wake nobody: there may be a thousand idle rings listening.
        self.role.send_if_modified(|current| {
            let gained = role.leads() && !current.leads();
            let gave_up = matches!((*current, role), (Role::Leader { .. }, Role::Standby));
            if gained {
                info!(identity = %self.identity, "leading");
            } else if gave_up {
                info!(identity = %self.identity, "no longer leading");
            }
            *current = role;
            gained || gave_up
        });
    }
}
