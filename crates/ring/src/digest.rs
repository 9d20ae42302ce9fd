//! Checksums of what decides placement.

use std::fmt;

use serde::{Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_128;

use crate::member::Side;
use crate::{Algorithm, Document, Member, Scheme};

/// A CRC-32 of all that decides placement: equal digests, equal owners. It prints as 8 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Digest(pub u32);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Document {
    /// The digest of the document's placement. Member order, states, the generation and the history are no
    /// part of it, and addresses only with `identity: address`.
    ///
    /// Routers of different releases compare digests, so the bytes summed here must never change.
    pub fn digest(&self) -> Digest {
        let settings = &self.settings;
        let mut members: Vec<&Member> = self.members.iter().collect();
        members.sort_unstable_by_key(|member| &member.name);

        let mut record = Record::default();
        record.number(settings.trial_percent());
        for (side, scheme) in settings.schemes() {
            if side == Side::Main || settings.trial_percent() > 0 {
                record.layout(&scheme, side, members.iter().copied());
            }
        }
        record.number(settings.pins.len() as u64);
        for (key, member) in &settings.pins {
            record.text(key);
            record.text(member);
        }
        record.number(settings.replica_count() as u64);
        if settings.replica_count() > 1 {
            members.iter().for_each(|member| record.text(member.zone.as_deref().unwrap_or_default()));
        }
        Digest(crc32fast::hash(&record.0))
    }
}

/// Identifies the inputs of a layout, member order included, widely enough to reuse a layout on a match.
pub(crate) fn fingerprint(scheme: &Scheme, side: Side, members: &[Member]) -> u128 {
    let mut record = Record::default();
    record.layout(scheme, side, members.iter());
    xxh3_128(&record.0)
}

/// Values as bytes, with lengths in front so that no two sequences of values read the same.
#[derive(Default)]
struct Record(Vec<u8>);

impl Record {
    fn number(&mut self, number: impl Into<u64>) {
        self.0.extend(number.into().to_be_bytes());
    }

    fn text(&mut self, text: &str) {
        self.number(text.len() as u64);
        self.0.extend(text.as_bytes());
    }

    fn layout<'a>(
        &mut self,
        scheme: &Scheme,
        side: Side,
        members: impl ExactSizeIterator<Item = &'a Member>,
    ) {
        self.text(&scheme.algorithm.to_string());
        self.text(&scheme.hash.to_string());
        self.number(scheme.virtual_nodes);
        self.number(scheme.hash_space.unwrap_or(0));
        self.number(scheme.table_size);
        self.number(members.len() as u64);
        for member in members {
            self.text(&member.name);
            self.text(scheme.identity.of(member));
            self.number(member.weight);
            let mut tokens = scheme.tokens(member).to_vec();
            tokens.sort_unstable();
            self.number(tokens.len() as u64);
            tokens.into_iter().for_each(|token| self.number(token));
            if scheme.algorithm == Algorithm::Slots {
                self.text(&member.table(side).to_string());
            }
        }
    }
}
