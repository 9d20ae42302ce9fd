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
    /// A path of your app. Before keys move away, the sidecar POSTs them there, so that the app can save and
    /// drop them. Default: no call.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 2, max = MAX_SOURCE_NAME_BYTES))]
    pub release_path: Option<String>,
    /// How long the old owner gets to finish its requests and save its keys when they move. Requests get the
    /// first half of it. A terminating pod may take longer to save. Default: `10`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_RELEASE_SECONDS))]
    pub release_seconds: Option<u32>,
    /// If a member's sidecar does not renew its Lease for this long, other members take over its keys. The
    /// price is that an API server outage of two thirds of this time stops the whole ring. Default: its keys
    /// wait until the pod is gone.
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
                "keys are handed over in slots, which other algorithms do not have; set algorithm: slots",
            ),
            (
                settings.max_load_percent.is_some(),
                "a load cap would send one key to several members; remove maxLoadPercent",
            ),
            (
                settings.on_unavailable() == OnUnavailable::Failover,
                "failover, the default, gives a key to a second member; set onUnavailable: wait or reject",
            ),
            (!settings.pins.is_empty(), "a pinned key would change owner without a handover; remove pins"),
            (settings.trial.is_some(), "a trial would change keys' owners without a handover; remove trial"),
            (settings.replica_count() > 1, "replicas give a key to several members; remove replicas"),
            (
                routing.sessions.is_some(),
                "every request needs a key, and sessions have none; remove routing.sessions",
            ),
            (
                routing.on_missing_key() == OnMissingKey::Any,
                "a request with no key has no owner; remove routing.onMissingKey",
            ),
            (
                routing.allow_member_header,
                "a caller could bypass the key's owner; remove routing.allowMemberHeader",
            ),
            (
                routing.reads_client_ip(),
                "the owner's sidecar cannot verify a client's address; use a key source other than clientIp",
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
