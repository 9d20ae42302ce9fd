//! Tries a ring's key sources in order.

use std::borrow::Cow;
use std::net::IpAddr;
use std::slice;

use ringward_ring::{KeySource, Network, Pattern, RequestPart, Ring};

use super::client_ip::client_ip;
use super::values::{self, Decode, Value};
use crate::http1::{Name, RequestHead};
use crate::json::Query;
use crate::route::refusal::{Code, Refusal};

/// A pattern sees only this much of a value, or a huge one would keep a worker from its other requests.
const PATTERN_WINDOW: usize = 64 * 1024;

/// What a key can be taken from.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub head: &'a RequestHead,
    /// See [`KeyFinder::client`].
    pub client: Option<IpAddr>,
    /// The answer to each [`Search::Needs`] so far.
    pub json: &'a [Option<Vec<u8>>],
}

pub enum Search<'a, T> {
    Done(T),
    /// Search again, with this value of the body.
    Needs(&'a Query),
}

pub struct KeyFinder {
    /// As the ring states them.
    pub listed: Vec<KeySource>,
    pub reads_client_ip: bool,
    sources: Vec<Source>,
    trusted: Vec<Network>,
}

struct Source {
    origin: Origin,
    pattern: Option<Pattern>,
    max_bytes: usize,
}

enum Origin {
    Header(String),
    /// HTTP/2 sends it as `:authority`.
    HostHeader,
    BinaryMetadata(String),
    Query(String, Decode),
    Cookie(String),
    Json(Query),
    Request(RequestPart),
    PathSegment(usize),
    Join(Vec<Source>),
}

enum Interruption<'a> {
    Refused(Refusal),
    Needs(&'a Query),
}

impl From<Refusal> for Interruption<'_> {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl KeyFinder {
    pub fn new(ring: &Ring) -> Self {
        let (listed, is_from_key) = (ring.key_sources(), ring.routing().keys.is_empty());
        let mut sources: Vec<_> = listed.iter().map(|source| Source::new(source, is_from_key)).collect();
        // Under `key`, a request with no Host header has always gone by the next source, if there is one.
        if let [first, _, ..] = &mut sources[..]
            && is_from_key
            && matches!(first.origin, Origin::HostHeader)
        {
            first.origin = Origin::Header("host".into());
        }
        let mut parts = listed.iter().flat_map(KeySource::parts);
        let reads_client_ip = parts.any(|part| part.request == Some(RequestPart::ClientIp));
        Self { listed, reads_client_ip, sources, trusted: ring.routing().trusted_networks() }
    }

    /// The client's address, if a source needs it.
    #[inline]
    pub fn client(&self, head: &RequestHead, peer: IpAddr) -> Option<IpAddr> {
        self.reads_client_ip.then(|| client_ip(&head.fields, peer, &self.trusted))
    }

    /// The key, if there is one, and the index of its source.
    #[inline]
    pub fn find<'a>(&self, request: Request<'a>) -> Result<Search<'_, Option<(usize, Value<'a>)>>, Refusal> {
        let mut json = request.json.iter();
        for (index, source) in self.sources.iter().enumerate() {
            match source.value(request, &mut json) {
                Ok(None) => {}
                Ok(Some(key)) => return Ok(Search::Done(Some((index, key)))),
                Err(Interruption::Needs(query)) => return Ok(Search::Needs(query)),
                Err(Interruption::Refused(refusal)) => return Err(refusal),
            }
        }
        Ok(Search::Done(None))
    }

    /// The answer to a request that has no key and needs one.
    #[cold]
    pub fn missing(&self, head: &RequestHead) -> Refusal {
        let places: Vec<_> = self.listed.iter().map(place).collect();
        let mut sentence = format!("the request has no key; put one in {}", places.join(" or "));
        let reads_json = self.listed.iter().flat_map(KeySource::parts).any(|part| part.json.is_some());
        if let Some(reason) = values::why_not_json(head).filter(|_| reads_json) {
            sentence += &format!(" (no JSON was read from this request, since {reason})");
        }
        Refusal::new(Code::MissingKey, sentence)
    }
}

impl Source {
    /// The sources of `key` decode less, so that every request keeps the key that it always had.
    fn new(source: &KeySource, is_from_key: bool) -> Self {
        // The ring has been checked, so the pattern compiles.
        let pattern = source.pattern.as_deref().and_then(|text| Pattern::new(text).ok());
        let max_bytes = source.max_bytes.map_or(usize::MAX, |bytes| bytes as usize);
        let origin = match source.clone() {
            KeySource { header: Some(name), .. } if !is_from_key && name.to_lowercase().ends_with("-bin") => {
                Origin::BinaryMetadata(name)
            }
            KeySource { header: Some(name), .. } if name.eq_ignore_ascii_case("host") => Origin::HostHeader,
            KeySource { header: Some(name), .. } => Origin::Header(name),
            KeySource { query: Some(name), .. } if is_from_key => Origin::Query(name, values::decode),
            KeySource { query: Some(name), .. } => Origin::Query(name, values::decode_form),
            KeySource { cookie: Some(name), .. } => Origin::Cookie(name),
            KeySource { json: Some(pointer), .. } => {
                Origin::Json(Query::new(&pointer, if pattern.is_some() { PATTERN_WINDOW } else { max_bytes }))
            }
            KeySource { request: Some(part), .. } => Origin::Request(part),
            KeySource { path_segment: Some(number), .. } => Origin::PathSegment(number as usize),
            KeySource { join, .. } => {
                Origin::Join(join.iter().flatten().map(|part| Self::new(part, false)).collect())
            }
        };
        Self { origin, pattern, max_bytes }
    }

    fn value<'s, 'a>(
        &'s self,
        request: Request<'a>,
        json: &mut slice::Iter<'a, Option<Vec<u8>>>,
    ) -> Result<Option<Value<'a>>, Interruption<'s>> {
        let head = request.head;
        let value = match &self.origin {
            Origin::Header(name) => values::the_one(head.fields.named(name).map(Value::from))?,
            Origin::HostHeader => head.fields.get(Name::Host).or(head.authority()).map(Value::from),
            Origin::BinaryMetadata(name) => {
                values::the_one(head.fields.named(name).map(|value| values::unpadded(value).into()))?
            }
            Origin::Query(name, decode) => {
                values::the_one(values::query_values(head.path_and_query().1, name, *decode))?
            }
            Origin::Cookie(name) => {
                values::cookie_values(&head.fields, name).find(|value| !value.is_empty()).map(Value::from)
            }
            Origin::Json(_) if values::why_not_json(head).is_some() => None,
            Origin::Json(query) => json.next().ok_or(Interruption::Needs(query))?.as_deref().map(Value::from),
            Origin::Request(RequestPart::Path) => Some(values::decode(head.path_and_query().0)),
            Origin::Request(RequestPart::Uri) => Some(head.target().into()),
            Origin::Request(RequestPart::Host) => values::host(head),
            Origin::Request(RequestPart::ClientIp) => {
                request.client.map(|client| client.to_string().into_bytes().into())
            }
            Origin::Request(_) => None,
            Origin::PathSegment(number) => {
                head.path_and_query().0.split(|byte| *byte == b'/').nth(*number).map(values::decode)
            }
            Origin::Join(parts) => {
                let mut joined = Vec::with_capacity(128);
                for part in parts {
                    let Some(value) = part.value(request, json)? else { return Ok(None) };
                    joined.extend((!joined.is_empty()).then_some(b'\n'));
                    joined.extend_from_slice(&value);
                }
                Some(joined.into())
            }
        };
        Ok(value.and_then(|value| self.cut(value)))
    }

    /// The part of `value` that counts, unless that is empty.
    #[inline]
    fn cut<'a>(&self, value: Value<'a>) -> Option<Value<'a>> {
        let seen = &value[..value.len().min(PATTERN_WINDOW)];
        let mut part = self.pattern.as_ref().map_or(Some(0..value.len()), |pattern| pattern.find(seen))?;
        part.end = part.start + part.len().min(self.max_bytes);
        match value {
            _ if part.is_empty() => None,
            Cow::Borrowed(value) => Some(value[part].into()),
            Cow::Owned(value) if part.len() == value.len() => Some(value.into()),
            Cow::Owned(value) => Some(value[part].to_vec().into()),
        }
    }
}

/// A source in words.
fn place(source: &KeySource) -> String {
    let place = match source {
        KeySource { header: Some(name), .. } => format!("the header {name}"),
        KeySource { query: Some(name), .. } => format!("the query parameter {name}"),
        KeySource { cookie: Some(name), .. } => format!("the cookie {name}"),
        KeySource { json: Some(pointer), .. } => format!("the JSON body at {pointer:?}"),
        KeySource { request: Some(part), .. } => format!("the request's {part}"),
        KeySource { path_segment: Some(number), .. } => format!("segment {number} of the path"),
        _ => format!("all of ({})", source.parts().iter().map(place).collect::<Vec<_>>().join(", ")),
    };
    source.pattern.as_ref().map_or(place.clone(), |pattern| format!("{place}, matching {pattern}"))
}
