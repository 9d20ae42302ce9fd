//! A member pod's Lease, as the operator and the pod's sidecar both read and write it.

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease as Object, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use ringward_handover::{Claim, Lease, Report};

/// A Lease's name is this and its pod's UID.
pub const NAME_PREFIX: &str = "ringward-";
/// Holds the [`Report`] as JSON. The Lease's spec repeats some of it, for people.
pub const REPORT_ANNOTATION: &str = "ringward.dev/report";
/// Holds the load report of a ring with `rebalance`, as `ringward_ring::balance::LoadReport` encodes it.
pub const LOAD_ANNOTATION: &str = "ringward.dev/load";
/// A longer report is not read.
pub const MAX_REPORT_BYTES: usize = 8 * 1024;

/// The name of the Lease of the pod with this UID.
pub fn name(pod_uid: &str) -> String {
    format!("{NAME_PREFIX}{pod_uid}")
}

/// What the object says. With a report that cannot be read, it counts as a Lease that was lost and is about no ring.
pub fn read(object: &Object) -> Lease {
    let text = object.metadata.annotations.as_ref().and_then(|all| all.get(REPORT_ANNOTATION));
    let report =
        text.filter(|text| text.len() <= MAX_REPORT_BYTES).and_then(|text| serde_json::from_str(text).ok());
    let lost = || Report {
        ring: String::new(),
        claim: Claim::Replaced,
        generation: 0,
        released: 0,
        takeover_seconds: None,
    };
    Lease {
        version: object.metadata.resource_version.clone().unwrap_or_default(),
        report: report.unwrap_or_else(lost),
    }
}

/// Puts the report into the object. The time makes every write a change, so that a renewal can be seen.
pub fn write(object: &mut Object, report: &Report, now: Timestamp) {
    let text = serde_json::to_string(report).expect("a report holds nothing that JSON cannot");
    object.metadata.annotations.get_or_insert_default().insert(REPORT_ANNOTATION.into(), text);
    object.spec = Some(LeaseSpec {
        holder_identity: match &report.claim {
            Claim::Sidecar(id) => Some(id.clone()),
            Claim::New | Claim::Replaced | Claim::Revoked => None,
        },
        lease_duration_seconds: report.takeover_seconds.and_then(|seconds| seconds.try_into().ok()),
        renew_time: Some(MicroTime(now)),
        ..LeaseSpec::default()
    });
}

/// The text of the load report in the object, if it has one.
pub fn read_load(object: &Object) -> Option<&str> {
    object.metadata.annotations.as_ref()?.get(LOAD_ANNOTATION).map(String::as_str)
}

/// Puts the text of a load report into the object, and leaves all else as it is.
pub fn write_load(object: &mut Object, text: String) {
    object.metadata.annotations.get_or_insert_default().insert(LOAD_ANNOTATION.into(), text);
}
