//! The router's own answers. Inner code gives a cause; the status is chosen here and nowhere else.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use super::{fields, header_text};
use crate::peer::Peer;

const GRPC_INVALID_ARGUMENT: u16 = 3;
const GRPC_DEADLINE_EXCEEDED: u16 = 4;
const GRPC_NOT_FOUND: u16 = 5;
const GRPC_RESOURCE_EXHAUSTED: u16 = 8;
const GRPC_UNIMPLEMENTED: u16 = 12;
const GRPC_INTERNAL: u16 = 13;
const GRPC_UNAVAILABLE: u16 = 14;

macro_rules! codes {
    ($($variant:ident: $name:literal, $status:ident, $grpc:ident;)*) => {
        /// A value of `X-Ring-Error`.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: [Code; [$($name),*].len()] = [$(Code::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name),* }
            }

            fn status(self) -> StatusCode {
                match self { $(Code::$variant => StatusCode::$status),* }
            }

            fn grpc_status(self) -> u16 {
                match self { $(Code::$variant => $grpc),* }
            }
        }
    };
}

codes! {
    MissingKey: "missing-key", BAD_REQUEST, GRPC_INVALID_ARGUMENT;
    AmbiguousKey: "ambiguous-key", BAD_REQUEST, GRPC_INVALID_ARGUMENT;
    BadReplica: "bad-replica", BAD_REQUEST, GRPC_INVALID_ARGUMENT;
    BadRequest: "bad-request", BAD_REQUEST, GRPC_INVALID_ARGUMENT;
    UnknownRing: "unknown-ring", NOT_FOUND, GRPC_NOT_FOUND;
    RequestTimeout: "request-timeout", REQUEST_TIMEOUT, GRPC_DEADLINE_EXCEEDED;
    HeadersTooLarge: "headers-too-large", REQUEST_HEADER_FIELDS_TOO_LARGE, GRPC_RESOURCE_EXHAUSTED;
    Unsupported: "unsupported", NOT_IMPLEMENTED, GRPC_UNIMPLEMENTED;
    UpstreamFailed: "upstream-failed", BAD_GATEWAY, GRPC_UNAVAILABLE;
    NoRing: "no-ring", SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE;
    NoMembers: "no-members", SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE;
    OwnerUnavailable: "owner-unavailable", SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE;
    KeyMoved: "key-moved", SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE;
    Overloaded: "overloaded", SERVICE_UNAVAILABLE, GRPC_UNAVAILABLE;
    UpstreamTimeout: "upstream-timeout", GATEWAY_TIMEOUT, GRPC_DEADLINE_EXCEEDED;
    Loop: "loop", LOOP_DETECTED, GRPC_INTERNAL;
}

pub struct Refusal {
    pub code: Code,
    /// The member that it concerns.
    pub member: Option<Arc<Peer>>,
    /// Never holds a key, since callers log it.
    sentence: Cow<'static, str>,
}

impl Refusal {
    pub fn new(code: Code, sentence: impl Into<Cow<'static, str>>) -> Self {
        Self { code, member: None, sentence: sentence.into() }
    }

    /// `predicate` completes a sentence that begins with the member.
    pub fn about(code: Code, member: &Arc<Peer>, predicate: impl std::fmt::Display) -> Self {
        let sentence = format!("the member {} at {} {predicate}", member.name, member.address);
        Self { code, member: Some(member.clone()), sentence: sentence.into() }
    }

    pub fn key_moved() -> Self {
        Self::new(Code::KeyMoved, "the key has a new owner; call again to reach it")
    }

    pub fn into_response(self, grpc: bool) -> Response<Bytes> {
        let mut response = Response::new(Bytes::new());
        if grpc {
            *response.headers_mut() = self.grpc_fields();
            response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        } else {
            *response.status_mut() = self.code.status();
            *response.body_mut() = format!("{}\n", self.sentence).into();
            let headers = response.headers_mut();
            headers.insert(fields::ERROR, HeaderValue::from_static(self.code.name()));
            headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
            headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        }
        if let Some(member) = self.member {
            response.headers_mut().insert(fields::OWNER, member.name_header.clone());
        }
        response
    }

    pub fn grpc_fields(&self) -> HeaderMap {
        let mut grpc = HeaderMap::new();
        grpc.insert("grpc-status", self.code.grpc_status().into());
        grpc.insert(
            "grpc-message",
            header_text::grpc_message(&format!("{}: {}", self.code.name(), self.sentence)),
        );
        grpc.insert(fields::ERROR, HeaderValue::from_static(self.code.name()));
        grpc
    }

    /// The whole answer, for a connection on which no request could be read.
    pub fn as_http1(&self) -> String {
        let (status, code, sentence) = (self.code.status(), self.code.name(), &self.sentence);
        format!(
            "HTTP/1.1 {status}\r\nx-ring-error: {code}\r\ncontent-type: text/plain; charset=utf-8\r\n\
             content-length: {}\r\nconnection: close\r\n\r\n{sentence}\n",
            sentence.len() + 1
        )
    }
}
