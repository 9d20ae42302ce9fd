//! What a request's head asks of the router.

use http::{Method, Version};

use super::deadline::Deadline;
use super::refusal::{Code, Refusal};
use crate::http1::{Name, RequestHead, decimal};
use crate::messages::Rpc;

/// The most routers that a request may pass.
pub const MOST_HOPS: u8 = 8;

/// What has to be remembered of a request once its head has been rewritten for the member.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Facts {
    /// gRPC itself, which needs HTTP/2. The other protocols of `rpc` are plain HTTP.
    pub grpc: bool,
    pub rpc: Option<Rpc>,
    pub deadline: Option<Deadline>,
    /// The caller will see a response's trailers.
    pub reads_trailers: bool,
    pub upgrade: bool,
    pub expects_continue: bool,
    /// Routers passed before this one.
    pub hops: u8,
    /// `Max-Forwards`, on the methods that it applies to (RFC 9110, section 7.6.2).
    pub max_forwards: Option<u32>,
}

impl Facts {
    #[inline]
    pub fn of(head: &RequestHead) -> Self {
        let (fields, is_http11) = (&head.fields, head.version == Version::HTTP_11);
        let hops = fields.named("x-ring-hops").filter_map(decimal).max();
        let counts_forwards = matches!(head.method, Method::OPTIONS | Method::TRACE);
        let max_forwards = fields.get(Name::MaxForwards).filter(|_| counts_forwards).and_then(decimal);
        let rpc = fields.all(Name::ContentType).last().and_then(Rpc::of);
        Self {
            grpc: rpc == Some(Rpc::Grpc),
            rpc,
            deadline: fields.iter().filter_map(Deadline::of).min(),
            reads_trailers: head.version == Version::HTTP_2
                || (is_http11 && fields.has_token(Name::Te, "trailers")),
            // After an upgrade to h2c, requests for any key would go to this one's owner.
            upgrade: is_http11
                && fields.get(Name::Upgrade).is_some()
                && fields.has_token(Name::Connection, "upgrade")
                && !fields.has_token(Name::Upgrade, "h2c"),
            expects_continue: head.has_body
                && head.version != Version::HTTP_10
                && fields.has_token(Name::Expect, "100-continue"),
            hops: hops.map_or(0, |hops| hops.try_into().unwrap_or(u8::MAX)),
            max_forwards: max_forwards.map(|left| left.try_into().unwrap_or(u32::MAX)),
        }
    }
}

/// Refuses what no member should be sent.
#[inline]
pub fn check(head: &RequestHead, facts: &Facts) -> Result<(), Refusal> {
    let hosts = head.fields.all(Name::Host).count();
    let (code, sentence) = if head.method == Method::CONNECT {
        (Code::Unsupported, "CONNECT is not supported; send the request itself to the router")
    } else if hosts > 1 || (hosts == 0 && head.version == Version::HTTP_11) {
        (Code::BadRequest, "the request must have exactly one Host header")
    } else if facts.hops >= MOST_HOPS {
        (
            Code::Loop,
            "the request has passed 8 routers; check that no member's address is a router's, and that each --member is its pod's name",
        )
    } else {
        return Ok(());
    };
    Err(Refusal::new(code, sentence))
}

/// The ring that the caller names: in `X-Ring-Name`, or else by the first label of the host.
pub fn ring_name(head: &RequestHead) -> &[u8] {
    let named = head.fields.named("x-ring-name").next().filter(|name| !name.is_empty());
    let host = head.authority().or(head.fields.get(Name::Host));
    named.or_else(|| host?.split(|byte| matches!(byte, b'.' | b':')).next()).unwrap_or_default()
}

/// The entry of the preference list that the caller wants, if it asked for one.
#[inline]
pub fn replica(head: &RequestHead, replicas: usize) -> Result<Option<usize>, Refusal> {
    let mut asked = head.fields.named("x-ring-replica").map(decimal);
    match asked.next() {
        None => Ok(None),
        Some(Some(entry)) if entry < replicas as u64 && asked.all(|other| other == Some(entry)) => {
            Ok(Some(entry as usize))
        }
        Some(_) => Err(Refusal::new(
            Code::BadReplica,
            format!(
                "X-Ring-Replica must be one number from 0 to {}, as the ring has `replicas: {replicas}`",
                replicas - 1
            ),
        )),
    }
}
