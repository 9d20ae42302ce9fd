//! Says where a request would go, by the router's own rules and with no network.

use std::net::{IpAddr, Ipv4Addr};

use ringward_ring::Ring;

use crate::config::Limits;
use crate::http1::{self, HeadParser, Name, RequestHead};
use crate::json::{Scan, Scanner};
use crate::route::{self, Aim, Decision, Facts, Refusal, Request, Rules, Search};

/// A request to [`explain`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SampleRequest {
    /// Its method.
    pub method: String,
    /// A whole URL, or a path with its query.
    pub url: String,
    /// Lines such as `X-Tenant: acme`.
    pub headers: Vec<Vec<u8>>,
    /// Its body; empty for none.
    pub body: Vec<u8>,
    /// The address that it comes from.
    pub peer: IpAddr,
}

impl SampleRequest {
    /// A GET from 127.0.0.1, with no headers.
    pub fn new(url: impl Into<String>) -> Self {
        let (headers, body, peer) = (Vec::new(), Vec::new(), Ipv4Addr::LOCALHOST.into());
        Self { method: "GET".into(), url: url.into(), headers, body, peer }
    }
}

/// What the router makes of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// Its key, if it has one.
    pub key: Option<Vec<u8>>,
    /// What decided, as in the label `source` of the metrics: a key source, `session`, `member` or `none`.
    pub source: String,
    /// The index of the member that it is meant for, ready or not. `None` if any member may take it, or the
    /// ring has no owner for anything.
    pub member: Option<usize>,
    /// Where a key was looked for, if none was found and the request goes to any member.
    pub hint: Option<String>,
}

/// The error that the router would answer with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{code}: {sentence}")]
#[non_exhaustive]
pub struct Refused {
    /// The value of `X-Ring-Error`.
    pub code: &'static str,
    /// The answer's body.
    pub sentence: String,
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        Self { code: refusal.code.name(), sentence: refusal.sentence.into() }
    }
}

/// The key, source and member that a router with these limits would give the request.
pub fn explain(ring: &Ring, request: &SampleRequest, limits: &Limits) -> Result<Explanation, Refused> {
    let (mut head, rules) = (parse_head(request, request.url.as_bytes(), limits)?, Rules::new(ring));
    if head.authority().is_some() && head.fields.get(Name::Host).is_some() {
        // A client connects to the URL's host, and then names only the one in the header.
        head = parse_head(request, head.target(), limits)?;
    }
    route::check(&head, &Facts::of(&head))?;
    let limit = limits.key_body_bytes.try_into().unwrap_or(usize::MAX);
    let text = &request.body[..request.body.len().min(limit)];
    let (client, mut json) = (rules.keys.client(&head, request.peer), Vec::new());
    let Decision { aim, key, reason } = loop {
        let query = match rules.decide(Request { head: &head, client, json: &json }, ring)? {
            Search::Done(decision) => break decision,
            Search::Needs(query) => query,
        };
        json.push(match Scanner::default().scan(query, text, text.len() == request.body.len()) {
            Scan::Found(value) => Some(value),
            Scan::Absent => None,
            Scan::Incomplete => return Err(Refusal::key_too_far(limit).into()),
        });
    };
    let replica = route::replica(&head, ring.document().settings.replica_count())?;
    let member = match &aim {
        Aim::Owner => ring.candidates(&key).nth(replica.unwrap_or(0)),
        Aim::Member(name) => Some(ring.index_of(name).ok_or_else(Refusal::unknown_member)?),
        Aim::Session { member: Some(name), .. } => ring.index_of(name),
        Aim::Session { member: None, .. } | Aim::Any => None,
    };
    let hint = (reason == route::Reason::NoKey).then(|| {
        let missing = rules.keys.missing(&head).sentence;
        match rules.sessions {
            Some(_) => format!("the request has no session with a member of this ring, and {missing}"),
            None => missing.into(),
        }
    });
    Ok(Explanation { key: (aim == Aim::Owner).then_some(key), source: rules.label(reason), member, hint })
}

/// Goes through the parser, so that the request is read and refused as on the wire.
fn parse_head(request: &SampleRequest, target: &[u8], limits: &Limits) -> Result<RequestHead, Refusal> {
    let start = [request.method.as_bytes(), target, b"HTTP/1.0"].join(&b' ');
    let lines: Vec<&[u8]> = [&start].into_iter().chain(&request.headers).map(Vec::as_slice).collect();
    if lines.iter().any(|line| line.is_empty() || line.contains(&b'\n')) {
        return Err(Refusal::new(route::Code::BadRequest, "the URL and each header must be one line"));
    }
    let text = [lines.join(&b"\r\n"[..]), b"\r\n\r\n".into()].concat();
    let limits = http1::Limits { bytes: limits.header_bytes, fields: limits.header_fields };
    let parsed = HeadParser::new(limits).request(&text, true).map_err(Refusal::malformed_request)?;
    let mut head = parsed.ok_or(Refusal::new(route::Code::BadRequest, "the request is incomplete"))?.head;
    head.has_body = !request.body.is_empty();
    Ok(head)
}
