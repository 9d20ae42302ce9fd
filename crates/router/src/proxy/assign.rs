//! Gives a request to a member: `route` decides, from the members' state as it is now.

use std::rc::Rc;
use std::sync::Arc;
use std::task::Context;

use ringward_ring::OnUnavailable;
use tokio::time::Instant;

use super::answer::Cause;
use super::exchange::Exchange;
use super::member::Member;
use super::table::Table;
use super::view::{Target, View};
use crate::gate::Permit;
use crate::route::{Aim, Code, Diversion, MemberState, NoChoice, Refusal, choose};

/// It counts as a request in flight at its member until it is dropped.
pub struct Assignment {
    pub target: Rc<Target>,
    /// The member that would have been chosen, and why it was not.
    pub instead_of: Option<(Arc<Member>, Diversion)>,
    /// Another router chose the member, or a health call came to its sidecar.
    pub is_as_told: bool,
    /// Set if the member is this sidecar's app.
    pub permit: Option<Rc<Permit>>,
}

impl Assignment {
    /// It takes no part in balancing, or a sidecar would see its own app as far busier than any other.
    pub fn as_told(target: Rc<Target>) -> Self {
        target.member.stats.told_in_flight.add(1);
        Self { target, instead_of: None, is_as_told: true, permit: None }
    }

    #[inline]
    pub fn member(&self) -> &Arc<Member> {
        &self.target.member
    }

    /// See [`Permit::must_cut`].
    #[inline]
    pub fn must_cut(&self, cx: &Context<'_>) -> bool {
        self.permit.as_ref().is_some_and(|permit| permit.must_cut(cx))
    }

    /// See [`Permit::set_at_app`].
    #[inline]
    pub fn set_at_app(&self, is_at_app: bool) {
        if let Some(permit) = &self.permit {
            permit.set_at_app(is_at_app);
        }
    }

    /// See [`Permit::unless_cut`].
    pub async fn unless_cut<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        match &self.permit {
            Some(permit) => permit.unless_cut(work).await,
            None => Some(work.await),
        }
    }
}

impl Drop for Assignment {
    #[inline]
    fn drop(&mut self) {
        if self.is_as_told {
            return self.member().stats.told_in_flight.subtract(1);
        }
        self.member().ring_stats.in_flight.subtract(1);
        self.member().stats.in_flight.subtract(1);
    }
}

/// `failed` are the members that this request has given up on at this router.
#[inline]
pub fn assign<C>(
    exchange: &Exchange<'_, C>,
    view: &View,
    failed: &[Arc<Member>],
    now: Instant,
) -> Result<Assignment, Cause> {
    let (shared, wanted) = (&*exchange.proxy.shared, exchange.wanted());
    let tried = exchange.note().map_or(&[][..], |note| &note.tried);
    let (table, now) = (&*view.table, now.into_std());
    let state = |index: usize| {
        let member = &table.members[index];
        let mut state = state_of(member, exchange);
        state.is_candidate &= !failed.iter().any(|failed| Arc::ptr_eq(failed, member))
            && !tried.iter().any(|name| **name == member.name);
        state.is_ejected = state.is_ejected && !member.with_ejection(|ejection| ejection.is_trial_due(now));
        state
    };
    loop {
        let in_flight = table.members.first().map_or(0, |member| member.ring_stats.in_flight.get());
        let choice = choose(table.ring(), &table.policy, wanted, in_flight, state, fastrand::Rng::new);
        let choice = choice.map_err(|why| nobody(table, wanted.aim, why))?;
        let target = &view.targets[choice.member];
        let member = &target.member;
        // Another worker may have taken the last place under the bound.
        if !member.stats.in_flight.add_within(1, choice.load_bound) {
            continue;
        }
        member.ring_stats.in_flight.add(1);
        if member.is_failing() {
            member.with_ejection(|ejection| {
                if ejection.applies_to(exchange.key_hash()) && ejection.is_trial_due(now) {
                    ejection.start_wait(now, &shared.ejection);
                }
            });
        }
        let instead_of = choice.instead_of.map(|(index, why)| (table.members[index].clone(), why));
        return Ok(Assignment { target: target.clone(), instead_of, is_as_told: false, permit: None });
    }
}

#[inline]
pub fn state_of<C>(member: &Member, exchange: &Exchange<'_, C>) -> MemberState {
    MemberState {
        is_candidate: member.ready,
        health: member.endpoint.health(),
        is_ejected: member.is_failing()
            && member.with_ejection(|ejection| ejection.applies_to(exchange.key_hash())),
        in_flight: member.stats.in_flight.get(),
    }
}

#[cold]
fn nobody(table: &Table, aim: &Aim, why: NoChoice) -> Cause {
    let owner = match why {
        NoChoice::Unavailable(index) => &table.members[index],
        NoChoice::NoSuchReplica => {
            return Refusal::new(
                Code::OwnerUnavailable,
                "the ring has too few members for that X-Ring-Replica; ask for a lower one, or add members",
            )
            .into();
        }
        NoChoice::NoSuchMember => return Refusal::unknown_member().into(),
        NoChoice::NoneAvailable => {
            let sentence =
                "the request may go to any member, but none is ready and reachable; check the members' pods";
            return Refusal::new(Code::OwnerUnavailable, sentence).into();
        }
        NoChoice::NoMembers => {
            let name = &table.loaded.name;
            let sentence = format!(
                "the ring {name:?} has no member that owns keys; add one, or wait until one is ready"
            );
            return Refusal::new(Code::NoMembers, sentence).into();
        }
    };
    let problem = owner.endpoint.problem().filter(|_| owner.ready);
    let problem = problem.as_ref().map_or("is unavailable", |problem| problem.as_str());
    let rest = match (table.policy.on_unavailable, aim) {
        (OnUnavailable::Wait, _) => "it did not come back within --wait-timeout",
        (_, Aim::Member(_) | Aim::Session { fails_over: false, .. }) => {
            "this request may not go to another member"
        }
        (OnUnavailable::Failover, _) => "no other member can be reached",
        _ => "the ring has `onUnavailable: reject`",
    };
    let role = match aim {
        Aim::Member(_) => "is named in X-Ring-Member",
        Aim::Session { .. } => "has the session",
        Aim::Owner | Aim::Any => "owns the key",
    };
    Cause::about(Code::OwnerUnavailable, owner, format_args!("{role} but {problem}, and {rest}"))
}
