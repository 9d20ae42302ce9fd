//! Whether an open stream is still with the right member.

use ringward_ring::{OnUnavailable, Ring};

use super::aim::{Aim, Wanted};
use super::choose::{MemberState, Policy};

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
    let owner = match wanted.aim {
        Aim::Any | Aim::Member(_) => return false,
        Aim::Session { .. } => return ring.index_of(serving).is_none(),
        Aim::Owner => wanted.intended(ring).map(name),
    };
    if owner.is_none_or(|owner| owner == serving || Some(owner) == spilled_from) {
        return false;
    }
    let next = || wanted.fallbacks(ring).find(|member| state(*member).is_usable());
    policy.on_unavailable != OnUnavailable::Failover || next().is_some_and(|next| name(next) != serving)
}
