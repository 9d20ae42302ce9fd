//! What one router tells the next in `X-Ring-Route`, so that the two decide once.
//!
//! `ring=cache, generation=7, member=cache-1, reason=failover, wait=60000, hold=30000, tried=cache-0`
//!
//! Routers of different releases read each other's notes, so a field is never renamed, and one that is unknown
//! is passed over. Any caller can send a note too: [`judge`](super::sidecar::judge) says how far it is believed.

use std::fmt::Display;
use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::key::decode;
use crate::http1::{Fields, decimal, tokens};

pub const NOTE: &str = "x-ring-route";

const MOST_TRIED: usize = 32;

/// Why a member was chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Why {
    #[default]
    Owner,
    Failover,
    Spill,
    Session,
    Member,
    Any,
}

const WHY: [(Why, &str); 6] = [
    (Why::Owner, "owner"),
    (Why::Failover, "failover"),
    (Why::Spill, "spill"),
    (Why::Session, "session"),
    (Why::Member, "member"),
    (Why::Any, "any"),
];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Note {
    pub generation: u64,
    pub why: Why,
    /// For a response, unless the caller states a deadline.
    pub wait: Duration,
    /// What is left of the time for an owner to come back, under `onUnavailable: wait`.
    pub hold: Duration,
    /// The address that the first router took for `clientIp`.
    pub client: Option<IpAddr>,
    /// Members that the request has failed over from, and must not go back to.
    pub tried: Vec<Box<str>>,
}

/// What a member sidecar learns of the router before it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Told {
    /// The note, and whether it names this member.
    Note(Note, bool),
    /// `X-Ring-Owner` names this member, and there is no note. The router is an older one, or has not yet seen
    /// that the members have sidecars.
    OnlyChoice,
}

impl Note {
    /// `ring` and `member` are escaped.
    pub fn write(&self, ring: &str, member: &str) -> Vec<u8> {
        let why = WHY.iter().find(|(why, _)| *why == self.why).map_or("", |(_, word)| word);
        let mut text = Vec::with_capacity(128);
        let mut add =
            |name: &str, value: &str| [name, value].iter().for_each(|part| text.extend(part.as_bytes()));
        let millis = |time: Duration| u64::try_from(time.as_millis()).unwrap_or(u64::MAX);
        add("ring=", ring);
        add(", generation=", itoa::Buffer::new().format(self.generation));
        add(", member=", member);
        add(", reason=", why);
        add(", wait=", itoa::Buffer::new().format(millis(self.wait)));
        add(", hold=", itoa::Buffer::new().format(millis(self.hold)));
        // Writing to a vector cannot fail.
        let _ = self.client.map(|client| write!(text, ", client={client}"));
        for name in self.tried.iter().take(MOST_TRIED) {
            let _ = write!(text, ", tried={}", escape(name));
        }
        text
    }
}

impl Told {
    /// `None` for a request straight from a client. A note that is garbled or about another ring is no note. The
    /// names of the sidecar's `ring` and `member` are escaped.
    pub fn read(request: &Fields, hops: u8, ring: &str, member: &str) -> Option<Self> {
        request.named(NOTE).next().and_then(|text| Self::parse(text, ring, member)).or_else(|| {
            let is_chosen = hops > 0 && request.named("x-ring-owner").any(|name| name == member.as_bytes());
            is_chosen.then_some(Self::OnlyChoice)
        })
    }

    fn parse(text: &[u8], ring: &str, member: &str) -> Option<Self> {
        let (mut note, mut is_this_ring, mut is_chosen) = (Note::default(), false, false);
        let millis = |text| Some(Duration::from_millis(decimal(text)?.min(u32::MAX.into())));
        for field in tokens(text) {
            let (name, value) = field.split_at(memchr::memchr(b'=', field)?);
            let value = &value[1..];
            match name {
                b"ring" => is_this_ring = value == ring.as_bytes(),
                b"generation" => note.generation = decimal(value)?,
                b"member" => is_chosen = value == member.as_bytes(),
                // A reason of a later release is checked as strictly as the claim that this member is the owner.
                b"reason" => {
                    note.why = WHY
                        .iter()
                        .find(|(_, word)| word.as_bytes() == value)
                        .map_or(Why::Owner, |(why, _)| *why)
                }
                b"wait" => note.wait = millis(value)?,
                b"hold" => note.hold = millis(value)?,
                b"client" => note.client = Some(str::from_utf8(value).ok()?.parse().ok()?),
                b"tried" if note.tried.len() < MOST_TRIED => {
                    note.tried.push(String::from_utf8_lossy(&decode(value)).into())
                }
                _ => {}
            }
        }
        is_this_ring.then_some(Self::Note(note, is_chosen))
    }

    pub fn note(&self) -> Option<&Note> {
        match self {
            Self::Note(note, _) => Some(note),
            Self::OnlyChoice => None,
        }
    }
}

/// A name can hold any text, and must stay one item of one field.
pub fn escape(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b'=').add(b' ');
    utf8_percent_encode(text, ESCAPED)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: impl AsRef<[u8]>) -> Option<Told> {
        let mut fields = Fields::default();
        fields.append(NOTE, text.as_ref());
        Told::read(&fields, 1, "cache", "cache-1")
    }

    #[test]
    fn the_format_is_fixed_and_reads_back() {
        let note = Note {
            generation: 7,
            why: Why::Failover,
            wait: Duration::from_secs(60),
            hold: Duration::from_millis(1500),
            client: "fd00::1".parse().ok(),
            tried: vec!["a, member=b".into(), "c".into()],
        };
        let text = "ring=cache, generation=7, member=cache-1, reason=failover, wait=60000, hold=1500, client=fd00::1, \
                    tried=a%2C%20member%3Db, tried=c";
        assert_eq!(note.write("cache", "cache-1"), text.as_bytes());
        assert_eq!(read(text), Some(Told::Note(note, true)));
    }

    #[test]
    fn what_a_later_release_adds_is_passed_over_and_nonsense_is_no_note() {
        assert_eq!(
            read("ring=cache, member=other, reason=new, more=1"),
            Some(Told::Note(Note::default(), false))
        );
        for text in [
            "",
            "ring=other",
            "member=cache-1",
            "ring=cache, generation=-1",
            "ring=cache, wait",
            "ring=cache, client=x",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
