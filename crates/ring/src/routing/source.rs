//! One entry of `routing.keys`. The doc comments on fields are what `kubectl explain` shows.

use std::fmt;

use schemars::{JsonSchema, Schema, json_schema};
use serde::{Deserialize, Serialize};

use crate::KeySources;
use crate::limits::{MAX_JOIN_PARTS, MAX_KEY_PREFIX_BYTES, MAX_PATTERN_BYTES, MAX_SOURCE_NAME_BYTES};

/// One place to look for the key. Set exactly one of `header`, `query`, `cookie`, `json`, `request`,
/// `pathSegment` and `join`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {header: X-Tenant}")]
#[schemars(transform = add_join)]
#[non_exhaustive]
pub struct KeySource {
    /// The name of a header, or of gRPC metadata. For metadata whose name ends in `-bin`, the key is its
    /// base64 without padding.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_SOURCE_NAME_BYTES))]
    pub header: Option<String>,
    /// The name of a query parameter. Its value is form-decoded, so `+` is a space.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_SOURCE_NAME_BYTES))]
    pub query: Option<String>,
    /// The name of a cookie. Its value is used as sent. If several have that name, the first that is not
    /// empty counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_SOURCE_NAME_BYTES))]
    pub cookie: Option<String>,
    /// A JSON Pointer into the request's body, such as `/messages/0/content`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_SOURCE_NAME_BYTES))]
    pub json: Option<String>,
    /// A part of the request: `path` (percent-decoded), `uri` (the path and query, as sent), `host` (in lower
    /// case, without the port or a final dot) or `clientIp`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<RequestPart>,
    /// The number of a segment of the URL path, counted from 1. Its value is percent-decoded.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub path_segment: Option<u32>,
    /// Sources whose values, with a newline between them, make one key. None of them is a join.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub join: Option<Vec<KeySource>>,
    /// A regular expression that picks the key out of the value's first 64 KiB. The key is its first group,
    /// or the whole match if it has no group. If it does not match, this source has no value.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_PATTERN_BYTES))]
    pub pattern: Option<String>,
    /// Uses only this many bytes from the start of the value, after `pattern` is applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_KEY_PREFIX_BYTES))]
    pub max_bytes: Option<u32>,
}

/// A CRD's schema cannot refer to itself, so the parts of a join get a copy of it.
fn add_join(schema: &mut Schema) {
    let mut part = schema.clone();
    let description = "One part of the key. Set exactly one of `header`, `query`, `cookie`, `json`, `request` and `pathSegment`.";
    part.insert("description".into(), description.into());
    let join = json_schema!({
        "description": "Combines several sources into one key, with a newline between their values. All of them must have a value.",
        "type": "array",
        "minItems": 1,
        "maxItems": MAX_JOIN_PARTS,
        "items": part,
    });
    if let Some(properties) = schema.get_mut("properties") {
        properties["join"] = join.into();
    }
}

/// A part of a request that can be its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum RequestPart {
    /// The path, percent-decoded.
    Path,
    /// The path and the query, as they were sent.
    Uri,
    /// The host, in lower case and without the port.
    Host,
    /// The caller's address, or the one in X-Forwarded-For that trustedProxies vouch for.
    ClientIp,
}

impl KeySource {
    /// The parts of a join, or else the source itself.
    pub fn parts(&self) -> &[KeySource] {
        self.join.as_deref().unwrap_or(std::slice::from_ref(self))
    }

    /// The sources of `key`, in the order in which they are tried.
    pub(super) fn list(KeySources { header, query, cookie, path_segment }: KeySources) -> Vec<Self> {
        let none = Self::default;
        let all = [
            Self { header, ..none() },
            Self { query, ..none() },
            Self { cookie, ..none() },
            Self { path_segment, ..none() },
        ];
        all.into_iter().filter(|source| *source != none()).collect()
    }
}

/// A short name such as `header X-Tenant` or `path matching ^/docs/([^/]+)`.
impl fmt::Display for KeySource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named = [
            ("header", &self.header),
            ("query", &self.query),
            ("cookie", &self.cookie),
            ("json", &self.json),
        ];
        if let Some((kind, name)) = named.into_iter().find_map(|(kind, name)| Some((kind, name.as_ref()?))) {
            f.write_str(format!("{kind} {name}").trim_end())?;
        } else if let Some(part) = self.request {
            write!(f, "{part}")?;
        } else if let Some(number) = self.path_segment {
            write!(f, "pathSegment {number}")?;
        } else {
            let parts: Vec<_> = self.join.iter().flatten().map(Self::to_string).collect();
            write!(f, "join({})", parts.join(", "))?;
        }
        if let Some(pattern) = &self.pattern {
            write!(f, " matching {pattern}")?;
        }
        self.max_bytes.map_or(Ok(()), |bytes| write!(f, " (first {bytes} bytes)"))
    }
}
