//! The head of a request as a member gets it.

use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, HOST, MAX_FORWARDS, TE, TRANSFER_ENCODING, UPGRADE, VIA,
};
use http::uri::{Authority, Parts, PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, Version};
use hyper::body::Body;
use jiff::Timestamp;

use super::call::MOST_HOPS;
use super::{Attempt, Call, UploadBody, fields, header_text};
use crate::net::Wire;

/// Room for what the router adds to every request.
const ADDED_FIELDS: usize = 5;

const HOP_COUNTS: [&str; MOST_HOPS as usize] = ["1", "2", "3", "4", "5", "6", "7", "8"];

/// Where a head's fields are collected.
trait Fields {
    fn add(&mut self, name: &HeaderName, value: &HeaderValue);
}

impl Fields for HeaderMap {
    fn add(&mut self, name: &HeaderName, value: &HeaderValue) {
        self.append(name, value.clone());
    }
}

impl Fields for Vec<u8> {
    #[inline]
    fn add(&mut self, name: &HeaderName, value: &HeaderValue) {
        fields::write_line(self, name, value);
    }
}

/// Puts the head on `wire`, all but its framing, and gives the request that has hyper send the rest.
/// Building a second header map for hyper to copy from would be a tenth of the router's own work.
pub fn http1(attempt: &Attempt<'_>, body: UploadBody, wire: &Wire) -> Request<UploadBody> {
    let call = attempt.call;
    wire.insert_with(|head| {
        head.extend_from_slice(call.method.as_str().as_bytes());
        head.push(b' ');
        head.extend_from_slice(call.uri.path().as_bytes());
        if let Some(query) = call.uri.query() {
            head.push(b'?');
            head.extend_from_slice(query.as_bytes());
        }
        head.extend_from_slice(b" HTTP/1.1\r\n");
        add_http1_fields(head, attempt);
    });
    wire.skip_next(call.method.as_str().len() + " / HTTP/1.1\r\n".len());

    let is_chunked = body.size_hint().exact().is_none();
    let mut request = Request::new(body);
    *request.method_mut() = call.method.clone();
    if is_chunked {
        // Left to itself, hyper would drop such a body from a GET.
        request.headers_mut().insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    request
}

pub fn http2(attempt: &Attempt<'_>, body: UploadBody) -> Request<UploadBody> {
    let call = attempt.call;
    let mut headers = HeaderMap::with_capacity(call.headers.keys_len() + ADDED_FIELDS);
    add_common_fields(&mut headers, attempt, |name| name == "host");
    let mut request = Request::new(body);
    *request.method_mut() = call.method.clone();
    *request.uri_mut() = http2_target(attempt);
    *request.version_mut() = Version::HTTP_2;
    *request.headers_mut() = headers;
    request
}

fn add_http1_fields(head: &mut impl Fields, attempt: &Attempt<'_>) {
    let call = attempt.call;
    let replaces_host = call.uri.authority().is_some() || call.version != Version::HTTP_11;
    if replaces_host {
        let host = call.authority().unwrap_or(attempt.peer().address.as_bytes());
        add_joined(head, &HOST, [host], b"");
    }
    // HTTP/2 may split the cookies, and HTTP/1.1 may not (RFC 9113, section 8.2.3).
    let joins_cookies = call.version == Version::HTTP_2 && call.headers.contains_key(COOKIE);
    if joins_cookies {
        add_joined(head, &COOKIE, call.headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes), b"; ");
    }
    add_common_fields(head, attempt, |name| match name {
        "host" => replaces_host,
        "cookie" => joins_cookies,
        // The length must be that of the body which is really sent, so the caller's word is never copied.
        "content-length" => true,
        _ => false,
    });
    if call.facts.has_length && call.upload.is_none() {
        head.add(&CONTENT_LENGTH, &HeaderValue::from_static("0"));
    }
    if call.facts.upgrade {
        head.add(&CONNECTION, &HeaderValue::from_static("upgrade"));
        call.headers.get_all(UPGRADE).iter().for_each(|protocol| head.add(&UPGRADE, protocol));
    }
}

fn add_common_fields(head: &mut impl Fields, attempt: &Attempt<'_>, is_handled: impl Fn(&str) -> bool) {
    let call = attempt.call;
    let listed = if call.facts.connection_lists_fields {
        fields::listed_in_connection(&call.headers)
    } else {
        Vec::new()
    };
    let max_forwards = call.max_forwards();
    for (name, value) in &call.headers {
        let text = name.as_str();
        let is_rewritten = text == "x-forwarded-for" || (max_forwards.is_some() && name == MAX_FORWARDS);
        let is_dropped =
            fields::is_hop_by_hop(text) || fields::is_set_by_router(text) || listed.contains(name);
        if !is_dropped && !is_rewritten && !is_handled(text) {
            head.add(name, value);
        }
    }
    if let Some(forwards) = max_forwards {
        head.add(&MAX_FORWARDS, &forwards.saturating_sub(1).into());
    }
    add_proxy_fields(head, call);
    add_ring_fields(head, attempt);
}

fn add_proxy_fields(head: &mut impl Fields, call: &Call) {
    let (name, caller) = (fields::FORWARDED_FOR, &call.caller.forwarded_for);
    if call.facts.has_forwarded_for {
        // Many servers read only one line of it.
        let callers = call.headers.get_all(&name).iter().chain([caller]);
        add_joined(head, &name, callers.map(HeaderValue::as_bytes), b", ");
    } else {
        head.add(&name, caller);
    }
    let via = match call.version {
        Version::HTTP_10 => const { HeaderValue::from_static("1.0 ringward") },
        Version::HTTP_2 => const { HeaderValue::from_static("2 ringward") },
        _ => const { HeaderValue::from_static("1.1 ringward") },
    };
    head.add(&VIA, &via);
    if call.facts.accepts_trailers || call.facts.grpc {
        head.add(&TE, &HeaderValue::from_static("trailers"));
    }
}

fn add_ring_fields(head: &mut impl Fields, attempt: &Attempt<'_>) {
    let (ring, chosen) = (&attempt.table.ring, attempt.peer());
    head.add(&fields::OWNER, &chosen.name_header);
    head.add(&fields::HOPS, &HeaderValue::from_static(HOP_COUNTS[attempt.call.facts.hops as usize]));
    if attempt.table.replicas > 1 {
        let list = ring.preference_list(attempt.key).into_iter().map(|index| &ring.members()[index]);
        head.add(
            &fields::REPLICAS,
            &header_text::member_list(list.map(|member| (&*member.name, &*member.address))),
        );
    }
    if let Some(handoff_ends) = ring.handoff_ends()
        && let now = Timestamp::now()
        && now < handoff_ends
    {
        let owners = ring.previous_owners(attempt.key, now).map(|owner| (owner.name, owner.address));
        let mut others = owners.filter(|(name, _)| *name != chosen.name).peekable();
        if let Some(previous) = others.next() {
            head.add(&fields::PREVIOUS_OWNER, &header_text::member_list([previous]));
        }
        if others.peek().is_some() {
            head.add(&fields::EARLIER_OWNERS, &header_text::member_list(others));
        }
    }
}

fn add_joined<'a>(
    head: &mut impl Fields,
    name: &HeaderName,
    values: impl IntoIterator<Item = &'a [u8]>,
    separator: &[u8],
) {
    if let Ok(joined) = HeaderValue::try_from(values.into_iter().collect::<Vec<_>>().join(separator)) {
        head.add(name, &joined);
    }
}

fn http2_target(attempt: &Attempt<'_>) -> Uri {
    let call = attempt.call;
    let asked_for = call.authority().and_then(|host| Authority::try_from(host).ok());
    let mut parts = Parts::default();
    parts.scheme = Some(if attempt.shared.tls.to_members() { Scheme::HTTPS } else { Scheme::HTTP });
    parts.authority = asked_for.or_else(|| attempt.peer().address.parse().ok());
    parts.path_and_query = Some(call.uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/")));
    Uri::from_parts(parts).unwrap_or_default()
}
