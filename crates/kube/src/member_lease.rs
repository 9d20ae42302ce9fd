//! A member pod's Lease, as the operator and the pod's sidecar both read and write it.

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease as Object, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use ringward_handover::{Claim, Lease, Report};

/// A Lease's name is this and its pod's UID.
pub const NAME_PREFIX: &str = "ringward-";
/// Holds the [`Report`] as JSON. The Lease's spec repeats some of it, for people.
pub const REPORT_ANNOTATION: &str = "ringward.dev/report";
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
