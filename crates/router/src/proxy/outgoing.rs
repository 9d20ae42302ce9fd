//! The head of a request as a member gets it.

use http::header::{CONNECTION, COOKIE, HOST, MAX_FORWARDS, TE, TRANSFER_ENCODING, UPGRADE, VIA};
use http::uri::{Authority, Parts, PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, Version};
use hyper::body::Body;
use jiff::Timestamp;

use super::call::MOST_HOPS;
use super::{Attempt, Call, UploadBody, fields, header_text};

/// Room for what the router adds to every request.
const ADDED_FIELDS: usize = 5;

const HOP_COUNTS: [&str; MOST_HOPS as usize] = ["1", "2", "3", "4", "5", "6", "7", "8"];

pub fn request(attempt: &Attempt<'_>, body: UploadBody, http2: bool) -> Request<UploadBody> {
    let call = attempt.call;
    let mut headers = end_to_end_fields(call);
    add_proxy_fields(&mut headers, call);
    add_ring_fields(&mut headers, attempt);
    let uri = if http2 {
        headers.remove(HOST);
        http2_target(attempt)
    } else {
        add_http1_fields(&mut headers, attempt, &body);
        http1_target(&call.uri)
    };
    let mut request = Request::new(body);
    *request.method_mut() = call.method.clone();
    *request.uri_mut() = uri;
    *request.version_mut() = if http2 { Version::HTTP_2 } else { Version::HTTP_11 };
    *request.headers_mut() = headers;
    request
}

fn end_to_end_fields(call: &Call) -> HeaderMap {
    let listed = if call.facts.connection_lists_fields {
        fields::listed_in_connection(&call.headers)
    } else {
        Vec::new()
    };
    let mut headers = HeaderMap::with_capacity(call.headers.keys_len() + ADDED_FIELDS);
    for (name, value) in &call.headers {
        let text = name.as_str();
        if !fields::is_hop_by_hop(text) && !fields::is_set_by_router(text) && !listed.contains(name) {
            headers.append(name, value.clone());
        }
    }
    headers
}

fn add_proxy_fields(headers: &mut HeaderMap, call: &Call) {
    headers.append(fields::FORWARDED_FOR, call.caller.forwarded_for.clone());
    if call.facts.has_forwarded_for {
        // Many servers read only one line of it.
        join(headers, fields::FORWARDED_FOR, b", ");
    }
    let via = match call.version {
        Version::HTTP_10 => const { HeaderValue::from_static("1.0 ringward") },
        Version::HTTP_2 => const { HeaderValue::from_static("2 ringward") },
        _ => const { HeaderValue::from_static("1.1 ringward") },
    };
    headers.append(VIA, via);
    if call.facts.accepts_trailers || call.facts.grpc {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    if let Some(forwards) = call.max_forwards() {
        headers.insert(MAX_FORWARDS, forwards.saturating_sub(1).into());
    }
}

fn add_ring_fields(headers: &mut HeaderMap, attempt: &Attempt<'_>) {
    let (ring, chosen) = (&attempt.table.ring, attempt.peer());
    headers.append(fields::OWNER, chosen.name_header.clone());
    headers.append(fields::HOPS, HeaderValue::from_static(HOP_COUNTS[attempt.call.facts.hops as usize]));
    if attempt.table.replicas > 1 {
        let list = ring.preference_list(attempt.key).into_iter().map(|index| &ring.members()[index]);
        headers.append(
            fields::REPLICAS,
            header_text::member_list(list.map(|member| (&*member.name, &*member.address))),
        );
    }
    if let Some(handoff_ends) = ring.handoff_ends()
        && let now = Timestamp::now()
        && now < handoff_ends
    {
        let owners: Vec<_> = ring.previous_owners(attempt.key, now).collect();
        let mut others = owners
            .iter()
            .map(|owner| (&*owner.name, &*owner.address))
            .filter(|(name, _)| *name != chosen.name)
            .peekable();
        if let Some(previous) = others.next() {
            headers.append(fields::PREVIOUS_OWNER, header_text::member_list([previous]));
        }
        if others.peek().is_some() {
            headers.append(fields::EARLIER_OWNERS, header_text::member_list(others));
        }
    }
}

fn add_http1_fields(headers: &mut HeaderMap, attempt: &Attempt<'_>, body: &UploadBody) {
    let call = attempt.call;
    if call.uri.authority().is_some() || call.version != Version::HTTP_11 {
        let host = call.authority().unwrap_or(attempt.peer().address.as_bytes());
        if let Ok(host) = HeaderValue::from_bytes(host) {
            headers.insert(HOST, host);
        }
    }
    if call.version == Version::HTTP_2 {
        // HTTP/2 may split the cookies, and HTTP/1.1 may not (RFC 9113, section 8.2.3).
        join(headers, COOKIE, b"; ");
    }
    if body.size_hint().exact().is_none() {
        // Left to itself, hyper would drop such a body from a GET.
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    if call.facts.upgrade {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        headers.extend(call.headers.get_all(UPGRADE).iter().map(|protocol| (UPGRADE, protocol.clone())));
    }
}

fn join(headers: &mut HeaderMap, name: HeaderName, separator: &[u8]) {
    let values: Vec<_> = headers.get_all(&name).iter().map(HeaderValue::as_bytes).collect();
    if values.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&values.join(separator))
    {
        headers.insert(name, joined);
    }
}

fn http1_target(uri: &Uri) -> Uri {
    if uri.authority().is_none() { uri.clone() } else { path_of(uri).into() }
}

fn http2_target(attempt: &Attempt<'_>) -> Uri {
    let call = attempt.call;
    let asked_for = call.authority().and_then(|host| Authority::try_from(host).ok());
    let mut parts = Parts::default();
    parts.scheme = Some(if attempt.shared.tls.to_members() { Scheme::HTTPS } else { Scheme::HTTP });
    parts.authority = asked_for.or_else(|| attempt.peer().address.parse().ok());
    parts.path_and_query = Some(path_of(&call.uri));
    Uri::from_parts(parts).unwrap_or_default()
}

fn path_of(uri: &Uri) -> PathAndQuery {
    uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/"))
}
