//! Which of the user's own keys move.

use std::io;

use ringward_ring::Ring;

use crate::input::KeyList;

pub struct MovedKeys<'a> {
    keys: KeyList,
    old: &'a Ring,
    new: &'a Ring,
}

/// A member is `None` where a ring has no owner for anything.
pub struct MovedKey<'a> {
    pub key: &'a [u8],
    pub from: Option<&'a str>,
    pub to: Option<&'a str>,
}

#[derive(Default)]
pub struct Counts {
    pub read: u64,
    pub moved: u64,
}

impl<'a> MovedKeys<'a> {
    pub fn new(keys: KeyList, old: &'a Ring, new: &'a Ring) -> Self {
        Self { keys, old, new }
    }

    pub fn for_each(mut self, mut visit: impl FnMut(MovedKey) -> io::Result<()>) -> anyhow::Result<Counts> {
        let mut counts = Counts::default();
        while let Some(key) = self.keys.next_key()? {
            let owner = |ring: &'a Ring| ring.owner(key).map(|member| ring.members()[member].name.as_str());
            let (from, to) = (owner(self.old), owner(self.new));
            counts.read += 1;
            if from != to {
                counts.moved += 1;
                visit(MovedKey { key, from, to })?;
            }
        }
        Ok(counts)
    }
}
