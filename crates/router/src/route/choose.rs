//! Picks the member that a request goes to next.

use fastrand::Rng;
use ringward_ring::{OnUnavailable, Ring};

use super::aim::{Aim, Wanted};
use super::failure::Health;
use super::least_loaded::least_loaded;

/// A ring's settings for choosing, worked out once.
#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub on_unavailable: OnUnavailable,
    pub replicas: usize,
    max_load_percent: Option<u64>,
    ready_weight: u64,
    max_weight: u32,
}

impl Policy {
    pub fn of(ring: &Ring) -> Self {
        let settings = &ring.document().settings;
        let ready = ring.members().iter().filter(|member| member.is_ready());
        Self {
            on_unavailable: settings.on_unavailable(),
            replicas: settings.replica_count(),
            max_load_percent: settings.max_load_percent.map(u64::from),
            ready_weight: ready.map(|member| u64::from(member.weight)).sum(),
            max_weight: ring.members().iter().map(|member| member.weight).max().unwrap_or(0),
        }
    }

    pub(super) fn spills(&self) -> bool {
        self.max_load_percent.is_some()
    }
}

/// A member as one request finds it.
#[derive(Clone, Copy, Debug)]
pub struct MemberState {
    /// The ring says that it is ready, and this request has not given up on it.
    pub is_candidate: bool,
    pub health: Health,
    pub is_ejected: bool,
    pub in_flight: u64,
}

impl MemberState {
    #[inline]
    pub(super) fn is_usable(self) -> bool {
        self.is_candidate && self.is_sound()
    }

    /// Whatever the ring says of it.
    #[inline]
    pub fn is_sound(self) -> bool {
        self.health == Health::Reachable && !self.is_ejected
    }

    /// A member that was ejected, or that refused a moment ago, is still a better chance than an error.
    fn is_worth_a_try(self) -> bool {
        self.is_candidate && self.health != Health::Silent
    }
}

/// Members are indices into the ring's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice {
    pub member: usize,
    /// The member that would have been chosen, and why it was not.
    pub instead_of: Option<(usize, Diversion)>,
    /// The choice holds only while the member has fewer requests in flight than this.
    pub load_bound: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Diversion {
    Failover,
    Spill,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoChoice {
    NoMembers,
    NoSuchReplica,
    NoSuchMember,
    /// Any member would do, and none can take it.
    NoneAvailable,
    /// This member should have the request, and neither it nor another can take it.
    Unavailable(usize),
}

/// Whom to try when others may stand in, in order of preference.
const FITNESS: [fn(MemberState) -> bool; 3] = [
    MemberState::is_usable,
    |member| member.is_worth_a_try() && member.health == Health::Reachable,
    MemberState::is_worth_a_try,
];

/// `in_flight` counts the requests that the whole ring has open.
#[inline]
pub fn choose(
    ring: &Ring,
    policy: &Policy,
    wanted: Wanted<'_>,
    in_flight: u64,
    state: impl Fn(usize) -> MemberState,
    random: impl FnOnce() -> Rng,
) -> Result<Choice, NoChoice> {
    let (named, fails_over) = match wanted.aim {
        Aim::Owner => return by_key(ring, policy, wanted, in_flight, state),
        Aim::Any => (None, true),
        Aim::Member(name) => (Some(ring.index_of(name).ok_or(NoChoice::NoSuchMember)?), false),
        Aim::Session { member, fails_over } => {
            (member.as_deref().and_then(|name| ring.index_of(name)), *fails_over)
        }
    };
    let member = match (named, policy.on_unavailable) {
        (None, _) if policy.max_weight == 0 => return Err(NoChoice::NoMembers),
        (None, _) => any(ring, policy, &state, random()).ok_or(NoChoice::NoneAvailable)?,
        (Some(named), _) if state(named).is_usable() => named,
        (Some(named), OnUnavailable::Wait) => return Err(NoChoice::Unavailable(named)),
        (Some(named), on_unavailable) => {
            let may_move = fails_over && on_unavailable == OnUnavailable::Failover;
            let other = may_move.then(|| any(ring, policy, &state, random())).flatten();
            let last_try = Some(named).filter(|named| state(*named).is_worth_a_try());
            // A session is not given up for a member that is no better.
            other
                .filter(|other| last_try.is_none() || state(*other).is_usable())
                .or(last_try)
                .ok_or(NoChoice::Unavailable(named))?
        }
    };
    let instead_of = named.filter(|named| *named != member).map(|named| (named, Diversion::Failover));
    Ok(Choice { member, instead_of, load_bound: u64::MAX })
}

/// Under `wait` a request is held until a member is usable, and not sent to one that is not.
fn any(ring: &Ring, policy: &Policy, state: impl Fn(usize) -> MemberState, mut random: Rng) -> Option<usize> {
    let grades = if policy.on_unavailable == OnUnavailable::Wait { &FITNESS[..1] } else { &FITNESS };
    grades.iter().find_map(|is_fit| {
        let in_flight =
            |member| Some(state(member)).filter(|state| is_fit(*state)).map(|state| state.in_flight);
        least_loaded(ring.members(), policy.max_weight, &mut random, in_flight)
    })
}

#[inline]
fn by_key(
    ring: &Ring,
    policy: &Policy,
    wanted: Wanted<'_>,
    in_flight: u64,
    state: impl Fn(usize) -> MemberState,
) -> Result<Choice, NoChoice> {
    let Some(first) = wanted.intended(ring) else {
        return Err(if ring.owner(wanted.key).is_some() {
            NoChoice::NoSuchReplica
        } else {
            NoChoice::NoMembers
        });
    };
    let owner = state(first);
    // A caller that names a replica wants that copy, however busy it is.
    let percent = policy.max_load_percent.filter(|_| wanted.replica.is_none());
    let bounded = percent.and_then(|percent| within_bound(ring, policy, wanted, percent, in_flight, &state));
    let (member, load_bound) = match bounded {
        Some(chosen) => chosen,
        None if owner.is_usable() => (first, u64::MAX),
        None => (instead(ring, policy, wanted, first, &state).ok_or(NoChoice::Unavailable(first))?, u64::MAX),
    };
    let diversion = if owner.is_usable() { Diversion::Spill } else { Diversion::Failover };
    Ok(Choice { member, instead_of: (member != first).then_some((first, diversion)), load_bound })
}

/// The first usable member that has less than `percent` of its weighted share of the requests in flight.
fn within_bound(
    ring: &Ring,
    policy: &Policy,
    wanted: Wanted<'_>,
    percent: u64,
    in_flight: u64,
    state: impl Fn(usize) -> MemberState,
) -> Option<(usize, u64)> {
    let weight = |member: usize| u64::from(ring.members()[member].weight);
    let bound = |member| {
        ((in_flight + 1) * weight(member)).saturating_mul(percent).div_ceil(100 * policy.ready_weight.max(1))
    };
    let usable = || ring.candidates(wanted.key).filter(|member| state(*member).is_usable());
    let has_room = |(member, bound): &(usize, u64)| state(*member).in_flight < *bound;
    usable().map(|member| (member, bound(member))).find(has_room).or_else(|| {
        // The shares count members that cannot be reached, so all the others may be at their bounds.
        let load = |member: &usize| (state(*member).in_flight + 1) * 1000 / weight(*member).max(1);
        Some((usable().min_by_key(load)?, u64::MAX))
    })
}

/// Whom to try when `first` is not usable.
#[cold]
fn instead(
    ring: &Ring,
    policy: &Policy,
    wanted: Wanted<'_>,
    first: usize,
    state: impl Fn(usize) -> MemberState,
) -> Option<usize> {
    match policy.on_unavailable {
        OnUnavailable::Failover => {
            FITNESS.iter().find_map(|is_fit| wanted.fallbacks(ring).find(|member| is_fit(state(*member))))
        }
        OnUnavailable::Reject => Some(first).filter(|first| state(*first).is_worth_a_try()),
        _ => None,
    }
}
