//! What one round found and did.

use std::fmt;

/// The result of [`Balancer::round`](super::Balancer::round).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Round {
    /// How many slots move.
    pub moved: usize,
    /// Why they move, or why none does.
    pub reason: Reason,
    /// The busiest member's smoothed load over its weighted share, before the moves. 1 is perfect. `None` if the
    /// round could not judge the load.
    pub imbalance: Option<f64>,
    /// The members that were judged, in the ring's order.
    pub members: Vec<MemberLoad>,
}

/// One member's smoothed load, before the round's moves.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MemberLoad {
    /// The member's name.
    pub name: String,
    /// Its part of the load of the members that were judged, from 0 to 1.
    pub share: f64,
    /// Its load over its weighted share.
    pub ratio: f64,
}

/// Why slots move, or why none does. It prints as a sentence for the status.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The ring has no `rebalance`, and its table is even.
    Off,
    /// The ring no longer has `rebalance`, and its table is on its way back to even counts.
    EveningOut,
    /// Slots move away from busy members.
    Moving,
    /// No member is above the tolerance.
    Balanced,
    /// No member is ready and has weight.
    NoMembers,
    /// Too many ready members have sent no usable report lately.
    MissingReports {
        /// How many.
        count: usize,
        /// The first of them.
        member: String,
    },
    /// There are too few requests to judge.
    TooLittleLoad,
    /// A member is above the tolerance, but that may be chance or already over.
    Unconfirmed,
    /// One slot is more than its member's share.
    SingleSlot {
        /// Its owner.
        member: String,
        /// Its number.
        slot: u32,
    },
    /// A member's pinned keys are more than its share.
    PinnedKeys {
        /// The member.
        member: String,
    },
    /// A member is above the tolerance, and no move would help.
    NothingFits {
        /// The member.
        member: String,
    },
    /// Every slot of an exclusive ring is being released.
    Handover,
}

impl Round {
    pub(super) fn unjudged(reason: Reason) -> Self {
        Self { moved: 0, reason, imbalance: None, members: Vec::new() }
    }
}

impl Reason {
    /// One word, in the form of a condition's reason.
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Off => "Off",
            Self::EveningOut => "EveningOut",
            Self::Moving => "Moving",
            Self::Balanced => "Balanced",
            Self::NoMembers => "NoMembers",
            Self::MissingReports { .. } => "MissingReports",
            Self::TooLittleLoad => "TooLittleLoad",
            Self::Unconfirmed => "Unconfirmed",
            Self::SingleSlot { .. } => "SingleSlot",
            Self::PinnedKeys { .. } => "PinnedKeys",
            Self::NothingFits { .. } => "NothingFits",
            Self::Handover => "Handover",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.write_str("the ring has no rebalance section"),
            Self::EveningOut => {
                f.write_str("rebalance was removed, and members are returning to even counts of slots")
            }
            Self::Moving => f.write_str("slots are moving from busy members to idle ones"),
            Self::Balanced => f.write_str("every member's load is within the tolerance"),
            Self::NoMembers => f.write_str("no ready member has a weight above 0"),
            Self::MissingReports { count, member } => {
                write!(f, "there is no recent load report from {member}")?;
                if *count > 1 {
                    write!(f, " and {} more", count - 1)?;
                }
                f.write_str(
                    "; if this lasts, check that each pod has a member sidecar that can write its Lease",
                )
            }
            Self::TooLittleLoad => {
                f.write_str("the load is too small to judge; a longer everySeconds gathers more requests")
            }
            Self::Unconfirmed => {
                f.write_str("a member's load is above the tolerance; waiting for more reports to confirm it")
            }
            Self::SingleSlot { member, slot } => write!(
                f,
                "a single slot is the limit: slot {slot} alone has more load than the fair share of {member}; \
                 split its hot key, or raise tableSize if it has several"
            ),
            Self::PinnedKeys { member } => {
                write!(
                    f,
                    "the keys pinned to {member} have more load than its fair share; pin some of them elsewhere"
                )
            }
            Self::NothingFits { member } => write!(
                f,
                "{member} is above the tolerance, but moving any of its slots would overload another member; \
                 raise tableSize or tolerancePercent"
            ),
            Self::Handover => f.write_str("every slot is being handed over"),
        }
    }
}
