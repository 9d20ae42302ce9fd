//! Which replica writes, decided by a Lease.
//!
//! No clocks are compared between machines: a standby times how long the Lease has gone unchanged, and
//! the leader how long ago it began its last successful renewal.

use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::{Api, Client};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::api::{ApiError, bounded, post_params};

/// A standby takes over this long after the last renewal, which leaves room to publish within 20 s.
const LEASE_SECONDS: u16 = 12;
/// The leader stops writing this long after its last renewal, well before a standby may start.
const AUTHORITY: Duration = Duration::from_secs(9);
const RENEW_EVERY: Duration = Duration::from_secs(2);
const LOOK_EVERY: Duration = Duration::from_millis(500);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
enum Role {
    /// There is no election.
    Alone,
    Standby,
    Leader {
        renewed: Instant,
    },
}

impl Role {
    fn leads(self) -> bool {
        match self {
            Self::Alone => true,
            Self::Standby => false,
            Self::Leader { renewed } => renewed.elapsed() < AUTHORITY,
        }
    }
}

/// Answers from the clock, so that a process that was frozen knows the truth the moment it wakes.
#[derive(Clone)]
pub(crate) struct Leadership(watch::Receiver<Role>);

impl Leadership {
    pub fn uncontested() -> Self {
        Self(watch::channel(Role::Alone).1)
    }

    pub fn leads(&self) -> bool {
        self.0.borrow().leads()
    }

    /// Whether the Lease was still ours at some time after `moment`.
    pub fn confirmed_after(&self, moment: Instant) -> bool {
        match *self.0.borrow() {
            Role::Leader { renewed } => renewed >= moment,
            role => role.leads(),
        }
    }

    /// Ends when this replica begins to lead, or leads again after a lapse.
    pub async fn gained(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending().await
        }
    }
}

pub(crate) struct Election {
    leases: Api<Lease>,
    namespace: String,
    name: String,
    identity: String,
    role: watch::Sender<Role>,
    /// The Lease's version, and when it was first seen.
    seen: Option<(Option<String>, Instant)>,
}

impl Election {
    pub fn new(client: Client, namespace: String, name: String, identity: String) -> (Self, Leadership) {
        let (role, leadership) = watch::channel(Role::Standby);
        let leases = Api::namespaced(client, &namespace);
        (Self { leases, namespace, name, identity, role, seen: None }, Leadership(leadership))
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
                    "cannot claim the Lease {}/{}; its namespace must exist, and the operator needs get, \
                     create and update on it",
                    self.namespace,
                    self.name
                ),
            }
            failing = outcome.is_err();
            sleep(if matches!(outcome, Ok(true)) { RENEW_EVERY } else { LOOK_EVERY }).await;
        }
    }

    /// Gives the Lease up, so that a standby need not wait for it to run out.
    pub async fn resign(&mut self) {
        self.assume(Role::Standby);
        let release = async {
            let Some(mut lease) = self.leases.get_opt(&self.name).await? else { return Ok(()) };
            let spec = lease.spec.get_or_insert_default();
            if spec.holder_identity.take().as_ref() == Some(&self.identity) {
                self.leases.replace(&self.name, &post_params(), &lease).await?;
            }
            kube::Result::<()>::Ok(())
        };
        if !matches!(tokio::time::timeout(RELEASE_TIMEOUT, release).await, Ok(Ok(()))) {
            warn!("cannot release the Lease; a standby takes over within {LEASE_SECONDS} s");
        }
    }

    /// Takes or renews the Lease. `false` means that another replica has it.
    async fn claim(&mut self) -> Result<bool, ApiError> {
        let mut lease = bounded(self.leases.get_opt(&self.name)).await?.unwrap_or_default();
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
            Some(_) => bounded(self.leases.replace(&self.name, &post_params(), &lease)).await,
            None => bounded(self.leases.create(&post_params(), &lease)).await,
        };
        match written {
            Ok(_) => Ok(true),
            // Another replica was quicker.
            Err(ApiError::Stale) if version.is_some() => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn assume(&self, role: Role) {
        // Renewals wake nobody: there may be a thousand idle rings listening.
        self.role.send_if_modified(|current| {
            let gained = role.leads() && !current.leads();
            if gained {
                info!(identity = %self.identity, "leading");
            } else if matches!((*current, role), (Role::Leader { .. }, Role::Standby)) {
                info!(identity = %self.identity, "no longer leading");
            }
            *current = role;
            gained
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leader_that_slept_past_its_authority_does_not_lead() {
        let now = Instant::now();
        assert!(Role::Leader { renewed: now }.leads());
        assert!(!Role::Leader { renewed: now - AUTHORITY }.leads());
    }

    #[test]
    fn only_a_later_renewal_confirms_the_lead() {
        let renewed = Instant::now();
        let leadership = Leadership(watch::channel(Role::Leader { renewed }).1);
        assert!(leadership.confirmed_after(renewed - RENEW_EVERY));
        assert!(!leadership.confirmed_after(renewed + RENEW_EVERY));
    }
}
