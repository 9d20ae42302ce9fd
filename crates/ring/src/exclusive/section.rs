//! The fields of `exclusive`. The doc comments on fields are what `kubectl explain` shows.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_RELEASE_SECONDS, MAX_SOURCE_NAME_BYTES, MAX_TAKEOVER_SECONDS, MIN_TAKEOVER_SECONDS};
use crate::validate::check_range;
use crate::{Algorithm, Error, OnMissingKey, OnUnavailable, Routing, Settings};

const DEFAULT_RELEASE_SECONDS: u32 = 10;

/// Promises that no two members work on requests for one key at the same time. It needs algorithm: slots,
/// onUnavailable: wait or reject, and a member sidecar in every pod. Every field is optional.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {releasePath: /ring/release}")]
#[non_exhaustive]
pub struct Exclusive {
    /// The path to which the sidecar POSTs the keys that the app must save and drop. Default: no such call.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 2, max = MAX_SOURCE_NAME_BYTES))]
    pub release_path: Option<String>,
    /// The longest that a release takes, unless the pod is terminating. Default: 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_RELEASE_SECONDS))]
    pub release_seconds: Option<u32>,
    /// After this long with no word from a member, others take its keys. An outage of the API server that lasts
    /// two thirds of this stops the ring. Default: its keys wait until its pod is gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = MIN_TAKEOVER_SECONDS, max = MAX_TAKEOVER_SECONDS))]
    pub takeover_seconds: Option<u32>,
}

impl Exclusive {
    /// The longest that a release takes, unless the pod is terminating.
    pub fn release_seconds(&self) -> u32 {
        self.release_seconds.unwrap_or(DEFAULT_RELEASE_SECONDS)
    }

    /// Checks every field, and that nothing else in the ring gives a key to two members.
    pub fn validate(&self, settings: &Settings, routing: &Routing) -> Result<(), Error> {
        self.check().map_err(|error| error.under("exclusive"))?;
        let conflicts = [
            (
                settings.scheme().algorithm != Algorithm::Slots,
                "only slots can be handed over; set algorithm: slots",
            ),
            (
                settings.max_load_percent.is_some(),
                "bounded load sends a key to several members; remove maxLoadPercent",
            ),
            (
                settings.on_unavailable() == OnUnavailable::Failover,
                "failover, the default, gives a key to a second member; set onUnavailable: wait or reject",
            ),
            (!settings.pins.is_empty(), "a pinned key moves with no slot; remove pins"),
            (settings.trial.is_some(), "a trial places keys by a second table; remove trial"),
            (settings.replica_count() > 1, "replicas give a key to several members; remove replicas"),
            (routing.sessions.is_some(), "a session has no key; remove routing.sessions"),
            (
                routing.on_missing_key() == OnMissingKey::Any,
                "a request with no key has no owner; remove routing.onMissingKey",
            ),
            (
                routing.allow_member_header,
                "a caller could pass by the owner; remove routing.allowMemberHeader",
            ),
            (
                routing.reads_client_ip(),
                "the owner's sidecar cannot check a client's address; use another key source than clientIp",
            ),
        ];
        match conflicts.into_iter().find(|(is_there, _)| *is_there) {
            Some((_, cause)) => Err(Error::invalid("exclusive", cause)),
            None => Ok(()),
        }
    }

    fn check(&self) -> Result<(), Error> {
        check_range("releaseSeconds", self.release_seconds, 1..=MAX_RELEASE_SECONDS)?;
        check_range("takeoverSeconds", self.takeover_seconds, MIN_TAKEOVER_SECONDS..=MAX_TAKEOVER_SECONDS)?;
        let is_step = |step: &str| {
            step.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
                && step.contains(|c| c != '.')
        };
        let is_path = |path: &str| {
            let steps = path.strip_prefix('/').map(|rest| rest.strip_suffix('/').unwrap_or(rest));
            path.len() <= MAX_SOURCE_NAME_BYTES && steps.is_some_and(|steps| steps.split('/').all(is_step))
        };
        match self.release_path.as_deref().filter(|path| !is_path(path)) {
            Some(path) => Err(Error::invalid(
                "releasePath",
                format!(
                    "{path:.80?} is not a plain path such as /ring/release; use letters, digits and -._~ between slashes"
                ),
            )),
            None => Ok(()),
        }
    }
}
