//! A request as the caller sent it, kept unchanged so that it can be sent more than once.

use std::rc::Rc;

use http::header::{HOST, MAX_FORWARDS};
use http::{HeaderMap, Method, Request, Uri, Version};
use hyper::body::{Body, Incoming};
use tokio::time::Instant;

use super::upload::Upload;
use super::{Code, Refusal, fields};
use crate::inbound::Busy;

/// The most routers that a request may pass.
pub const MOST_HOPS: u32 = 8;

pub struct Call {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub headers: HeaderMap,
    pub facts: Facts,
    pub upload: Option<Rc<Upload>>,
    pub caller: Busy,
    pub started: Instant,
}

/// What one pass over the headers found.
#[derive(Default)]
pub struct Facts {
    pub grpc: bool,
    pub upgrade: bool,
    pub accepts_trailers: bool,
    pub expects_continue: bool,
    pub connection_lists_fields: bool,
    pub has_forwarded_for: bool,
    pub has_length: bool,
    pub has_replica: bool,
    /// Routers passed before this one.
    pub hops: u32,
    hosts: usize,
}

impl Call {
    pub fn new(request: Request<Incoming>, caller: Busy) -> Self {
        let (head, body) = request.into_parts();
        let started = Instant::now();
        Self {
            facts: Facts::of(&head.headers, head.version),
            upload: (!body.is_end_stream()).then(|| Upload::new(body, caller.clone(), started)),
            method: head.method,
            uri: head.uri,
            version: head.version,
            headers: head.headers,
            caller,
            started,
        }
    }

    /// Refuses what no member should be sent.
    pub fn check(&self) -> Result<(), Refusal> {
        let lacks_host = self.facts.hosts == 0 && self.version == Version::HTTP_11;
        let (code, sentence) = if self.method == Method::CONNECT {
            (Code::Unsupported, "CONNECT is not supported; send the request itself to the router")
        } else if self.facts.hosts > 1 || lacks_host {
            (Code::BadRequest, "the request must have exactly one Host header")
        } else if self.facts.hops >= MOST_HOPS {
            (Code::Loop, "the request has passed 8 routers; check that no member's address is a router's")
        } else {
            return Ok(());
        };
        Err(Refusal::new(code, sentence))
    }

    /// `Max-Forwards`, on the methods that it applies to (RFC 9110, section 7.6.2).
    pub fn max_forwards(&self) -> Option<u32> {
        let applies = self.method == Method::OPTIONS || self.method == Method::TRACE;
        applies.then(|| self.headers.get(MAX_FORWARDS).and_then(fields::number)).flatten()
    }

    pub fn ends_here(&self) -> bool {
        self.max_forwards() == Some(0)
    }

    pub fn is_idempotent(&self) -> bool {
        self.method.is_idempotent()
    }

    pub fn is_uploaded(&self) -> bool {
        self.upload.as_ref().is_none_or(|upload| upload.is_sent())
    }

    /// The host that the request is for. An absolute target overrules `Host` (RFC 9112, section 3.2.2).
    pub fn authority(&self) -> Option<&[u8]> {
        match self.uri.authority() {
            Some(authority) => authority.as_str().rsplit('@').next().map(str::as_bytes),
            None => self.headers.get(HOST).map(|host| host.as_bytes()),
        }
    }

    pub fn ring_name(&self) -> &[u8] {
        let named =
            self.headers.get(fields::RING_NAME).map(|name| name.as_bytes()).filter(|name| !name.is_empty());
        let first_label = || self.authority()?.split(|byte| matches!(byte, b'.' | b':')).next();
        named.or_else(first_label).unwrap_or_default()
    }

    /// The entry of the preference list that the caller wants, if it asked for one.
    pub fn replica(&self, replicas: usize) -> Result<Option<usize>, Refusal> {
        if !self.facts.has_replica {
            return Ok(None);
        }
        let mut asked = self.headers.get_all(fields::REPLICA).iter().map(fields::number);
        match asked.next().flatten() {
            Some(entry) if (entry as usize) < replicas && asked.all(|other| other == Some(entry)) => {
                Ok(Some(entry as usize))
            }
            _ => Err(Refusal::new(
                Code::BadReplica,
                format!(
                    "X-Ring-Replica must be one number from 0 to {}, as the ring has `replicas: {replicas}`",
                    replicas - 1
                ),
            )),
        }
    }
}

impl Facts {
    fn of(headers: &HeaderMap, version: Version) -> Self {
        let mut facts = Self::default();
        let (mut names_protocol, mut lists_upgrade) = (false, false);
        for (name, value) in headers {
            match name.as_str() {
                "content-length" => facts.has_length = true,
                "host" => facts.hosts += 1,
                "content-type" => facts.grpc = is_grpc(value.as_bytes()),
                "connection" => {
                    facts.connection_lists_fields |= fields::lists_fields(value);
                    lists_upgrade |= facts.connection_lists_fields && fields::has_token(value, "upgrade");
                }
                // After an upgrade to h2c, requests for any key would go to this one's owner.
                "upgrade" => names_protocol = !fields::has_token(value, "h2c"),
                "te" => facts.accepts_trailers |= fields::has_token(value, "trailers"),
                "expect" => {
                    facts.expects_continue =
                        version == Version::HTTP_11 && fields::has_token(value, "100-continue")
                }
                "x-forwarded-for" => facts.has_forwarded_for = true,
                "x-ring-replica" => facts.has_replica = true,
                "x-ring-hops" => facts.hops = facts.hops.max(fields::number(value).unwrap_or(0)),
                _ => {}
            }
        }
        facts.upgrade = names_protocol && lists_upgrade && version == Version::HTTP_11;
        facts
    }
}

/// gRPC-Web is plain HTTP, and does not count.
fn is_grpc(content_type: &[u8]) -> bool {
    matches!(content_type.strip_prefix(b"application/grpc"), Some([] | [b'+' | b';', ..]))
}
