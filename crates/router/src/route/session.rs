//! Sessions: the name of a member travels with the client, in a cookie or wrapped round the app's own id.
//!
//! A client can send any value. So a value only ever selects among the ring's members, and what the router
//! writes has the name of the member that answered, never the client's text.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ringward_ring::Ring;

use super::aim::Aim;
use super::key::{cookie_values, decode};
use crate::http1::Fields;

/// Leaves a pod's name as it is, and makes any other fit for a cookie and free of `~`.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// A wrapped id is `rw~MEMBER~ID`. The prefix tells it from an id that the app gave out before.
const PREFIX: &[u8] = b"rw~";

pub enum Sessions {
    Cookie { name: String, attributes: String },
    Header(String),
}

impl Sessions {
    pub fn new(stated: &ringward_ring::Sessions) -> Self {
        let Some(name) = stated.cookie.clone() else {
            return Self::Header(stated.header.clone().unwrap_or_default());
        };
        let attributes = match stated.cookie_attributes().trim_matches([' ', ';']) {
            "" => String::new(),
            attributes => format!("; {attributes}"),
        };
        Self::Cookie { name, attributes }
    }

    pub fn aim(&self, request: &Fields, ring: &Ring) -> Aim {
        let known = |escaped: &[u8]| {
            let name = decode(escaped);
            str::from_utf8(&name).ok().filter(|name| ring.index_of(name).is_some()).map(Box::from)
        };
        let member = match self {
            // A stale cookie for a longer path comes first, and a new one would never replace it.
            Self::Cookie { name, .. } => cookie_values(request, name).find_map(known),
            Self::Header(name) => request.named(name).find_map(unwrap).and_then(|(member, _)| known(member)),
        };
        Aim::Session { member, fails_over: matches!(self, Self::Cookie { .. }) }
    }

    /// Leaves the app only its own id.
    pub fn prepare_request(&self, request: &mut Fields) {
        if let Self::Header(name) = self {
            request.edit(name, |value| Some(unwrap(value)?.1.trim_ascii().to_vec()));
        }
    }

    /// Gives the client what leads it back to `member`, which has answered a request with this aim.
    pub fn prepare_response(&self, response: &mut Fields, aim: &Aim, member: &str) {
        let escaped = || utf8_percent_encode(member, ESCAPED).to_string();
        match (self, aim) {
            (Self::Header(name), _) => {
                response.edit(name, |id| {
                    (!id.is_empty()).then(|| [PREFIX, escaped().as_bytes(), b"~", id].concat())
                });
            }
            (Self::Cookie { name, attributes }, Aim::Session { member: asked, .. })
                if asked.as_deref() != Some(member) =>
            {
                response.append("set-cookie", format!("{name}={}{attributes}", escaped()).as_bytes());
                make_private(response);
            }
            (Self::Cookie { .. }, _) => {}
        }
    }
}

/// The member's escaped name and the app's id.
fn unwrap(value: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = value.strip_prefix(PREFIX)?;
    memchr::memchr(b'~', rest).map(|at| (&rest[..at], &rest[at + 1..]))
}

/// A shared cache that stored the cookie would send all its clients to one member.
fn make_private(response: &mut Fields) {
    let is_for_shared_caches = |directive: &[u8]| {
        let name = directive.split(|byte| *byte == b'=').next().unwrap_or_default().trim_ascii();
        ["", "public", "private", "s-maxage"].iter().any(|other| name.eq_ignore_ascii_case(other.as_bytes()))
    };
    let kept = response
        .named("cache-control")
        .flat_map(directives)
        .filter(|directive| !is_for_shared_caches(directive));
    let private = [&b"private"[..]].into_iter().chain(kept).collect::<Vec<_>>().join(&b", "[..]);
    // CDNs and nginx obey the others in preference to Cache-Control.
    response.retain(|field| {
        let is_targeted =
            field.name.last_chunk::<14>().is_some_and(|end| end.eq_ignore_ascii_case(b"-cache-control"));
        !(field.is("cache-control")
            || is_targeted
            || field.is("surrogate-control")
            || field.is("x-accel-expires"))
    });
    response.append("cache-control", &private);
}

/// A directive's value may be a quoted list.
fn directives(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let separates = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == b',' && !is_quoted
    };
    line.split(separates).map(<[u8]>::trim_ascii)
}
