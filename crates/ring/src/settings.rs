//! The settings that a HashRing's spec and its ring document share.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_HANDOFF_SECONDS, MAX_LOAD_PERCENT, MAX_POINTS, MAX_REPLICAS};
use crate::member::Side;
use crate::scheme::is_prime;
use crate::{Algorithm, HashFunction, Identity, Scheme};

const DEFAULT_KEY_HEADER: &str = "X-Ring-Key";
const DEFAULT_HANDOFF_SECONDS: u32 = 300;
const DEFAULT_VIRTUAL_NODES: u32 = 256;
const DEFAULT_SLOTS: u32 = 16_384;
const DEFAULT_MAGLEV_SLOTS: u32 = 65_537;
/// Fixed by the ketama scheme that nginx follows.
const KETAMA_POINTS: u32 = 160;

/// How keys are found and placed. Every field is optional.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map of settings")]
pub struct Settings {
    /// Where to find a request's key. The first that is present wins, in the order `header`, `query`,
    /// `cookie`, `pathSegment`. `routing.keys` can do more; use only one of the two. Default: `{header:
    /// X-Ring-Key}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<KeySources>,
    /// How keys are assigned to members. `ring` is classic consistent hashing. `slots` hashes keys into a
    /// stored table, which is more even, and which `exclusive` and `rebalance` need. `maglev` matches Envoy,
    /// and `ketama` matches nginx. Default: `ring`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<Algorithm>,
    /// The hash function. `maglev` always uses `xxh64`, and `ketama` always uses `crc32`. Default: `xxh3`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<HashFunction>,
    /// With `algorithm: ring`, how many points on the hash circle a member gets for each unit of weight.
    /// Default: `256`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_POINTS))]
    pub virtual_nodes: Option<u32>,
    /// With `algorithm: ring`, the size of the hash circle: positions are taken modulo this. Default: the
    /// hash's full range.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub hash_space: Option<u64>,
    /// What happens to a request while its key's owner is down. `failover` sends it to the key's next member,
    /// `reject` answers 503, and `wait` holds it until the key has a reachable owner. Default: `failover`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_unavailable: Option<OnUnavailable>,
    /// What is hashed to place a member. With `name`, a pod keeps its keys when its IP changes. `address` is
    /// what nginx and Envoy use. Default: `name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity: Option<Identity>,
    /// With `slots` or `maglev`, how many slots the table has. A slot is a group of keys that move together.
    /// `maglev` needs a prime. Default: `16384`, or 65537 with `maglev`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_POINTS))]
    pub table_size: Option<u32>,
    /// For apps that replicate data: the length of each key's preference list, which names the owner and then
    /// the members that should hold copies. The app gets it in the header `X-Ring-Replicas`. Default: `1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub replicas: Option<u32>,
    /// Keys that you assign by hand, as `KEY: POD`. While that pod is not in the ring, the key is assigned as
    /// usual.
    #[serde(skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "crate::pins::deserialize")]
    pub pins: BTreeMap<String, String>,
    /// The handoff period: for this long after a key moves, its new owner is told the previous owner, in the
    /// header `X-Ring-Previous-Owner`. Default: `300`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = MAX_HANDOFF_SECONDS))]
    pub handoff_seconds: Option<u32>,
    /// Bounded load: caps each member's open requests at this percentage of its fair share, counted by each
    /// router. The excess goes to other members, so it needs `onUnavailable: failover`. Default: no cap.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 100, max = MAX_LOAD_PERCENT))]
    pub max_load_percent: Option<u32>,
    /// A second set of placement settings, to compare on live traffic or to switch to gradually. What it
    /// leaves out is taken from the main settings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trial: Option<Trial>,
}

/// Where a request carries its key. The first that is present wins, in the order of the fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {header: X-Ring-Key}")]
pub struct KeySources {
    /// The name of a header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<String>,
    /// The name of a query parameter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<String>,
    /// The name of a cookie.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cookie: Option<String>,
    /// The number of a segment of the URL path, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub path_segment: Option<u32>,
}

/// Placement settings on trial. What is left out is as in the main settings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {percent: 10, algorithm: slots}")]
pub struct Trial {
    /// The percentage of keys that are routed by the trial's settings. At 0, the trial only shows in the
    /// metrics. Default: `0`.
    #[schemars(range(max = 100))]
    pub percent: u32,
    /// The `algorithm` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<Algorithm>,
    /// The `hash` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<HashFunction>,
    /// The `virtualNodes` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_POINTS))]
    pub virtual_nodes: Option<u32>,
    /// The `hashSpace` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub hash_space: Option<u64>,
    /// The `identity` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity: Option<Identity>,
    /// The `tableSize` to try.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_POINTS))]
    pub table_size: Option<u32>,
}

/// What happens to a request while its key's owner is down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnUnavailable {
    /// It goes to the key's next member.
    #[default]
    Failover,
    /// It is answered with 503.
    Reject,
    /// It is held until the key has a reachable owner.
    Wait,
}

impl Settings {
    /// The placement settings, with defaults filled in.
    pub fn scheme(&self) -> Scheme {
        self.main_fields().resolve()
    }

    /// The placement settings of the trial, if there is one.
    pub fn trial_scheme(&self) -> Option<Scheme> {
        let trial = self.trial.as_ref()?;
        let algorithm = trial.algorithm.or(self.algorithm);
        let suits_algorithm = |size: &u32| algorithm != Some(Algorithm::Maglev) || is_prime(*size);
        let fields = Trial {
            percent: trial.percent,
            algorithm,
            hash: trial.hash.or(self.hash),
            virtual_nodes: trial.virtual_nodes.or(self.virtual_nodes),
            hash_space: trial.hash_space.or(self.hash_space),
            identity: trial.identity.or(self.identity),
            table_size: trial.table_size.or(self.table_size.filter(suits_algorithm)),
        };
        Some(fields.resolve())
    }

    /// The percentage of keys that the trial routes; 0 without a trial.
    pub fn trial_percent(&self) -> u32 {
        self.trial.as_ref().map_or(0, |trial| trial.percent)
    }

    /// Where a request carries its key: the default header, unless any source is named.
    pub fn key_sources(&self) -> KeySources {
        match &self.key {
            Some(sources) if *sources != KeySources::default() => sources.clone(),
            _ => KeySources { header: Some(DEFAULT_KEY_HEADER.to_owned()), ..KeySources::default() },
        }
    }

    /// The length of a key's preference list.
    pub fn replica_count(&self) -> usize {
        self.replicas.unwrap_or(1) as usize
    }

    /// What happens to a request while its key's owner is down.
    pub fn on_unavailable(&self) -> OnUnavailable {
        self.on_unavailable.unwrap_or_default()
    }

    /// For how many seconds a moved key's previous owner is announced.
    pub fn handoff_seconds(&self) -> u32 {
        self.handoff_seconds.unwrap_or(DEFAULT_HANDOFF_SECONDS)
    }

    /// The same settings with every default stated, and without those that the algorithm does not use.
    pub fn written_out(&self) -> Self {
        Self {
            key: Some(self.key_sources()),
            on_unavailable: Some(self.on_unavailable()),
            replicas: Some(self.replicas.unwrap_or(1)),
            handoff_seconds: Some(self.handoff_seconds()),
            max_load_percent: self.max_load_percent,
            ..self.deciding_owners()
        }
    }

    /// Only the settings that decide who owns a key, written out.
    pub(crate) fn deciding_owners(&self) -> Self {
        let main = Trial::stating(self.scheme());
        let mut trial = self.trial_scheme().map(Trial::stating);
        if let Some(trial) = &mut trial {
            trial.percent = self.trial_percent();
            // A hash space as wide as the hash does nothing, except to stand in for that of the main settings.
            if main.hash_space.is_some() && trial.algorithm == Some(Algorithm::Ring) {
                trial.hash_space =
                    trial.hash_space.or(self.trial.as_ref().and_then(|stated| stated.hash_space));
            }
        }
        Self {
            algorithm: main.algorithm,
            hash: main.hash,
            virtual_nodes: main.virtual_nodes,
            hash_space: main.hash_space,
            identity: main.identity,
            table_size: main.table_size,
            pins: self.pins.clone(),
            trial,
            ..Self::default()
        }
    }

    /// The main placement settings in the shape of a trial's, so that one piece of code serves both.
    pub(crate) fn main_fields(&self) -> Trial {
        Trial {
            percent: 0,
            algorithm: self.algorithm,
            hash: self.hash,
            virtual_nodes: self.virtual_nodes,
            hash_space: self.hash_space,
            identity: self.identity,
            table_size: self.table_size,
        }
    }

    pub(crate) fn scheme_of(&self, side: Side) -> Option<Scheme> {
        match side {
            Side::Main => Some(self.scheme()),
            Side::Trial => self.trial_scheme(),
        }
    }

    /// The main scheme, then the trial's if there is one.
    pub(crate) fn schemes(&self) -> impl Iterator<Item = (Side, Scheme)> {
        Side::BOTH.into_iter().filter_map(|side| Some((side, self.scheme_of(side)?)))
    }
}

impl Trial {
    /// The scheme that these fields give, with defaults filled in.
    fn resolve(&self) -> Scheme {
        let algorithm = self.algorithm.unwrap_or_default();
        let hash = algorithm.fixed_hash().or(self.hash).unwrap_or_default();
        let (virtual_nodes, table_size) = match algorithm {
            Algorithm::Ring => (self.virtual_nodes.unwrap_or(DEFAULT_VIRTUAL_NODES), 0),
            Algorithm::Ketama => (KETAMA_POINTS, 0),
            Algorithm::Slots => (0, self.table_size.unwrap_or(DEFAULT_SLOTS)),
            Algorithm::Maglev => (0, self.table_size.unwrap_or(DEFAULT_MAGLEV_SLOTS)),
        };
        let narrows = |space: &u64| algorithm == Algorithm::Ring && u128::from(*space) < 1 << hash.bits();
        let identity = self.identity.unwrap_or_default();
        Scheme {
            algorithm,
            hash,
            identity,
            virtual_nodes,
            hash_space: self.hash_space.filter(narrows),
            table_size,
        }
    }

    /// The fields that resolve to this scheme.
    fn stating(scheme: Scheme) -> Self {
        Self {
            percent: 0,
            algorithm: Some(scheme.algorithm),
            hash: Some(scheme.hash),
            virtual_nodes: (scheme.algorithm == Algorithm::Ring).then_some(scheme.virtual_nodes),
            hash_space: scheme.hash_space,
            identity: Some(scheme.identity),
            table_size: (scheme.table_size > 0).then_some(scheme.table_size),
        }
    }
}
