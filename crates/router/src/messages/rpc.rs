//! The protocols of the gRPC family.

use base64::prelude::{BASE64_STANDARD, Engine};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rpc {
    Grpc,
    /// gRPC-Web.
    Web,
    /// gRPC-Web in base64.
    WebText,
    /// Connect's streaming calls. Its unary calls are plain HTTP.
    Connect,
}

impl Rpc {
    #[inline]
    pub fn of(content_type: &[u8]) -> Option<Self> {
        let (application, subtype) = content_type.split_at_checked("application/".len())?;
        if !matches!(subtype, [b'g' | b'G' | b'c' | b'C', ..])
            || !application.eq_ignore_ascii_case(b"application/")
        {
            return None;
        }
        let name = media_type(subtype).split(|byte| *byte == b'+').next()?;
        [
            ("grpc", Self::Grpc),
            ("grpc-web", Self::Web),
            ("grpc-web-text", Self::WebText),
            ("connect", Self::Connect),
        ]
        .into_iter()
        .find_map(|(known, rpc)| name.eq_ignore_ascii_case(known.as_bytes()).then_some(rpc))
    }

    /// The flag of the envelope that carries a call's status. gRPC has trailers instead.
    pub(super) fn end_flag(self) -> u8 {
        match self {
            Self::Grpc => 0,
            Self::Web | Self::WebText => 0x80,
            Self::Connect => 0x02,
        }
    }

    /// `status` as the last bytes of a response's body.
    pub fn last_envelope(self, status: &[u8]) -> Vec<u8> {
        let envelope = [&[self.end_flag()][..], &(status.len() as u32).to_be_bytes(), status].concat();
        if self == Self::WebText { BASE64_STANDARD.encode(envelope).into_bytes() } else { envelope }
    }
}

/// A `Content-Type` without its parameters.
#[inline]
pub fn media_type(content_type: &[u8]) -> &[u8] {
    content_type.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii()
}
