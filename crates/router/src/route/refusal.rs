//! Why the router answers a request itself.

use std::borrow::Cow;

use crate::http1;

macro_rules! codes {
    ($($variant:ident: $name:literal,)*) => {
        /// A value of `X-Ring-Error`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: [Code; [$($name),*].len()] = [$(Code::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name),* }
            }
        }
    };
}

codes! {
    MissingKey: "missing-key",
    AmbiguousKey: "ambiguous-key",
    BadReplica: "bad-replica",
    BadRequest: "bad-request",
    UnknownRing: "unknown-ring",
    UnknownMember: "unknown-member",
    RequestTimeout: "request-timeout",
    BodyTooLarge: "body-too-large",
    TargetTooLong: "target-too-long",
    HeadersTooLarge: "headers-too-large",
    Unsupported: "unsupported",
    UpstreamFailed: "upstream-failed",
    NoRing: "no-ring",
    NoMembers: "no-members",
    OwnerUnavailable: "owner-unavailable",
    KeyMoved: "key-moved",
    Overloaded: "overloaded",
    UpstreamTimeout: "upstream-timeout",
    Loop: "loop",
    Stopping: "stopping",
    OwnerStopping: "owner-stopping",
    ReservedPath: "reserved-path",
    RequestCut: "request-cut",
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub code: Code,
    /// Never holds a key, since callers log it.
    pub sentence: Cow<'static, str>,
}

impl Refusal {
    pub fn new(code: Code, sentence: impl Into<Cow<'static, str>>) -> Self {
        Self { code, sentence: sentence.into() }
    }

    pub fn key_moved() -> Self {
        Self::new(Code::KeyMoved, "the key has a new owner; call again to reach it")
    }

    pub fn request_cut() -> Self {
        let sentence = "the key moved to another member before this request finished, and some of the work may have been done; retry if that is safe";
        Self::new(Code::RequestCut, sentence)
    }

    pub fn unknown_member() -> Self {
        let sentence = "the ring has no member of the name in X-Ring-Member; `ringward show` lists the names";
        Self::new(Code::UnknownMember, sentence)
    }

    pub fn key_too_far(limit: usize) -> Self {
        let sentence = format!(
            "the first {limit} bytes of the body do not have the key; put it earlier, or raise --max-key-body"
        );
        Self::new(Code::BodyTooLarge, sentence)
    }

    pub fn malformed_request(error: http1::Error) -> Self {
        let code = match error {
            http1::Error::TargetTooLong => Code::TargetTooLong,
            http1::Error::HeadTooLarge | http1::Error::TooManyFields => Code::HeadersTooLarge,
            http1::Error::UnknownCoding => Code::Unsupported,
            _ => Code::BadRequest,
        };
        Self::new(code, format!("the request {error}"))
    }
}
