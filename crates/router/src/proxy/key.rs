//! Finds a request's key.

use std::borrow::Cow;

use http::header::COOKIE;
use http::{HeaderMap, HeaderName, Uri};
use percent_encoding::percent_decode_str;
use ringward_ring::KeySources;

use super::{Code, Refusal};

pub type Key<'a> = Cow<'a, [u8]>;

pub struct KeyFinder {
    header: Option<HeaderName>,
    query: Option<String>,
    cookie: Option<String>,
    /// From 1.
    pub path_segment: Option<usize>,
    /// Where to put a key, for the error.
    places: String,
}

impl KeyFinder {
    pub fn new(sources: &KeySources) -> Self {
        let places = [
            sources.header.as_ref().map(|name| format!("the header {name}")),
            sources.query.as_ref().map(|name| format!("the query parameter {name}")),
            sources.cookie.as_ref().map(|name| format!("the cookie {name}")),
            sources.path_segment.map(|number| format!("segment {number} of the path")),
        ];
        Self {
            header: sources.header.as_ref().and_then(|name| name.parse().ok()),
            query: sources.query.clone(),
            cookie: sources.cookie.clone(),
            path_segment: sources.path_segment.map(|number| number as usize),
            places: places.into_iter().flatten().collect::<Vec<_>>().join(" or "),
        }
    }

    pub fn find<'a>(&self, uri: &'a Uri, headers: &'a HeaderMap) -> Result<Key<'a>, Refusal> {
        if let Some(name) = &self.header
            && let Some(key) = the_one(headers.get_all(name).iter().map(|value| value.as_bytes().into()))?
        {
            return Ok(key);
        }
        if let Some(name) = &self.query
            && let Some(key) = the_one(query_values(uri, name))?
        {
            return Ok(key);
        }
        if let Some(name) = &self.cookie
            && let Some(key) = the_one(cookie_values(headers, name))?
        {
            return Ok(key);
        }
        let segment = self.path_segment.and_then(|number| uri.path().split('/').nth(number));
        segment.filter(|segment| !segment.is_empty()).map(decode).ok_or_else(|| {
            Refusal::new(Code::MissingKey, format!("the request has no key; put one in {}", self.places))
        })
    }
}

/// The value that all of `values` agree on, unless it is empty.
fn the_one<'a>(mut values: impl Iterator<Item = Key<'a>>) -> Result<Option<Key<'a>>, Refusal> {
    let Some(first) = values.next() else { return Ok(None) };
    if values.any(|other| other != first) {
        return Err(Refusal::new(
            Code::AmbiguousKey,
            "the request has two different keys; send the key once",
        ));
    }
    Ok(Some(first).filter(|key| !key.is_empty()))
}

fn query_values<'a>(uri: &'a Uri, name: &str) -> impl Iterator<Item = Key<'a>> {
    let pairs =
        uri.query().unwrap_or_default().split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.filter(move |(found, _)| decode(found) == name.as_bytes()).map(|(_, value)| decode(value))
}

fn cookie_values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = Key<'a>> {
    let pairs = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(move |pair| {
        let value = pair.trim_ascii().strip_prefix(name.as_bytes())?.trim_ascii_start().strip_prefix(b"=")?;
        Some(value.trim_ascii().into())
    })
}

pub fn decode(text: &str) -> Key<'_> {
    percent_decode_str(text).into()
}
