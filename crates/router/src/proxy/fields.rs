//! The header fields that the router reads, sets or must not pass on.

use http::header::CONNECTION;
use http::{HeaderMap, HeaderName, HeaderValue};

pub const OWNER: HeaderName = HeaderName::from_static("x-ring-owner");
pub const HOPS: HeaderName = HeaderName::from_static("x-ring-hops");
pub const ERROR: HeaderName = HeaderName::from_static("x-ring-error");
pub const RING_NAME: HeaderName = HeaderName::from_static("x-ring-name");
pub const REPLICA: HeaderName = HeaderName::from_static("x-ring-replica");
pub const REPLICAS: HeaderName = HeaderName::from_static("x-ring-replicas");
pub const PREVIOUS_OWNER: HeaderName = HeaderName::from_static("x-ring-previous-owner");
pub const EARLIER_OWNERS: HeaderName = HeaderName::from_static("x-ring-earlier-owners");
pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// Fields that describe one connection, whether or not `Connection` lists them (RFC 9110, section 7.6.1).
pub fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "keep-alive"
            | "proxy-connection"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "te"
            | "transfer-encoding"
            | "upgrade"
            | "http2-settings"
    )
}

/// Members trust these, so a caller must not be able to supply them.
pub fn is_set_by_router(name: &str) -> bool {
    matches!(
        name,
        "x-ring-owner"
            | "x-ring-hops"
            | "x-ring-error"
            | "x-ring-replicas"
            | "x-ring-previous-owner"
            | "x-ring-earlier-owners"
    )
}

pub fn tokens(value: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    value.as_bytes().split(|byte| *byte == b',').map(<[u8]>::trim_ascii)
}

pub fn has_token(value: &HeaderValue, token: &str) -> bool {
    tokens(value).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

/// Whether a `Connection` value lists anything but its usual options.
pub fn lists_fields(connection: &HeaderValue) -> bool {
    let is_usual =
        |token: &[u8]| token.eq_ignore_ascii_case(b"keep-alive") || token.eq_ignore_ascii_case(b"close");
    connection != "keep-alive" && !tokens(connection).all(is_usual)
}

/// The fields that `Connection` makes hop-by-hop. It cannot take away a message's target or length.
pub fn listed_in_connection(headers: &HeaderMap) -> Vec<HeaderName> {
    let listed = headers.get_all(CONNECTION).iter().flat_map(tokens);
    let names = listed.filter_map(|token| HeaderName::from_bytes(token).ok());
    names.filter(|name| name != "host" && name != "content-length").collect()
}

pub fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let (mut has_connection, mut has_more) = (false, false);
    for (name, value) in &*headers {
        if name == CONNECTION {
            has_connection = true;
            has_more |= lists_fields(value);
        } else {
            has_more |= is_hop_by_hop(name.as_str());
        }
    }
    if has_more {
        let mut unwanted = listed_in_connection(headers);
        unwanted.extend(headers.keys().filter(|name| is_hop_by_hop(name.as_str())).cloned());
        unwanted.into_iter().for_each(|name| drop(headers.remove(name)));
    } else if has_connection {
        headers.remove(CONNECTION);
    }
}

/// `start`, then `fields` as HTTP/1 writes them.
pub fn as_http1(start: &str, fields: &HeaderMap) -> Vec<u8> {
    let mut text = format!("{start}\r\n").into_bytes();
    fields.iter().for_each(|(name, value)| write_line(&mut text, name, value));
    text
}

#[inline]
pub fn write_line(head: &mut Vec<u8>, name: &HeaderName, value: &HeaderValue) {
    head.extend_from_slice(name.as_str().as_bytes());
    head.extend_from_slice(b": ");
    head.extend_from_slice(value.as_bytes());
    head.extend_from_slice(b"\r\n");
}

/// A whole number; one too large to hold reads as the largest.
pub fn number(value: &HeaderValue) -> Option<u32> {
    let digits = value.as_bytes();
    (!digits.is_empty() && digits.iter().all(u8::is_ascii_digit)).then(|| {
        digits.iter().fold(0u32, |sum, digit| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
    })
}
