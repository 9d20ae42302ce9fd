//! The fields of `routing`. The doc comments on fields are what `kubectl explain` shows.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::network::Network;
use super::source::{KeySource, RequestPart};
use crate::limits::{MAX_KEY_SOURCES, MAX_SOURCE_NAME_BYTES, MAX_TRUSTED_PROXIES};
use crate::{KeySources, Settings};

const DEFAULT_COOKIE_ATTRIBUTES: &str = "Path=/; HttpOnly; SameSite=Lax";

/// How a request's key is found, and where a request with none goes. Every field is optional.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {keys: [{header: X-Tenant}]}")]
#[non_exhaustive]
pub struct Routing {
    /// The places to look for a request's key, in order. The first that has a non-empty value wins. Default:
    /// the setting `key`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_KEY_SOURCES))]
    pub keys: Vec<KeySource>,
    /// What happens to a request with no key. `reject` answers 400, and `any` sends it to a member with few
    /// open requests. Default: `reject`, or `any` with `sessions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_missing_key: Option<OnMissingKey>,
    /// Sticky sessions: keeps a client that has no key on the member that first answered it. Set exactly one
    /// of `cookie` and `header`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sessions: Option<Sessions>,
    /// For the key source `clientIp`: the networks, such as `10.0.0.0/8`, of the proxies whose
    /// `X-Forwarded-For` the router trusts. Default: none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_TRUSTED_PROXIES))]
    pub trusted_proxies: Vec<String>,
    /// Lets any caller choose a member by name, with the header `X-Ring-Member`. Default: `false`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub allow_member_header: bool,
}

/// What happens to a request that has no key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OnMissingKey {
    /// It is answered with 400.
    Reject,
    /// It goes to a ready member with few requests in flight.
    Any,
}

/// How the member's name travels with the client: exactly one of cookie and header.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {cookie: ringward}")]
#[non_exhaustive]
pub struct Sessions {
    /// The name of a cookie that the router sets on the first response, to remember the member.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_SOURCE_NAME_BYTES))]
    pub cookie: Option<String>,
    /// The attributes of the session cookie. Default: `Path=/; HttpOnly; SameSite=Lax`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_SOURCE_NAME_BYTES))]
    pub attributes: Option<String>,
    /// The name of the header in which the app sends its own session id, such as `Mcp-Session-Id`. The router
    /// adds the member's name to the id, and removes it again from later requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_SOURCE_NAME_BYTES))]
    pub header: Option<String>,
}

impl Routing {
    /// Whether it says nothing, so that the ring routes by its settings alone.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// What happens to a request that has no key.
    pub fn on_missing_key(&self) -> OnMissingKey {
        let default = if self.sessions.is_some() { OnMissingKey::Any } else { OnMissingKey::Reject };
        self.on_missing_key.unwrap_or(default)
    }

    /// The sources to try, in order: `keys`, or else those of the settings.
    pub fn key_sources(&self, settings: &Settings) -> Vec<KeySource> {
        if self.keys.is_empty() { KeySource::list(settings.key_sources()) } else { self.keys.clone() }
    }

    /// `trustedProxies`, without any entry that [`validate`](Self::validate) refuses.
    pub fn trusted_networks(&self) -> Vec<Network> {
        self.trusted_proxies.iter().filter_map(|text| Network::parse(text)).collect()
    }

    pub(crate) fn reads_client_ip(&self) -> bool {
        self.keys.iter().flat_map(KeySource::parts).any(|part| part.request == Some(RequestPart::ClientIp))
    }

    /// What `key` says to routers that do not know `keys`: the first whole source of each kind that they have.
    pub(crate) fn nearest_key(&self) -> KeySources {
        let whole =
            || self.keys.iter().filter(|source| source.pattern.is_none() && source.max_bytes.is_none());
        KeySources {
            header: whole().find_map(|source| source.header.clone()),
            query: whole().find_map(|source| source.query.clone()),
            cookie: whole().find_map(|source| source.cookie.clone()),
            path_segment: whole().find_map(|source| source.path_segment),
        }
    }

    /// All that decides a request's key, in a form that is equal for rings that find the same keys.
    pub(crate) fn key_rules(&self, settings: &Settings) -> impl PartialEq + use<> {
        fn fold_case(source: &mut KeySource) {
            source.header.iter_mut().for_each(|name| name.make_ascii_lowercase());
            source.join.iter_mut().flatten().for_each(fold_case);
        }
        let mut sources = self.key_sources(settings);
        sources.iter_mut().for_each(fold_case);
        // `key` leaves these as they are: a plus in a query, and the padding of binary gRPC metadata.
        let is_decoded = |source: &KeySource| {
            source.query.is_some() || source.header.as_ref().is_some_and(|name| name.ends_with("-bin"))
        };
        let decodes_less = self.keys.is_empty() && sources.iter().any(is_decoded);
        let mut trusted = if self.reads_client_ip() { self.trusted_networks() } else { Vec::new() };
        trusted.sort_unstable();
        (sources, decodes_less, trusted)
    }
}

impl Sessions {
    /// What follows the cookie's value in `Set-Cookie`.
    pub fn cookie_attributes(&self) -> &str {
        self.attributes.as_deref().unwrap_or(DEFAULT_COOKIE_ATTRIBUTES)
    }
}

/// `cookie NAME` or `header NAME`.
impl fmt::Display for Sessions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cookie {
            Some(name) => write!(f, "cookie {name}"),
            None => write!(f, "header {}", self.header.as_deref().unwrap_or_default()),
        }
    }
}
