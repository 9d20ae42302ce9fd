//! Whether an open stream's key has got another owner.

use ringward_ring::{OnUnavailable, Ring};

use super::choose::{MemberState, Policy, Wanted};

/// Whether a new request would be meant for, and go to, another member than the one named `serving`. A stream
/// that was spilled from a busy owner stays for as long as that member owns the key.
pub fn is_misplaced(
    ring: &Ring,
    policy: &Policy,
    wanted: Wanted<'_>,
    serving: &str,
    spilled_from: Option<&str>,
    state: impl Fn(usize) -> MemberState,
) -> bool {
    let name = |member: usize| ring.members()[member].name.as_str();
    let Some(owner) = wanted.intended(ring).map(name) else { return false };
    if owner == serving || Some(owner) == spilled_from {
        return false;
    }
    policy.on_unavailable != OnUnavailable::Failover
        || wanted
            .fallbacks(ring)
            .find(|member| state(*member).is_usable())
            .is_some_and(|next| name(next) != serving)
}
