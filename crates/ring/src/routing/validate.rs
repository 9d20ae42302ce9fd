//! The checks that `routing` passes. The HashRing's schema repeats them.

use super::network::Network;
use super::pattern::Pattern;
use super::section::{OnMissingKey, Routing, Sessions};
use super::source::KeySource;
use crate::limits::{
    MAX_JOIN_PARTS, MAX_KEY_PREFIX_BYTES, MAX_KEY_SOURCES, MAX_SOURCE_NAME_BYTES, MAX_TRUSTED_PROXIES,
};
use crate::validate::{check_key_sources, check_range};
use crate::{Error, ErrorKind, KeySources, Settings};

const KINDS: &str = "header, query, cookie, json, request, pathSegment and join";

impl Routing {
    /// Checks every field, and that they agree with each other and with the ring's settings.
    pub fn validate(&self, settings: &Settings) -> Result<(), Error> {
        self.check(settings).map_err(|error| error.under("routing"))
    }

    fn check(&self, settings: &Settings) -> Result<(), Error> {
        check_list("keys", &self.keys, MAX_KEY_SOURCES, check_source)?;
        check_list("trustedProxies", &self.trusted_proxies, MAX_TRUSTED_PROXIES, |text| {
            let cause =
                || format!("{text:.60?} is not a network such as 10.0.0.0/8 or fd00::/8, or an address");
            Network::parse(text).map(drop).ok_or_else(|| Error::new(ErrorKind::Invalid, cause()))
        })?;
        let Some(sessions) = &self.sessions else { return Ok(()) };
        if self.on_missing_key == Some(OnMissingKey::Reject) {
            let cause =
                "a session's first request has no key, so reject would refuse it; leave onMissingKey out";
            return Err(Error::invalid("onMissingKey", cause));
        }
        sessions.check(&self.key_sources(settings)).map_err(|error| error.under("sessions"))
    }
}

impl Sessions {
    /// Headers, in lower case, that HTTP or the router acts on, and that cannot carry a session. Nor can any
    /// that begins with `x-ring-`.
    pub const RESERVED_HEADERS: &[&str] = &[
        "connection",
        "content-encoding",
        "content-length",
        "content-type",
        "cookie",
        "date",
        "host",
        "keep-alive",
        "set-cookie",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
        "via",
        "x-forwarded-for",
    ];

    fn check(&self, keys: &[KeySource]) -> Result<(), Error> {
        let Self { cookie, header, attributes } = self;
        if cookie.is_some() == header.is_some() {
            return Err(Error::new(ErrorKind::Invalid, "give exactly one of cookie and header"));
        }
        check_lengths([("cookie", cookie), ("header", header), ("attributes", attributes)])?;
        check_key_sources(&KeySources {
            cookie: cookie.clone(),
            header: header.clone(),
            ..KeySources::default()
        })?;
        if let Some(text) = attributes {
            if cookie.is_none() {
                return Err(Error::invalid("attributes", "only a cookie has attributes; remove them"));
            }
            if !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
                let cause =
                    "must be one line of ASCII, such as \"Path=/; Secure; SameSite=None; Partitioned\"";
                return Err(Error::invalid("attributes", cause));
            }
        }
        let header = header.as_ref().map(|name| name.to_ascii_lowercase());
        if let Some(name) = &header
            && (Self::RESERVED_HEADERS.contains(&name.as_str()) || name.starts_with("x-ring-"))
        {
            let cause = format!(
                "{name} is reserved by HTTP or the router; name the header that has the app's session id"
            );
            return Err(Error::invalid("header", cause));
        }
        let is_the_session = |part: &KeySource| match cookie {
            Some(_) => part.cookie == *cookie,
            None => part.header.as_ref().map(|name| name.to_ascii_lowercase()) == header,
        };
        if keys.iter().flat_map(KeySource::parts).any(is_the_session) {
            let cause = format!(
                "{self} is also a key source, and a key overrides the session; remove one of the two"
            );
            return Err(Error::new(ErrorKind::Invalid, cause));
        }
        Ok(())
    }
}

fn check_list<T>(
    field: &str,
    items: &[T],
    most: usize,
    check: impl Fn(&T) -> Result<(), Error>,
) -> Result<(), Error> {
    if items.len() > most {
        return Err(Error::invalid(field, format!("has {} entries, and the limit is {most}", items.len())));
    }
    let mut numbered = items.iter().enumerate();
    numbered
        .try_for_each(|(index, item)| check(item).map_err(|error| error.under(&format!("{field}[{index}]"))))
}

fn check_lengths<const N: usize>(fields: [(&str, &Option<String>); N]) -> Result<(), Error> {
    match fields
        .into_iter()
        .find(|(_, text)| text.as_ref().is_some_and(|text| text.len() > MAX_SOURCE_NAME_BYTES))
    {
        Some((field, _)) => {
            Err(Error::invalid(field, format!("must have at most {MAX_SOURCE_NAME_BYTES} bytes")))
        }
        None => Ok(()),
    }
}

fn check_source(source: &KeySource) -> Result<(), Error> {
    let KeySource { header, query, cookie, json, request, path_segment, join, pattern, max_bytes } = source;
    let named = [("header", header), ("query", query), ("cookie", cookie), ("json", json)];
    let others = [request.is_some(), path_segment.is_some(), join.is_some()];
    match named.iter().map(|(_, name)| name.is_some()).chain(others).filter(|is_set| *is_set).count() {
        1 => {}
        0 => return Err(Error::new(ErrorKind::Invalid, format!("names no source; give one of {KINDS}"))),
        _ => {
            let cause = "names several sources; give each an entry of its own, or put them in a join";
            return Err(Error::new(ErrorKind::Invalid, cause));
        }
    }
    check_lengths(named)?;
    let (header, query, cookie, path_segment) =
        (header.clone(), query.clone(), cookie.clone(), *path_segment);
    check_key_sources(&KeySources { header, query, cookie, path_segment })?;
    json.as_deref().map_or(Ok(()), check_pointer)?;
    pattern.as_deref().map(Pattern::new).transpose()?;
    check_range("maxBytes", *max_bytes, 1..=MAX_KEY_PREFIX_BYTES)?;
    match join.as_deref() {
        None => Ok(()),
        Some([]) => Err(Error::invalid("join", "has no parts; list the sources to join")),
        Some(parts) => check_list("join", parts, MAX_JOIN_PARTS, |part| match part.join {
            Some(_) => {
                Err(Error::invalid("join", "a join cannot hold another; list its parts in the outer one"))
            }
            None => check_source(part),
        }),
    }
}

/// RFC 6901, section 3.
fn check_pointer(pointer: &str) -> Result<(), Error> {
    if !pointer.is_empty() && !pointer.starts_with('/') {
        let cause = format!(
            "{pointer:?} is not a JSON Pointer; each step begins with a slash, as in /messages/0/content"
        );
        return Err(Error::invalid("json", cause));
    }
    if pointer.split('~').skip(1).any(|rest| !rest.starts_with(['0', '1'])) {
        return Err(Error::invalid(
            "json",
            format!("{pointer:?} has a bare ~; write ~0 for ~, and ~1 for / in a name"),
        ));
    }
    Ok(())
}
