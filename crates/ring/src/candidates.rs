//! The order in which members are tried for a key.

use std::collections::{HashMap, VecDeque};

use crate::Member;
use crate::layout::Walk;
use crate::placement::Placement;

/// The members' zones as numbers. Members without a zone count as one zone.
#[derive(Debug)]
pub(crate) struct Zones {
    of_member: Vec<usize>,
    /// Zones are numbered below this if a member with weight is in them.
    owning_zones: usize,
    has_weight: Vec<bool>,
    owning_members: usize,
}

impl Zones {
    pub(crate) fn new(members: &[Member]) -> Self {
        let owning = || members.iter().filter(|member| member.weight > 0);
        let mut numbers = HashMap::new();
        for member in owning() {
            let next = numbers.len();
            numbers.entry(zone_name(member)).or_insert(next);
        }
        let number = |member| numbers.get(zone_name(member)).copied().unwrap_or(numbers.len());
        Self {
            of_member: members.iter().map(number).collect(),
            owning_zones: numbers.len(),
            has_weight: members.iter().map(|member| member.weight > 0).collect(),
            owning_members: owning().count(),
        }
    }
}

fn zone_name(member: &Member) -> &str {
    member.zone.as_deref().unwrap_or_default()
}

/// See [`Ring::candidates`](crate::Ring::candidates).
pub(crate) struct Candidates<'a> {
    placement: &'a Placement,
    zones: &'a Zones,
    replicas: usize,
    key: &'a [u8],
    stage: Stage<'a>,
}

/// Nearly every request stops at the owner, so the rest is worked out only when it is asked for.
enum Stage<'a> {
    Start,
    AfterOwner(usize),
    Rest { queued: VecDeque<usize>, others: Distinct<'a> },
}

impl<'a> Candidates<'a> {
    pub(crate) fn new(placement: &'a Placement, zones: &'a Zones, replicas: usize, key: &'a [u8]) -> Self {
        Self { placement, zones, replicas, key, stage: Stage::Start }
    }

    /// Walks until the preference list is full or every zone is in it. Members of new zones are queued
    /// before those that were passed over.
    fn rest(&self, owner: usize) -> Stage<'a> {
        let zones = self.zones;
        let mut others = Distinct::new(self.placement.layout_for(self.key).walk(self.key), zones, owner);
        let mut queued = VecDeque::new();
        let mut used_zones = vec![zones.of_member[owner]];
        let unused_zones = zones.owning_zones - usize::from(zones.of_member[owner] < zones.owning_zones);
        let wanted = 1 + unused_zones.min(self.replicas - 1);
        while used_zones.len() < wanted
            && let Some(member) = others.next()
        {
            if used_zones.contains(&zones.of_member[member]) {
                queued.push_back(member);
            } else {
                queued.insert(used_zones.len() - 1, member);
                used_zones.push(zones.of_member[member]);
            }
        }
        Stage::Rest { queued, others }
    }
}

impl Iterator for Candidates<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        match &mut self.stage {
            Stage::Start => {
                let owner = self.placement.owner(self.key)?;
                self.stage = Stage::AfterOwner(owner);
                Some(owner)
            }
            &mut Stage::AfterOwner(owner) => {
                self.stage = self.rest(owner);
                self.next()
            }
            Stage::Rest { queued, others } => queued.pop_front().or_else(|| others.next()),
        }
    }
}

/// A walk without the owner and without repeats, which ends as soon as it has met every member.
struct Distinct<'a> {
    walk: Walk<'a>,
    seen: Vec<bool>,
    unseen: usize,
}

impl<'a> Distinct<'a> {
    fn new(walk: Walk<'a>, zones: &Zones, owner: usize) -> Self {
        let mut seen = vec![false; zones.of_member.len()];
        seen[owner] = true;
        Self { walk, seen, unseen: zones.owning_members - usize::from(zones.has_weight[owner]) }
    }
}

impl Iterator for Distinct<'_> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        self.unseen = self.unseen.checked_sub(1)?;
        self.walk.find(|member| !std::mem::replace(&mut self.seen[*member], true))
    }
}
