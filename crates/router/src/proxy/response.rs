//! The head of a response as the caller gets it.

use bytes::Bytes;
use http::header::{ALLOW, CONNECTION, CONTENT_LENGTH, Entry, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, Version};
use hyper::body::Body;
use tokio::time::Instant;

use super::choose::{Choice, Diversion};
use super::{Call, Code, Download, KeyMoved, Refusal, fields};
use crate::inbound::{Framing, Tunnel};
use crate::outbound::{Lease, Reply};
use crate::shared::Shared;

pub fn relay(
    shared: &Shared,
    call: &Call,
    Choice { in_flight, instead_of }: Choice,
    Reply { response, lease, has_two_lengths }: Reply,
    answered: Instant,
    key_moved: Option<KeyMoved>,
) -> Result<Response<Download>, Refusal> {
    let (mut head, body) = response.into_parts();
    let peer = in_flight.peer();
    let switches = head.status == StatusCode::SWITCHING_PROTOCOLS;
    if switches && !call.facts.upgrade {
        return Err(Refusal::about(Code::UpstreamFailed, peer, "switched protocols without being asked to"));
    }
    if has_two_lengths || (body.size_hint().exact().is_none() && has_other_coding(&head.headers)) {
        let problem = "sent a Transfer-Encoding other than `chunked`, or one together with Content-Length";
        return Err(Refusal::about(Code::UpstreamFailed, peer, problem));
    }
    peer.stats.record_response(head.status, answered - call.started);
    match instead_of {
        Some((owner, Diversion::Failover)) => owner.stats.failovers.add(1),
        Some((owner, Diversion::Spill)) => owner.stats.spills.add(1),
        None => {}
    }

    let names_protocols =
        switches || (head.status == StatusCode::UPGRADE_REQUIRED && call.caller.http1.is_some());
    let protocols: Vec<_> =
        if names_protocols { head.headers.get_all(UPGRADE).iter().cloned().collect() } else { Vec::new() };
    fields::remove_hop_by_hop(&mut head.headers);
    if !protocols.is_empty() {
        head.headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        head.headers.extend(protocols.into_iter().map(|protocol| (UPGRADE, protocol)));
    }
    state_length_once(&mut head.headers, head.status);
    head.headers.insert(fields::OWNER, peer.name_header.clone());
    // A member that speaks HTTP/1.0 is no reason to close the caller's connection.
    head.version = Version::HTTP_11;

    let body = match (lease, key_moved) {
        (Lease::Http1(link), Some(key_moved)) if switches => {
            head.extensions.clear();
            let tunnel = Tunnel { member: link.into_wire(), key_moved, _in_flight: in_flight };
            call.caller.tunnel.replace(Some(Box::new(tunnel)));
            Download::own(Bytes::new(), call.caller.clone())
        }
        (lease, key_moved) => {
            Download::relayed(call, body, lease, in_flight, key_moved, shared.timeouts.stream_idle)
        }
    };
    Ok(Response::from_parts(head, body))
}

/// HTTP/1 lets a member repeat a length, but the next hop may not (RFC 9110, section 8.6).
fn state_length_once(headers: &mut HeaderMap, status: StatusCode) {
    let Entry::Occupied(mut stated) = headers.entry(CONTENT_LENGTH) else { return };
    if status == StatusCode::NO_CONTENT {
        stated.remove();
    } else if (stated.get().as_bytes().contains(&b',') || stated.iter().nth(1).is_some())
        && let Some(Ok(first)) = { fields::tokens(stated.get()).next().map(HeaderValue::from_bytes) }
    {
        stated.insert(first);
    }
}

fn has_other_coding(headers: &HeaderMap) -> bool {
    let mut codings = headers.get_all(TRANSFER_ENCODING).iter();
    codings
        .next()
        .is_some_and(|first| !first.as_bytes().eq_ignore_ascii_case(b"chunked") || codings.next().is_some())
}

/// The answer to a request whose `Max-Forwards` has run out. TRACE would echo credentials, so it is refused.
pub fn final_recipient(call: &Call) -> Response<Download> {
    let mut response = Response::new(Download::own(Bytes::new(), call.caller.clone()));
    if call.method == Method::TRACE {
        *response.status_mut() = StatusCode::METHOD_NOT_ALLOWED;
        response.headers_mut().insert(ALLOW, HeaderValue::from_static("OPTIONS"));
    }
    response
}

/// How hyper is about to frame `response`.
pub fn framing(call: &Call, response: &Response<Download>) -> Framing {
    match response.body().size_hint().exact() {
        None if call.version == Version::HTTP_10 => Framing::UntilClose,
        None => Framing::Chunked,
        Some(_) => Framing::Sized,
    }
}
