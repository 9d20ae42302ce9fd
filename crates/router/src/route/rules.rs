//! From a request to what it asks for: a named member, its key's owner, its session's member, or any.

use ringward_ring::{OnMissingKey, Ring};

use super::aim::Aim;
use super::key::{KeyFinder, Request, Search, decode};
use super::keyless::{cannot_carry_key, is_health_call};
use super::refusal::Refusal;
use super::session::Sessions;
use crate::http1::RequestHead;

/// A ring's `key` and `routing`, made ready for requests.
pub struct Rules {
    pub keys: KeyFinder,
    pub sessions: Option<Sessions>,
    takes_keyless: bool,
    takes_member_header: bool,
}

pub struct Decision {
    pub aim: Aim,
    pub key: Vec<u8>,
    pub reason: Reason,
}

/// What decided where a request goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The key source with this index.
    Source(u8),
    MemberHeader,
    Session,
    HealthCall,
    /// It is of another kind that clients send with no key.
    Exempt,
    NoKey,
}

impl Rules {
    pub fn new(ring: &Ring) -> Self {
        let routing = ring.routing();
        Self {
            keys: KeyFinder::new(ring),
            sessions: routing.sessions.as_ref().map(Sessions::new),
            takes_keyless: routing.on_missing_key() == OnMissingKey::Any,
            takes_member_header: routing.allow_member_header,
        }
    }

    /// Whether a second router would have to leave some of the rules to the first.
    #[inline]
    pub fn is_for_first_router_only(&self) -> bool {
        self.sessions.is_some() || self.keys.reads_client_ip
    }

    /// `ring` need not be the one that the rules were made from.
    #[inline]
    pub fn decide(&self, request: Request<'_>, ring: &Ring) -> Result<Search<'_, Decision>, Refusal> {
        if self.takes_member_header
            && let Some(name) = named_member(request.head, ring)
        {
            return Ok(Search::Done(Decision {
                aim: Aim::Member(name),
                key: Vec::new(),
                reason: Reason::MemberHeader,
            }));
        }
        Ok(Search::Done(match self.keys.find(request)? {
            Search::Done(Some((source, key))) => {
                Decision { aim: Aim::Owner, key: key.into_owned(), reason: Reason::Source(source as u8) }
            }
            Search::Done(None) => self.without_key(request.head, ring)?,
            Search::Needs(query) => return Ok(Search::Needs(query)),
        }))
    }

    fn without_key(&self, head: &RequestHead, ring: &Ring) -> Result<Decision, Refusal> {
        let (aim, reason) = match self.sessions.as_ref().map(|sessions| sessions.aim(&head.fields, ring)) {
            Some(aim @ Aim::Session { member: Some(_), .. }) => (aim, Reason::Session),
            _ if cannot_carry_key(head) => {
                (Aim::Any, if is_health_call(head) { Reason::HealthCall } else { Reason::Exempt })
            }
            Some(new_session) => (new_session, Reason::NoKey),
            None if self.takes_keyless => (Aim::Any, Reason::NoKey),
            None => return Err(self.keys.missing(head)),
        };
        Ok(Decision { aim, key: Vec::new(), reason })
    }

    /// The reason as metrics, logs and the command line name it.
    pub fn label(&self, reason: Reason) -> String {
        match reason {
            Reason::Source(index) => {
                self.keys.listed.get(usize::from(index)).map(ToString::to_string).unwrap_or_default()
            }
            Reason::MemberHeader => "member".into(),
            Reason::Session => "session".into(),
            Reason::HealthCall | Reason::Exempt | Reason::NoKey => "none".into(),
        }
    }

    /// One reason for each label that a request can get, in the order in which they are tried.
    pub fn reasons(&self) -> impl Iterator<Item = Reason> {
        let member = self.takes_member_header.then_some(Reason::MemberHeader);
        let sources = (0..self.keys.listed.len() as u8).map(Reason::Source);
        member
            .into_iter()
            .chain(sources)
            .chain(self.sessions.as_ref().map(|_| Reason::Session))
            .chain([Reason::NoKey])
    }
}

/// The name may be as it is, or percent-encoded as in `X-Ring-Owner`.
fn named_member(head: &RequestHead, ring: &Ring) -> Option<Box<str>> {
    let value = head.fields.named("x-ring-member").find(|value| !value.is_empty())?;
    let exact = str::from_utf8(value).ok().filter(|name| ring.index_of(name).is_some());
    Some(exact.map_or_else(|| String::from_utf8_lossy(&decode(value)).into(), Box::from))
}
