//! The values that the parts of a request's head give.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::http1::{Fields, Name, RequestHead};
use crate::route::refusal::{Code, Refusal};

pub type Value<'a> = Cow<'a, [u8]>;

/// The value that all of `values` agree on. The app could read any of them, so no other would be right.
#[inline]
pub fn the_one<'a>(mut values: impl Iterator<Item = Value<'a>>) -> Result<Option<Value<'a>>, Refusal> {
    let Some(first) = values.next() else { return Ok(None) };
    if values.any(|other| other != first) {
        return Err(Refusal::new(
            Code::AmbiguousKey,
            "the request has two different keys; send the key once",
        ));
    }
    Ok(Some(first))
}

pub fn query_values<'a>(query: &'a [u8], name: &str, decode: Decode) -> impl Iterator<Item = Value<'a>> {
    query.split(|byte| *byte == b'&').filter_map(move |pair| {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        (decode(parts.next()?) == name.as_bytes()).then(|| decode(parts.next().unwrap_or_default()))
    })
}

/// A browser sends a name once for each path and domain that it was set for, the most specific first.
pub fn cookie_values<'a>(fields: &'a Fields, name: &str) -> impl Iterator<Item = &'a [u8]> {
    let pairs = fields.all(Name::Cookie).flat_map(|line| line.split(|byte| *byte == b';'));
    pairs.filter_map(move |pair| {
        let value = pair.trim_ascii().strip_prefix(name.as_bytes())?.trim_ascii_start().strip_prefix(b"=")?;
        Some(value.trim_ascii())
    })
}

/// gRPC clients may send binary metadata with or without the padding of base64.
pub fn unpadded(value: &[u8]) -> &[u8] {
    value.strip_suffix(b"==").or(value.strip_suffix(b"=")).unwrap_or(value)
}

pub fn host(head: &RequestHead) -> Option<Value<'_>> {
    let host = head.authority().or(head.fields.get(Name::Host))?;
    // The last colon of `[::1]` is inside the brackets.
    let port = host.iter().rposition(|byte| matches!(byte, b':' | b']')).filter(|at| host[*at] == b':');
    let host = &host[..port.unwrap_or(host.len())];
    let host = host.strip_suffix(b".").unwrap_or(host);
    Some(if host.iter().any(u8::is_ascii_uppercase) { host.to_ascii_lowercase().into() } else { host.into() })
}

/// Why the router does not look for JSON in the request's body, if it does not.
pub fn why_not_json(head: &RequestHead) -> Option<&'static str> {
    let content_type = head.fields.get(Name::ContentType).unwrap_or_default();
    let kind = content_type.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    let is = |other: &str| kind.eq_ignore_ascii_case(other.as_bytes());
    // These are streams of framed messages, whose callers may wait for a response before they send any.
    let is_framed = || {
        [
            "application/grpc+json",
            "application/grpc-web+json",
            "application/grpc-web-text+json",
            "application/connect+json",
        ]
        .into_iter()
        .any(is)
    };
    let has_suffix = || kind.last_chunk::<5>().is_some_and(|end| end.eq_ignore_ascii_case(b"+json"));
    let is_plain = |coding: &[u8]| coding.is_empty() || coding.eq_ignore_ascii_case(b"identity");
    if !head.has_body {
        Some("it has no body")
    } else if !(is("application/json") || (has_suffix() && !is_framed())) {
        Some("its Content-Type is not JSON")
    } else if !head.fields.named("content-encoding").all(is_plain) {
        Some("its body is compressed")
    } else {
        None
    }
}

pub type Decode = fn(&[u8]) -> Value<'_>;

pub fn decode(text: &[u8]) -> Value<'_> {
    percent_decode(text).into()
}

/// As a form's field is decoded: a plus is a space.
pub fn decode_form(text: &[u8]) -> Value<'_> {
    if !text.contains(&b'+') {
        return decode(text);
    }
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    percent_decode(&spaced).collect()
}
