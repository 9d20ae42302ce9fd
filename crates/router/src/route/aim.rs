//! What a request asks for.

use ringward_ring::Ring;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Aim {
    /// The owner of its key.
    #[default]
    Owner,
    Any,
    /// The member of this name, and no other.
    Member(Box<str>),
    /// The member of its session, or any member if it has none yet or that one has left.
    Session {
        member: Option<Box<str>>,
        fails_over: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    pub aim: &'a Aim,
    /// Empty unless the aim is the owner.
    pub key: &'a [u8],
    pub replica: Option<usize>,
}

impl<'a> Wanted<'a> {
    /// The member that the key is meant for: the owner, or the entry of the preference list that was asked for.
    #[inline]
    pub(super) fn intended(self, ring: &Ring) -> Option<usize> {
        match self.replica {
            None | Some(0) => ring.owner(self.key),
            Some(entry) => ring.candidates(self.key).nth(entry),
        }
    }

    /// The members to try for the key under `failover`, best first.
    pub(super) fn fallbacks(self, ring: &'a Ring) -> impl Iterator<Item = usize> + 'a {
        let entry = self.replica.unwrap_or(0);
        ring.candidates(self.key).skip(entry).chain(ring.candidates(self.key).take(entry))
    }
}
