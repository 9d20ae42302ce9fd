//! The fields of `rebalance`. The doc comments on fields are what `kubectl explain` shows.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_BALANCED_SLOTS, MAX_ROUND_SECONDS};
use crate::validate::check_range;
use crate::{Algorithm, Error, Settings};

const DEFAULT_EVERY_SECONDS: u32 = 30;
const DEFAULT_TOLERANCE_PERCENT: u32 = 5;
const DEFAULT_MAX_MOVE_PERCENT: u32 = 1;

/// Moves slots from busy members to idle ones, by the load that they measure. It needs algorithm: slots and a
/// member sidecar in every pod. Every field is optional.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", expecting = "a map such as {by: requests}")]
#[non_exhaustive]
pub struct Rebalance {
    /// What counts as load: the number of `requests`, the `time` that requests and streams are open, or the
    /// `cost` that the app reports in the response header `X-Ring-Cost`. Default: `requests`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<LoadMeasure>,
    /// The length of a round. Once in each round, members report their load and slots may move. Default:
    /// `30`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_ROUND_SECONDS))]
    pub every_seconds: Option<u32>,
    /// Slots move only when a member's load is this many percent above its fair share. Default: `5`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100))]
    pub tolerance_percent: Option<u32>,
    /// The largest percentage of all slots that may move in one round. Default: `1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100))]
    pub max_move_percent: Option<u32>,
}

/// What counts as load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LoadMeasure {
    /// The number of requests.
    #[default]
    Requests,
    /// How long requests and streams are open.
    Time,
    /// What the app states in the response header X-Ring-Cost.
    Cost,
}

impl Rebalance {
    /// What counts as load.
    pub fn by(&self) -> LoadMeasure {
        self.by.unwrap_or_default()
    }

    /// The length of a round.
    pub fn every_seconds(&self) -> u32 {
        self.every_seconds.unwrap_or(DEFAULT_EVERY_SECONDS)
    }

    /// How far above its weighted share a member may be.
    pub fn tolerance_percent(&self) -> u32 {
        self.tolerance_percent.unwrap_or(DEFAULT_TOLERANCE_PERCENT)
    }

    /// The most slots that move in one round, of a table of this size. It is at least 1.
    pub fn budget(&self, table_size: u32) -> usize {
        let percent = self.max_move_percent.unwrap_or(DEFAULT_MAX_MOVE_PERCENT);
        (u64::from(table_size) * u64::from(percent) / 100).max(1) as usize
    }

    /// Checks every field, and that the ring has one table whose slots can move.
    pub fn validate(&self, settings: &Settings) -> Result<(), Error> {
        self.check().map_err(|error| error.under("rebalance"))?;
        let scheme = settings.scheme();
        let cause = if scheme.algorithm != Algorithm::Slots {
            format!("{} has no slots that can be moved; set algorithm: slots", scheme.algorithm)
        } else if scheme.table_size > MAX_BALANCED_SLOTS {
            format!(
                "a larger table may not fit in a ConfigMap after rebalancing; \
                 set tableSize to {MAX_BALANCED_SLOTS} or less"
            )
        } else if settings.trial_percent() > 0 {
            "the keys that a trial routes cannot be rebalanced; set trial.percent to 0".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid("rebalance", cause))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        check_range("everySeconds", self.every_seconds, 1..=MAX_ROUND_SECONDS)?;
        check_range("tolerancePercent", self.tolerance_percent, 1..=100)?;
        check_range("maxMovePercent", self.max_move_percent, 1..=100)
    }
}
