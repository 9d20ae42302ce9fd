//! The map from positions to members that one scheme gives.

mod circle;
mod maglev;
mod ranking;

use std::iter;

use self::circle::Circle;
use self::ranking::{Ranked, Ranking};
use crate::member::{MemberIndex, Side};
use crate::{Algorithm, Member, Scheme};

/// Who owns each position under one scheme, with no regard to pins or trials. Owners are indices into the
/// ring's members.
#[derive(Debug)]
pub struct Layout {
    scheme: Scheme,
    fingerprint: u128,
    member_count: usize,
    shape: Shape,
}

#[derive(Debug)]
enum Shape {
    /// No member has any weight.
    Empty,
    Circle(Circle),
    Table {
        owners: Vec<MemberIndex>,
        ranking: Ranking,
    },
}

/// Neighbouring positions with one owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The first position.
    pub start: u64,
    /// The last position, inclusive.
    pub end: u64,
    /// The index of the member that owns them.
    pub owner: usize,
}

impl Layout {
    /// The members must be those of a valid document.
    pub(crate) fn new(scheme: Scheme, side: Side, members: &[Member]) -> Self {
        // Everything is built in order of name, which settles ties and makes the document's order irrelevant.
        let mut owning: Vec<(MemberIndex, &Member)> =
            (0..).zip(members).filter(|(_, member)| member.weight > 0).collect();
        owning.sort_unstable_by_key(|(_, member)| &member.name);
        let table = |owners| Shape::Table { owners, ranking: Ranking::new(scheme.identity, &owning) };
        let shape = match scheme.algorithm {
            _ if owning.is_empty() => Shape::Empty,
            Algorithm::Ring | Algorithm::Ketama => {
                Shape::Circle(Circle::new(&scheme, &owning, scheme.size(members) as usize))
            }
            Algorithm::Maglev => table(maglev::table(&scheme, &owning)),
            Algorithm::Slots => table(stored_table(&scheme, side, &owning)),
        };
        let fingerprint = crate::digest::fingerprint(&scheme, side, members);
        Self { scheme, fingerprint, member_count: members.len(), shape }
    }

    /// The settings that the layout was built with.
    pub fn scheme(&self) -> &Scheme {
        &self.scheme
    }

    pub(crate) fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// The owner of a key; `None` if no member has any weight.
    #[inline]
    pub fn owner(&self, key: &[u8]) -> Option<usize> {
        self.owner_within_range(self.scheme.position(key))
    }

    /// The owner of a position, which is taken modulo the range.
    pub fn owner_at(&self, position: u64) -> Option<usize> {
        self.owner_within_range(self.scheme.wrap(position))
    }

    #[inline]
    fn owner_within_range(&self, position: u64) -> Option<usize> {
        match &self.shape {
            Shape::Empty => None,
            Shape::Circle(circle) => Some(circle.owner(position)),
            Shape::Table { owners, .. } => Some(owners[self.slot(position)].into()),
        }
    }

    /// The key's slot, if the layout is a table.
    #[inline]
    pub fn slot_of(&self, key: &[u8]) -> Option<u32> {
        matches!(self.shape, Shape::Table { .. }).then(|| self.slot(self.scheme.position(key)) as u32)
    }

    #[inline]
    fn slot(&self, position: u64) -> usize {
        if self.scheme.algorithm == Algorithm::Maglev {
            return position as usize;
        }
        ((u128::from(position) * u128::from(self.scheme.table_size)) >> self.scheme.hash.bits()) as usize
    }

    /// The members in the order in which a key falls back on them, starting with its owner. A member may
    /// come more than once.
    pub(crate) fn walk(&self, key: &[u8]) -> Walk<'_> {
        let position = self.scheme.position(key);
        match &self.shape {
            Shape::Empty => Walk::Clockwise([].iter().chain(&[])),
            Shape::Circle(circle) => Walk::Clockwise(circle.clockwise(position)),
            Shape::Table { owners, ranking } => {
                let slot = self.slot(position);
                Walk::Ranked(iter::once(owners[slot]).chain(Box::new(ranking.of_slot(slot as u64))))
            }
        }
    }

    /// The whole range in ascending order, cut wherever the owner changes. Empty if nobody owns anything.
    pub fn spans(&self) -> impl Iterator<Item = Span> + '_ {
        let mut ends = self.ends().peekable();
        let mut start = 0;
        iter::from_fn(move || {
            let (mut end, owner) = ends.next()?;
            while let Some((further, _)) = ends.next_if(|(_, next_owner)| *next_owner == owner) {
                end = further;
            }
            let span = Span { start, end, owner: owner.into() };
            start = end.wrapping_add(1);
            Some(span)
        })
    }

    /// The last position of each arc or slot, ascending, with its owner.
    fn ends(&self) -> Box<dyn Iterator<Item = (u64, MemberIndex)> + '_> {
        let range = self.scheme.range();
        match &self.shape {
            Shape::Empty => Box::new(iter::empty()),
            Shape::Circle(circle) => Box::new(circle.arc_ends((range - 1) as u64)),
            Shape::Table { owners, .. } => {
                let size = owners.len() as u128;
                let end = move |slots: u128| ((slots * range).div_ceil(size) - 1) as u64;
                Box::new((1..).map(end).zip(owners.iter().copied()))
            }
        }
    }

    /// Each member's exact share of the positions, from 0 to 1.
    pub fn shares(&self) -> Vec<f64> {
        let mut owned = vec![0u128; self.member_count];
        for span in self.spans() {
            owned[span.owner] += u128::from(span.end - span.start) + 1;
        }
        owned.into_iter().map(|positions| positions as f64 / self.scheme.range() as f64).collect()
    }
}

fn stored_table(scheme: &Scheme, side: Side, members: &[(MemberIndex, &Member)]) -> Vec<MemberIndex> {
    let mut owners = vec![0; scheme.table_size as usize];
    for (index, member) in members {
        member.table(side).iter().for_each(|slot| owners[slot as usize] = *index);
    }
    owners
}

/// See [`Layout::walk`].
pub(crate) enum Walk<'a> {
    Clockwise(circle::Clockwise<'a>),
    Ranked(iter::Chain<iter::Once<MemberIndex>, Box<Ranked<'a>>>),
}

impl Iterator for Walk<'_> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        match self {
            Self::Clockwise(points) => points.next().copied(),
            Self::Ranked(members) => members.next(),
        }
        .map(usize::from)
    }
}
